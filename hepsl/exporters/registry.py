"""Every exporter: those built in, and those of the entry points `hepsl.exporters`."""

from collections.abc import Collection
from contextlib import suppress
from copy import copy
from dataclasses import fields, make_dataclass
from typing import Any

from hepsl.errors import InputError
from hepsl.exporters.protocol import Exporter
from hepsl.options import Options
from hepsl.plugins import Registry

EXPORTERS: Registry[Exporter] = Registry(
    "hepsl.exporters",
    {
        "pyhf": "hepsl.exporters.pyhf:PyhfExporter",
        "fastprof": "hepsl.exporters.fastprof:FastprofExporter",
        "hs3": "hepsl.exporters.hs3:Hs3Exporter",
        "smodels": "hepsl.exporters.smodels:SModelSExporter",
        "madanalysis": "hepsl.exporters.madanalysis:MadAnalysisExporter",
        "checkmate": "hepsl.exporters.checkmate:CheckMateExporter",
        "smefit": "hepsl.exporters.measurement:SMEFiTExporter",
        "eft-exercise": "hepsl.exporters.measurement:EftExerciseExporter",
    },
    ("options", "file_name", "export"),
)


def options_of(name: str) -> type[Options]:
    """The options of one exporter. An `InputError` says why, if a plug-in is broken."""
    options = EXPORTERS[name].options
    is_class = isinstance(options, type) and issubclass(options, Options)
    # Without the decorator, a subclass would inherit no fields and hand its declarations out as values.
    is_dataclass = is_class and "__dataclass_fields__" in vars(options)
    if not is_dataclass or any("declaration" not in item.metadata for item in fields(options)):
        raise InputError(
            f"the options of the plug-in '{name}' must be a frozen dataclass that extends Options, with an "
            "option(...) for each field; repair or uninstall it"
        )
    return options


def declared_options() -> dict[str, type[Options]]:
    """The options of each exporter. A broken plug-in has none here, and is refused when it is asked for."""
    found = {}
    for name in EXPORTERS.names():
        with suppress(InputError):
            found[name] = options_of(name)
    return found


def exporter_options(taken: Collection[str]) -> type[Options]:
    """The options of all exporters in one class, from which their flags and keywords follow.

    Args:
        taken: The names of hepsl's other options. Options of one name share one flag, which is the first one's.
    """
    found: dict[str, tuple[str, Any, Any]] = {}
    for options in declared_options().values():
        for item in fields(options):
            if item.name not in taken:
                found.setdefault(item.name, (item.name, item.type, copy(item)))
    return make_dataclass(
        "ExporterOptions", found.values(), bases=(Options,), namespace={"SUBJECT": "Outputs"}, frozen=True
    )
