"""A <Channel> of HistFactory XML in the terms of a pyhf workspace."""

import xml.etree.ElementTree as ET
from typing import Any, NamedTuple

from hepsl.errors import InputError
from hepsl.formats.fields import naming
from hepsl.models.bin_axes import BinAxis
from hepsl.readers.histograms import RootHistogram, axes_of
from hepsl.readers.workspaces.xml_files import XmlInputs, places_of

Json = dict[str, Any]


class XmlChannel(NamedTuple):
    name: str
    data: list[float] | None
    samples: list[Json]
    settings: list[Json]
    """Those of its <NormFactor>s."""
    shape: tuple[int, ...]
    """The bins on each axis of its histograms."""
    axes: list[BinAxis]
    """With the one that runs fastest last, which in HistFactory is x."""


def read_channel(channel: ET.Element, inputs: XmlInputs) -> XmlChannel:
    """The same workspace as `pyhf xml2json` makes, which takes no TH2 or TH3."""
    name, samples, data = channel.attrib["Name"], [], channel.find("Data")
    first = inputs.histogram(channel.findall("Sample")[0])

    def histogram(element: ET.Element, *keys: tuple[str, ...]) -> RootHistogram:
        found = inputs.histogram(element, *keys)
        # Bins are matched by their order, which means nothing between histograms of different shapes.
        if found.axes and first.axes:
            found.has_edges_of(first)
        return found

    for sample in channel.findall("Sample"):
        with naming(f"channel '{name}', sample '{sample.get('Name')}'"):
            nominal = histogram(sample)
            modifiers = [_entry("lumi", "lumi")] if sample.get("NormalizeByTheory") == "True" else []
            for one in sample:
                with naming(f"<{one.tag}> '{one.get('Name', '')}'"):
                    own = [histogram(one, keys) for keys in places_of(one)]
                    modifiers += _modifier(one, own, nominal, name)
        samples.append(
            {"name": sample.attrib["Name"], "data": nominal.values.tolist(), "modifiers": modifiers}
        )
    settings = [_setting(one.attrib) for one in channel.iter("NormFactor")]
    counts = None if data is None else histogram(data).values.tolist()
    shape = tuple(len(edges) - 1 for edges in first.axes or [first.edges])
    shown = [*channel.findall("Sample"), *([] if data is None else [data])]
    alike = (
        one
        for one in map(histogram, shown)
        if len(one.values) == len(first.values) and len(one.axes) == len(first.axes)
    )
    return XmlChannel(name, counts, samples, settings, shape, axes_of(alike)[::-1])


def _modifier(
    element: ET.Element, own: list[RootHistogram], nominal: RootHistogram, channel: str
) -> list[Json]:
    name, tag = element.get("Name", ""), element.tag
    if tag == "OverallSys":
        return [
            _entry(name, "normsys", {"lo": float(element.attrib["Low"]), "hi": float(element.attrib["High"])})
        ]
    if tag == "HistoSys":
        return [
            _entry(name, "histosys", {"lo_data": own[0].values.tolist(), "hi_data": own[1].values.tolist()})
        ]
    if tag in ("NormFactor", "ShapeFactor"):
        return [_entry(name, tag.lower())]
    if own and len(own[0].values) != len(nominal.values):
        raise InputError("its histogram has another number of bins than the sample's")
    # The histogram of a <ShapeSys> or <StatError> holds relative errors.
    errors = (own[0].values * nominal.values if own else nominal.errors).tolist()
    if tag == "ShapeSys":
        return [_entry(name, "shapesys", errors)]
    return [_entry(f"staterror_{channel}", "staterror", errors)] if element.get("Activate") == "True" else []


def _entry(name: str, kind: str, data: Any = None) -> Json:
    return {"name": name, "type": kind, "data": data}


def _setting(given: dict[str, str]) -> Json:
    setting = {
        "name": given["Name"],
        "bounds": [[float(given["Low"]), float(given["High"])]],
        "inits": [float(given["Val"])],
    }
    return setting | ({"fixed": given["Const"] == "True"} if "Const" in given else {})
