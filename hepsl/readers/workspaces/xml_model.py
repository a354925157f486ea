"""HistFactory XML as a workspace, and what pyhf's reader drops from it: that is put back, or else reported."""

import re
import xml.etree.ElementTree as ET
from dataclasses import replace
from typing import Any

import numpy as np

from hepsl.diagnostics import note, warn
from hepsl.errors import InputError, listing, suggestion
from hepsl.formats import files
from hepsl.formats.fields import naming
from hepsl.formats.files import File, Folder
from hepsl.models.background import SharedWithSignal
from hepsl.models.bin_axes import with_axes
from hepsl.models.binned import BinnedModel
from hepsl.models.modifiers import Formula
from hepsl.models.parameters import Constraint, Parameter
from hepsl.models.spec import ModelSpec
from hepsl.numerals import to_number
from hepsl.readers.options import ReadOptions
from hepsl.readers.protocol import ReadAs, Source
from hepsl.readers.root_formulas import parse_root_formula
from hepsl.readers.workspaces.histfactory import choose_measurement, component
from hepsl.readers.workspaces.workspace import read_workspace
from hepsl.readers.workspaces.xml_channels import XmlChannel, read_channel
from hepsl.readers.workspaces.xml_files import XmlInputs, parse_xml

Json = dict[str, Any]
_LAWS = {"gaussian": "gaussian", "gauss": "gaussian", "poisson": "poisson", "pois": "poisson"}
_SHAPE_FACTOR_RANGE = (0.0, 1000.0)
"""ROOT's."""
_BIN_FACTOR = re.compile(r"gamma_(.+)_bin((?:_\d{1,9}){1,3})")
"""With the bin's number on each axis."""
_DEPENDENT = re.compile(r"\s*([^\s,\[]+)\s*(?:\[([^\]]*)\])?\s*,?")


def read(source: Source, options: ReadOptions) -> ReadAs:
    return ReadAs("workspace", read_xml(source.file, options, source.folder))


def read_xml(file: File, options: ReadOptions, folder: Folder | None = None) -> BinnedModel:
    """A `WorkspaceModel`, unless the XML asks for what a pyhf workspace cannot hold."""
    top, inputs = parse_xml(file, "Combination"), XmlInputs(file)
    with naming(file.name):
        channels = [inputs.channel(entry.text or "") for entry in top.findall("Input")]
        if not channels:
            raise InputError("it has no <Input>")
        own = {entry.get("Name"): _bin_settings(entry) for entry in top.findall("Measurement")}
        parsed = [read_channel(channel, inputs) for channel in channels]
        workspace = _workspace(top, parsed)
        chosen = choose_measurement(workspace, options.measurement)
    measurement = next(entry for entry in top.findall("Measurement") if entry.get("Name") == chosen["name"])
    origin = {
        "name": file.basename,
        "sha256": files.digest([file, *inputs.opened.values()]),
        "format": "histfactory",
    }
    functions, poi = top.findall("Function"), chosen["config"]["poi"]
    # A parameter of interest may act through a function alone, and is then no slip.
    model = read_workspace(
        file, workspace, replace(options, poi=poi) if functions else options, folder, origin
    )
    model = with_axes(model, {one.name: one.axes for one in parsed})
    with naming(file.name):
        amendments = _Amendments(model.spec, parsed)
        for channel in channels:
            amendments.follow_channel(channel, float(measurement.attrib["Lumi"]))
        amendments.follow_measurement(measurement, own[chosen["name"]])
        spec = amendments.spec(functions, poi, chosen["config"]["parameters"])
        if not amendments.made:
            return model
        note(
            "differs_from_pyhf",
            f"pyhf's reader drops what is honoured here: {listing(amendments.made)}. So pyhf cannot referee this "
            "model, and patches do not apply to its records",
        )
        return BinnedModel(spec).inheriting(model).replace(outline=None)


def _bin_settings(measurement: ET.Element) -> list[tuple[str, ET.Element]]:
    """Takes out the settings of single bins' factors, which pyhf refuses."""
    found = []
    for setting in measurement.findall("ParamSetting"):
        names = (setting.text or "").split()
        found += [(name, setting) for name in names if name.startswith("gamma_")]
        setting.text = " ".join(name for name in names if not name.startswith("gamma_"))
    return found


def _workspace(top: ET.Element, read: list[XmlChannel]) -> Json:
    from pyhf import readxml

    for measurement in top.findall("Measurement"):
        names = " ".join(entry.text or "" for entry in measurement.findall("POI"))
        measurement.insert(0, poi := ET.Element("POI"))
        poi.text = names
    try:
        settings = readxml.dedupe_parameters([setting for one in read for setting in one.settings])
        measurements: list[Any] = readxml.process_measurements(ET.ElementTree(top), settings)
    except (RuntimeError, ValueError) as error:
        raise InputError(
            f"{str(error).rstrip('.')}; give each <NormFactor> of one name the same attributes"
        ) from None
    samples = [sample for one in read for sample in one.samples]
    has_lumi = any(modifier["type"] == "lumi" for sample in samples for modifier in sample["modifiers"])
    sizes: dict[str, int] = {}
    for sample in samples:
        for name in (one["name"] for one in sample["modifiers"] if one["type"] == "shapefactor"):
            sizes[name] = max(sizes.get(name, 0), len(sample["data"]))
    for entry in measurements:
        lumi, *others = entry["config"]["parameters"]
        # A ShapeFactor often scales a flat template, for which pyhf's range would be far too small.
        named = {setting["name"]: setting for setting in others}
        for name, size in sizes.items():
            named[name] = {"name": name, "bounds": [list(_SHAPE_FACTOR_RANGE)] * size, **named.get(name, {})}
        others = list(named.values())
        if lumi["sigmas"] == [0]:
            lumi.update(fixed=True, sigmas=[1.0])
        entry["config"]["parameters"] = [lumi] * has_lumi + others
    return {
        "channels": [{"name": one.name, "samples": one.samples} for one in read],
        "observations": [{"name": one.name, "data": one.data} for one in read if one.data is not None],
        "measurements": measurements,
        "version": "1.0.0",
    }


class _Amendments:
    def __init__(self, spec: ModelSpec, channels: list[XmlChannel]) -> None:
        self._spec = spec
        self._shapes = {
            modifier["name"]: one.shape
            for one in channels
            for sample in one.samples
            for modifier in sample["modifiers"]
        }
        self._parameters = {parameter.name: parameter for parameter in spec.parameters}
        self.made: dict[str, None] = {}
        """What has changed the model, in words."""

    def follow_channel(self, channel: ET.Element, lumi: float) -> None:
        staterrors = self._bins_of(f"staterror_{channel.get('Name')}")
        config = next((entry.attrib for entry in channel.findall("StatErrorConfig")), {})
        if staterrors and not {"ConstraintType", "RelErrorThreshold"} <= set(config):
            note(
                "differs_from_root",
                "where no <StatErrorConfig> says otherwise, a staterror is Gaussian and always floats, as in pyhf; "
                "ROOT's own default is Poisson, with those below 5% fixed",
            )
        law = _law(config.get("ConstraintType", "Gaussian"))
        for parameter in staterrors:
            assert parameter.constraint is not None
            if parameter.constraint.width < float(config.get("RelErrorThreshold", 0)):
                self._change(replace(parameter, fixed=True), "RelErrorThreshold")
            elif law == "poisson" and not parameter.fixed:
                constraint = _as_poisson(parameter.constraint)
                self._change(replace(parameter, constraint=constraint), "the Poisson constraint on staterror")
        for sample in channel.findall("Sample"):
            if "NormalizeByTheory" not in sample.attrib:
                note(
                    "differs_from_root",
                    "as in pyhf, a sample that does not state NormalizeByTheory has no luminosity uncertainty; "
                    "ROOT's own default gives it one",
                )
            if lumi != 1 and sample.get("NormalizeByTheory") != "True":
                warn(
                    "lumi_not_applied",
                    f"as in pyhf, a sample that is not NormalizeByTheory is not scaled by Lumi = {lumi:g}; ROOT scales it",
                )
            for modifier in sample:
                self._follow_modifier(modifier)

    def follow_measurement(self, measurement: ET.Element, bin_settings: list[tuple[str, ET.Element]]) -> None:
        for name, setting in bin_settings:
            parameter = self._parameters.get(self._bin_factor(name))
            if parameter is None:
                warn(
                    "unmatched_setting",
                    f"the <ParamSetting> for '{name}' matches no parameter, and is ignored",
                )
                continue
            fixed = parameter.fixed or setting.get("Const") == "True"
            changed = replace(parameter, fixed=fixed, init=float(setting.get("Val", parameter.init)))
            self._change(changed, "the <ParamSetting> of single bins")
        for term in measurement.findall("ConstraintTerm"):
            kind = term.attrib["Type"]
            for name in (term.text or "").split():
                parameter = self._parameters.get(name) or self._parameters.get(name.removeprefix("alpha_"))
                if parameter is None:
                    warn(
                        "unmatched_setting",
                        f"the <ConstraintTerm> for '{name}' matches nothing; {suggestion(name, self._parameters)}",
                    )
                elif kind.lower() in ("nosyst", "noconstraint"):
                    self._change(replace(parameter, fixed=True), f"the {kind} <ConstraintTerm>")
                elif kind.lower() == "uniform":
                    self._change(replace(parameter, constraint=None), f"the {kind} <ConstraintTerm>")
                elif _LAWS.get(kind.lower()) != "gaussian":
                    warn(
                        "unsupported_feature",
                        f"the {kind} <ConstraintTerm> of '{name}' is not supported; as in pyhf, it stays a Gaussian",
                    )

    def spec(self, functions: list[ET.Element], poi: str, settings: list[Json]) -> ModelSpec:
        """A <NormFactor> with the name of a <Function> is that function."""
        formulas: dict[str, Any] = {}
        for function in functions:
            name = function.attrib["Name"]
            with naming(f"<Function> '{name}'"):
                for dependent, values in _DEPENDENT.findall(function.attrib["Dependents"]):
                    if values and dependent not in self._parameters:
                        self._parameters[dependent] = _declared(dependent, values, settings)
                found = parse_root_formula(function.attrib["Expression"])
            for division in found.truncated:
                warn("formula_convention", f"as in ROOT, {division} in the <Function> '{name}'")
            formulas[name] = found.expression.substitute(formulas)
        if not formulas:
            return replace(self._spec, parameters=tuple(self._parameters.values()))
        self.made["<Function>"] = None

        def followed(modifier: Any) -> Any:
            factor = modifier.as_expression()
            name = factor.name if factor else None
            return Formula(str(formulas[name])) if name in formulas else modifier

        channels = [
            replace(
                c, samples=tuple(replace(s, modifiers=tuple(map(followed, s.modifiers))) for s in c.samples)
            )
            for c in self._spec.channels
        ]
        spec = ModelSpec((), tuple(self._parameters.values()), tuple(poi.split())).with_channels(channels)
        if poi and not spec.pois:
            raise InputError(
                f"no sample has the parameter of interest '{poi}'; {suggestion(poi, self._parameters)}"
            )
        return spec.with_free_pois()

    def _follow_modifier(self, modifier: ET.Element) -> None:
        name = modifier.get("Name", "")
        if modifier.tag == "ShapeFactor" and modifier.get("Const") == "True":
            for parameter in self._bins_of(name):
                self._change(replace(parameter, fixed=True), "a constant <ShapeFactor>")
        if modifier.tag != "ShapeSys":
            return
        if "ConstraintType" not in modifier.attrib:
            note(
                "differs_from_root",
                "a <ShapeSys> without a ConstraintType is Poisson, as in pyhf; ROOT's own default is Gaussian",
            )
        elif _law(modifier.attrib["ConstraintType"]) == "gaussian":
            for parameter in self._bins_of(name):
                if not parameter.fixed and parameter.constraint and parameter.constraint.kind == "poisson":
                    constraint = Constraint("gaussian", 1.0, parameter.constraint.width**-0.5)
                    self._change(
                        replace(parameter, constraint=constraint), "the Gaussian constraint on shapesys"
                    )

    def _bin_factor(self, name: str) -> str:
        """Our name for what ROOT calls gamma_<modifier>_bin_<x>[_<y>[_<z>]]."""
        if match := _BIN_FACTOR.fullmatch(name):
            place = [int(number) for number in match[2].split("_")[1:]]
            for modifier in (match[1], re.sub("^stat_", "staterror_", match[1])):
                shape = self._shapes.get(modifier, ())
                if len(shape) == len(place) and all(at < size for at, size in zip(place, shape, strict=True)):
                    return component(modifier, int(np.ravel_multi_index(place, shape, order="F")))
        return name

    def _bins_of(self, name: str) -> list[Parameter]:
        found: list[Parameter] = []
        while (parameter := self._parameters.get(component(name, len(found)))) is not None:
            found.append(parameter)
        return found

    def _change(self, parameter: Parameter, cause: str) -> None:
        if parameter != self._parameters[parameter.name]:
            self._parameters[parameter.name], self.made[cause] = parameter, None


def _law(name: str) -> str:
    if name.strip().lower() not in _LAWS:
        raise InputError(
            f"the ConstraintType '{name}' is not supported; {suggestion(name, ['Gaussian', 'Poisson'])}"
        )
    return _LAWS[name.strip().lower()]


def _as_poisson(gaussian: Constraint) -> Constraint:
    count = gaussian.width**-2
    if not isinstance(gaussian, SharedWithSignal):
        return Constraint("poisson", count, count)
    alone = gaussian.width_without_signal
    return SharedWithSignal("poisson", count, count, alone and alone**-2)


def _declared(name: str, values: str, settings: list[Json]) -> Parameter:
    """RooFit's name[value], name[low,high] or name[value,low,high]."""
    given = [to_number(value) for value in values.split(",")]
    numbers = [value for value in given if value is not None]
    if len(numbers) != len(given) or len(numbers) > 3:
        raise InputError(f"'{name}[{values}]' must be name[value], name[low,high] or name[value,low,high]")
    if len(numbers) == 1:
        parameter = Parameter(name, numbers[0], fixed=True)
    else:
        parameter = Parameter(
            name, numbers[0] if len(numbers) == 3 else sum(numbers) / 2, numbers[-2], numbers[-1]
        )
    own = next((entry for entry in settings if entry["name"] == name), {})
    return replace(
        parameter, init=own.get("inits", [parameter.init])[0], fixed=own.get("fixed", parameter.fixed)
    )
