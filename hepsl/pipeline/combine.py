"""Combines records."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hepsl.converters.records.combine_sl import combined_sl
from hepsl.converters.records.combine_slls import combined_slls
from hepsl.converters.roles import matching
from hepsl.diagnostics import collecting, distinct
from hepsl.errors import InputError, suggestion
from hepsl.formats import files
from hepsl.formats.documents import parse_document
from hepsl.models.bin_axes import renamed_binning
from hepsl.models.blinded import with_blinding_of
from hepsl.models.blinding import Blinding
from hepsl.models.likelihood import Likelihood
from hepsl.models.provenance import Provenance
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.slls import SLLSModel
from hepsl.pipeline.options import CombineOptions
from hepsl.version import __version__


@dataclass(frozen=True)
class _Input:
    model: Likelihood
    prefix: str

    @property
    def names(self) -> list[str]:
        return list(self.model.parameters.names) if self.model.has_channels else self.model.droppable()


def combine(models: Sequence[Likelihood], options: CombineOptions) -> Likelihood:
    if options.prefix and len(options.prefix) != len(models):
        raise InputError(f"give one --prefix for each of the {len(models)} records, or none")
    prefixes = options.prefix or ("",) * len(models)
    inputs = [_Input(model, prefix) for model, prefix in zip(models, prefixes, strict=True)]
    known = list(dict.fromkeys(name for one in inputs for name in one.names))
    mapped = _name_map(options, known)
    separate = matching(options.separate, known, "parameter")
    renames = [_renames(one, at, mapped, separate) for at, one in enumerate(inputs, start=1)]
    slls, sl = [m for m in models if isinstance(m, SLLSModel)], [m for m in models if isinstance(m, SLModel)]
    with collecting() as found:
        if len(slls) == len(models):
            matching(options.share, known, "parameter")
            combined: Likelihood = combined_slls(slls, renames, prefixes)
        elif len(sl) == len(models):
            shared = {
                *matching(options.share, [*known, *mapped.values()], "partition or nuisance"),
                *mapped.values(),
            }
            combined = combined_sl(sl, renames, prefixes, shared)
        else:
            raise InputError(
                "the records must be all SLLS or all SL; `hepsl convert --to slls` makes an SLLS of any model"
            )
    stated = {**{key: value for key, value in options.changed().items() if key != "map"}, "correlate": mapped}
    parts = [{key: getattr(model.origin, key) for key in ("source", "method", "signal")} for model in models]
    binning = {
        key: entry for one in inputs for key, entry in renamed_binning(one.model, {}, one.prefix).items()
    }
    own = distinct(found, combined.diagnostics)
    # What is repaired in a part is repaired again in the whole, which then says it.
    kept = [
        one for model in models for one in model.diagnostics if all(one.code != other.code for other in own)
    ]
    return with_blinding_of(combined.replace(blinding=Blinding()), models, prefixes).replace(
        diagnostics=distinct(kept, own),
        origin=Provenance(
            method="combination", parts=parts, binning=binning or None, version=__version__, options=stated
        ),
        validated=None,
        outline=None,
    )


def _name_map(options: CombineOptions, known: Sequence[str]) -> dict[str, str]:
    mapped: Any = {} if options.map is None else parse_document(files.open_file(options.map))
    if not isinstance(mapped, dict) or not all(isinstance(value, str) for value in mapped.values()):
        raise InputError(f"{options.map} must map each parameter's name to the name that it shares")
    mapped = {**mapped, **{one.name: one.value for one in options.correlate}}
    for name, target in mapped.items():
        if name not in known:
            raise InputError(f"no record has '{name}'; {suggestion(name, known)}")
        if target not in known and list(mapped.values()).count(target) < 2:
            raise InputError(
                f"'{name}' is to be correlated with '{target}', which no record has; {suggestion(target, known)}"
            )
    return mapped


def _renames(one: _Input, number: int, mapped: Mapping[str, str], separate: Sequence[str]) -> dict[str, str]:
    renames = {}
    for name in one.names:
        if name in mapped:
            renames[name] = mapped[name]
        elif name in separate or (one.prefix and name.endswith("]")):
            # A parameter of one bin belongs to its channel, and is renamed with it.
            renames[name] = one.prefix + name if one.prefix else f"{name} ({number})"
    return renames
