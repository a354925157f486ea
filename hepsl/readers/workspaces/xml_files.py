"""HistFactory's XML and ROOT files, checked, and with the place of each histogram spelled out."""

import posixpath
import re
import xml.etree.ElementTree as ET

from hepsl.diagnostics import note, warn
from hepsl.errors import InputError, TooLarge, suggestion
from hepsl.formats import files
from hepsl.formats.fields import naming
from hepsl.formats.files import File
from hepsl.numerals import to_number
from hepsl.readers.histograms import RootFiles, RootHistogram

PLACE = ("InputFile", "HistoPath", "HistoName")
_ENDS = [f"Histo{part}{end}" for part in ("File", "Path", "Name") for end in ("Low", "High")]
# For each element: the attributes that it needs, those that it may have, and its children.
_ELEMENTS: dict[str, tuple[tuple[str, ...], tuple[str, ...], tuple[str, ...]]] = {
    "Combination": ((), ("OutputFilePrefix", "Mode"), ("Function", "Input", "Measurement")),
    "Function": (("Name", "Expression", "Dependents"), (), ()),
    "Input": ((), (), ()),
    "Measurement": (
        ("Name", "Lumi", "LumiRelErr"),
        ("Mode", "ExportOnly"),
        ("POI", "ParamSetting", "ConstraintTerm"),
    ),
    "POI": ((), (), ()),
    "ParamSetting": ((), ("Val", "Const"), ()),
    "ConstraintTerm": (("Type",), ("RelativeUncertainty",), ()),
    "Channel": (("Name",), PLACE, ("Data", "StatErrorConfig", "Sample")),
    "Data": ((), (*PLACE, "Name"), ()),
    "StatErrorConfig": ((), ("RelErrorThreshold", "ConstraintType"), ()),
    "Sample": (
        ("Name",),
        (*PLACE, "NormalizeByTheory"),
        ("StatError", "HistoSys", "OverallSys", "ShapeSys", "NormFactor", "ShapeFactor"),
    ),
    "StatError": (("Activate",), (*PLACE, "HistoFile"), ()),
    "HistoSys": (("Name", "HistoNameLow", "HistoNameHigh"), ("InputFile", *_ENDS), ()),
    "OverallSys": (("Name", "Low", "High"), (), ()),
    "ShapeSys": (("Name", "HistoName"), (*PLACE, "ConstraintType"), ()),
    "NormFactor": (("Name", "Val", "Low", "High"), ("Const",), ()),
    "ShapeFactor": (("Name",), ("Const",), ()),
}
_NUMBERS = ("Lumi", "LumiRelErr", "Val", "Low", "High", "RelErrorThreshold")
_SWITCHES = ("Const", "Activate", "NormalizeByTheory")


def parse_xml(file: File, tag: str) -> ET.Element:
    """With numbers and switches spelled as pyhf needs them, and without what nothing here acts on."""
    try:
        # The text is decoded already, so a declared encoding no longer holds.
        root = ET.fromstring(re.sub(r"^\s*<\?xml[^>]*\?>", "", file.text))
    except (ET.ParseError, ValueError) as error:
        raise InputError(f"{file.name}: not valid XML: {error}") from None
    if root.tag != tag:
        raise InputError(f"{file.name} holds a <{root.tag}>, but a <{tag}> is needed")
    with naming(file.name):
        _tidy(root, file.basename)
    return root


def _tidy(element: ET.Element, file: str) -> None:
    required, optional, children = _ELEMENTS[element.tag]
    what = f"<{element.tag}>" + (f" '{element.get('Name')}'" if "Name" in element.attrib else "")
    for key, value in list(element.attrib.items()):
        if key not in required + optional:
            known = suggestion(key, required + optional)
            problem = f"{file}: {key} of {what} is not used; {known}"
            if key in ("BinLow", "BinHigh"):
                note("entry_ignored", problem)
            else:
                warn("entry_not_applied", problem)
        elif key in _SWITCHES:
            if value.strip().lower() not in ("true", "false"):
                raise InputError(f"{key} of {what} must be True or False, not '{value}'")
            element.set(key, value.strip().capitalize())
        elif key in _NUMBERS:
            if to_number(value) is None:
                raise InputError(f"{key} of {what} must be a finite number, not '{value}'")
            element.set(key, repr(to_number(value)))
    for key in required:
        if key not in element.attrib:
            raise InputError(f"{what} lacks the attribute {key}")
    element.text = " ".join((element.text or "").split())
    for child in list(element):
        if child.tag in children:
            with naming(what if element.tag == "Sample" else ""):
                _tidy(child, file)
        else:
            problem = f"{file}: <{child.tag}> in {what} is not supported, and is left out"
            if child.tag == "Asimov":
                note("entry_ignored", problem)
            else:
                warn("unsupported_feature", problem)
            element.remove(child)


def places_of(modifier: ET.Element) -> list[tuple[str, ...]]:
    """For each histogram of a sample's modifier: the attributes with its file, its folder and its name."""
    if modifier.tag == "HistoSys":
        return [(f"HistoFile{end}", f"HistoPath{end}", f"HistoName{end}") for end in ("Low", "High")]
    if modifier.tag == "StatError" and modifier.get("Activate") == "True" and modifier.get("HistoName"):
        return [("HistoFile", *PLACE[1:])]
    return [PLACE] if modifier.tag == "ShapeSys" else []


class XmlInputs:
    """The files that the XML names. Its paths are from wherever hist2workspace was run, which it does not say."""

    def __init__(self, top: File) -> None:
        self._top = top
        self.opened: dict[str, File] = {}
        self._histograms = RootFiles(self.open)

    def open(self, path: str) -> File:
        if path not in self.opened:
            self.opened[path] = self._sought(path)
        return self.opened[path]

    def channel(self, path: str) -> ET.Element:
        """With each histogram's place spelled out, and with only the <Data> that is used."""
        file = self.open(path)
        channel = parse_xml(file, "Channel")
        samples = channel.findall("Sample")
        with naming(file.name):
            if not samples:
                raise InputError("the channel has no <Sample>")
            for sample in samples:
                with naming(f"sample '{sample.get('Name')}'"):
                    self._place_sample(sample, channel)
            given = [one for one in channel.findall("Data") if one.get("HistoName", channel.get("HistoName"))]
            data = next((one for one in given if "Name" not in one.attrib), given[0] if given else None)
            if len(given) > 1:
                note(
                    "repeated_entry",
                    f"{file.basename} has {len(given)} <Data>; the first without a Name is used, or else the first",
                )
            if data is not None:
                self._place(data, PLACE, [channel])
        for other in channel.findall("Data"):
            if other is not data:
                channel.remove(other)
        return channel

    def histogram(self, element: ET.Element, keys: tuple[str, ...] = PLACE) -> RootHistogram:
        """The one that an element of `channel` names. As in HistFactory, it is unrolled with x running fastest."""
        return self._histograms.histogram(element.attrib[keys[0]], element.attrib[keys[2]], order="F")

    def _sought(self, path: str) -> File:
        parts = [
            part for part in posixpath.normpath(path.replace("\\", "/")).split("/") if part not in ("", "..")
        ]
        for tail in [path, *("/".join(parts[at:]) for at in range(len(parts)))]:
            for up in ("", "../", "../../"):
                try:
                    found = files.as_file(self._top.beside(posixpath.join(up, tail)))
                except (TooLarge, files.DamagedFileError):
                    raise
                except InputError:
                    continue
                if posixpath.normpath(tail) != posixpath.normpath(path):
                    note(
                        "file_found_elsewhere",
                        f"'{path}' is not there, so '{up}{tail}', from the folder of {self._top.basename}, is read",
                    )
                return found
            if tail == path and files.exists(path):
                return files.open_file(path)
        raise files.missing_file(
            path, f"'{path}' is not beside {self._top.basename}, above it, or in the working directory"
        )

    def _place_sample(self, sample: ET.Element, channel: ET.Element) -> None:
        # ROOT takes a missing place from the channel, and pyhf from the sample.
        parents = [channel, ET.Element("Sample", {**channel.attrib, **sample.attrib})]
        self._place(sample, PLACE, [channel])
        for modifier in sample:
            with naming(f"<{modifier.tag}> '{modifier.get('Name', '')}'"):
                for keys in places_of(modifier):
                    self._place(modifier, keys, parents)

    def _place(self, element: ET.Element, keys: tuple[str, ...], parents: list[ET.Element]) -> None:
        """Writes the file and the full name of a histogram into the element."""
        name = element.get(keys[2]) or parents[0].get("HistoName")
        candidates = []
        for parent in parents:
            path = element.get(keys[0]) or element.get("InputFile") or parent.get("InputFile")
            folder = element.get(keys[1], parent.get("HistoPath", ""))
            if path and name:
                candidates.append((path, f"{folder.strip('/')}/{name}".strip("/")))
        if not candidates or not name:
            raise InputError(f"<{element.tag}> needs {keys[0]} and {keys[2]}")
        candidates += [(path, name) for path, _ in candidates]
        path, full = next((one for one in candidates if self._histograms.has(*one)), candidates[0])
        self._histograms.histogram(path, full, order="F")
        element.attrib.update(zip(keys, (path, "", full), strict=True))
