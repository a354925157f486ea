"""The options of whole jobs."""

from dataclasses import dataclass
from pathlib import Path

from hepsl.converters.options import ConvertOptions
from hepsl.diagnostics.options import StrictOptions
from hepsl.exporters.registry import EXPORTERS, exporter_options
from hepsl.option_values import Assignment, Named
from hepsl.options import Options, option
from hepsl.readers.options import ReadOptions
from hepsl.validation.options import ValidationOptions

FORMS = ("sl", "slls", "measurement")
"""The last is a measurement's summary."""
TARGETS = tuple(dict.fromkeys([*FORMS, "hepdata", *EXPORTERS.names()]))
NOT_FOR_BATCHES = ("signal", "term", "reparametrise", "poi", "poi_range", "inject")
"""Options about a model's own signal, which each point of a batch replaces."""


@dataclass(frozen=True)
class ReleaseOptions(Options):
    SUBJECT = "Outputs"

    forms: tuple[str, ...] = option(
        FORMS[:2], "The forms to make. A measurement gets its summary in any case.", choices=FORMS
    )
    require: tuple[str, ...] = option((), "Fail unless this form passes.", choices=FORMS)
    title: str | None = option(None, "The report's title.")
    add_to: str | None = option(None, "A HEPData submission to add the tables to.", metavar="PATH", path=True)
    attach_full: bool = option(False, "Attach the full model and its patchset to the submission.")
    m3_label: bool = option(False, "Write third moments as an error labelled m3, as the SL paper does.")


_OTHER_OPTIONS = (ReadOptions, ConvertOptions, ValidationOptions, ReleaseOptions, StrictOptions)
_TAKEN = {"to", "source", "sources", "output", "hepdata", "json", "help"}.union(
    *(kind.names() for kind in _OTHER_OPTIONS)
)
"""The names that no exporter's option may have."""


@dataclass(frozen=True)
class ExportOptions(exporter_options(_TAKEN)):  # type: ignore[misc]
    SUBJECT = "Outputs"

    to: str | None = option(None, "What to write.", choices=TARGETS)


@dataclass(frozen=True)
class CombineOptions(Options):
    correlate: tuple[Assignment[str], ...] = option(
        (), "Take one parameter to be another.", syntax=Named("NAME=NAME")
    )
    map: str | None = option(None, "A JSON or YAML file of such NAME: NAME pairs.", type=Path, metavar="FILE")
    separate: tuple[str, ...] = option(
        (), "Parameters of SLLS records not to correlate by name.", metavar="GLOB"
    )
    share: tuple[str, ...] = option(
        (), "Partitions and nuisances that SL records have in common.", metavar="GLOB"
    )
    prefix: tuple[str, ...] = option(
        (), "Put before the channel names: once for each record.", metavar="TEXT"
    )


@dataclass(frozen=True)
class PruneOptions(Options):
    drop: tuple[str, ...] = option(
        (), "Nuisance parameters, or partitions of an SL, to drop.", metavar="GLOB"
    )
    budget: float | None = option(
        None,
        "Drop the least important until a limit moves by this share.  [default: 0.01 if nothing else is asked]",
        type=float,
        least=0,
    )
    merge: tuple[Assignment[str], ...] = option(
        (), "Put these channels' bins into one channel.", syntax=Named("NAME=GLOB", at_first=True)
    )
    aggregate: tuple[Assignment[str], ...] = option(
        (), "Add these bins up into one.", syntax=Named("NAME=GLOB", at_first=True)
    )


RECIPE_OPTIONS: tuple[type[Options], ...] = (*_OTHER_OPTIONS, ExportOptions)
"""What a recipe may set."""
