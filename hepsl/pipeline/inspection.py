"""What a model holds, or a source of several."""

import os
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any

import numpy as np

from hepsl.converters.roles import channel_roles
from hepsl.diagnostics import as_json, collecting, note, report
from hepsl.display import Displayed, DisplayTable
from hepsl.errors import InputError, listing
from hepsl.formats.files import File, exists
from hepsl.inference.results import plain
from hepsl.models.binned import BinnedModel
from hepsl.models.blinded import blinded
from hepsl.models.likelihood import Likelihood
from hepsl.models.simplified.published import PublishedMeasurement
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.summary import SummaryModel
from hepsl.models.simplified.summary_record import Summary
from hepsl.options import flag
from hepsl.pipeline.loading.job import Job, Source
from hepsl.pipeline.loading.load import model_of
from hepsl.readers import protocol
from hepsl.readers.contents import OPTIONS, Listing
from hepsl.readers.hepdata.client import open_identifier
from hepsl.readers.hepdata.identifiers import is_identifier
from hepsl.readers.hepdata.options import ClientOptions
from hepsl.readers.options import ReadOptions
from hepsl.readers.recognition import format_of
from hepsl.readers.registry import READERS, TABLES
from hepsl.readers.workspaces.workspace import WorkspaceModel

_LONGEST_CELL = 90
_LISTS = (
    "bins",
    "pois",
    "channels",
    "parameters",
    "measurements",
    "patches",
    "interpretation",
    "blinded",
    "applied_patches",
    "patch_labels",
    "patch_values",
)
"""Keys that stay in the JSON, empty, where the source is no single model."""


@dataclass(frozen=True)
class Inspection(Displayed):
    """What a model holds."""

    document: dict[str, Any]

    def to_dict(self) -> dict[str, Any]:
        return {**self.document, **as_json(self.diagnostics)}

    def tables(self) -> list[DisplayTable]:
        listed = [
            DisplayTable(
                key.replace("_", " ").capitalize(),
                [name.replace("_", " ") for name in rows[0] if name != OPTIONS],
                [[_cell(name, value) for name, value in row.items() if name != OPTIONS] for row in rows],
            )
            for key, rows in self.document.get("contents", {}).items()
            if rows
        ]
        return listed + (self._of_model() if self.document["bins"] else [])

    def _of_model(self) -> list[DisplayTable]:
        found = self.document
        sizes = f"{len(found['bins'])} bins, {len(found['parameters'])} parameters"
        about = [["kind", found["kind"]], ["size", sizes], ["parameters of interest", listing(found["pois"])]]
        about += [
            [key, listing(found[key], 20)]
            for key in ("measurements", "partitions", "nuisances")
            if found.get(key)
        ]
        channels = [
            [
                c["name"],
                c["role"],
                c["role_reason"],
                len(c["bins"]),
                "blinded" if c["observed"] is None else sum(c["observed"]),
                ", ".join(s["name"] for s in c["samples"]),
            ]
            for c in found["channels"]
        ]
        parameters = [
            [p["name"], p["init"], *p["bounds"], "fixed" if p["fixed"] else p["constraint"] or "free"]
            for p in found["parameters"]
        ]
        moments = found.get("values") or found.get("moments", [])
        tables = [
            DisplayTable("Model", ["", ""], about),
            DisplayTable("Channels", ["name", "role", "because", "bins", "observed", "samples"], channels),
            DisplayTable(
                "Bins", list(moments[0]) if moments else [], [list(row.values()) for row in moments]
            ),
            DisplayTable(
                "Parameters", ["name", "start", "lower", "upper", "constraint"], [] if moments else parameters
            ),
            DisplayTable(
                "Interpretation",
                ["label", "treated as"],
                [[i["label"], i["treated_as"]] for i in found["interpretation"]],
            ),
            DisplayTable(
                "Patches",
                ["name", ", ".join(found["patch_labels"])],
                [
                    [name, listing(values)]
                    for name, values in zip(found["patches"], found["patch_values"], strict=True)
                ],
            ),
        ]
        return [table for table in tables if table.rows]


def inspect_source(source: Source, open_job: Callable[[], Job], values: Mapping[str, Any]) -> Inspection:
    """What the source lists of itself, and its model if it is one.

    Args:
        source: As the user named it, for the commands that are shown.
        open_job: Opens it.
        values: The options that were given with it.
    """
    options, job = ReadOptions.among(values), None
    try:
        job = open_job()
        options = job.options(ReadOptions)
        found = inspect(model_of(job))
    except InputError as error:
        listings = _listings(source, job, options)
        if not listings:
            raise
        report(job.diagnostics if job else ())
        note("no_single_model", f"the source is not read as one model: {error}")
        found = Inspection({"kind": "collection", **{key: [] for key in _LISTS}})
    else:
        listings = _listings(source, job, options)
    contents = {one.key: [_with_command(row, source, options) for row in one.rows] for one in listings}
    return Inspection(plain({**found.document, "contents": contents}), diagnostics=found.diagnostics)


def _listings(given: Source, job: Job | None, options: ReadOptions) -> list[Listing]:
    """From the `contents` of the source's reader. A folder's are those of the reader of tables."""
    # Whoever has picked a model wants that one, or must hear why it cannot be read.
    if options.changed().keys() - ClientOptions.names():
        return []
    given = given[0] if isinstance(given, list | tuple) and len(given) == 1 else given
    try:
        with collecting():
            if isinstance(given, str) and not exists(given) and is_identifier(given):
                # A record stands for its full model, and has tables too.
                opened: Any = [open_identifier(given, options, tables_only=True)]
            else:
                opened = job and job.source
            if not isinstance(opened, Sequence):
                return []
            source = protocol.Source(opened)
            contents = READERS[format_of(source) if isinstance(opened[0], File) else TABLES].contents
            if contents is None:
                return []
            return list((resolve_name(contents) if isinstance(contents, str) else contents)(source, options))
    except InputError:
        # Reading the model has met the same fault, or did not need this part.
        return []


def _with_command(row: Mapping[str, Any], source: Source, options: ReadOptions) -> dict[str, Any]:
    if OPTIONS not in row:
        return dict(row)
    names = source if isinstance(source, list | tuple) else [source]
    words = [os.fspath(name) if isinstance(name, str | os.PathLike) else "SOURCE" for name in names]
    for name, value in (options.changed() | row[OPTIONS]).items():
        for item in value if isinstance(value, list | tuple) else [value]:
            words += [flag(name)] if item is True else [flag(name), str(item)]
    return {**row, "command": shlex.join(["hepsl", "inspect", *words])}


def _cell(key: str, value: Any) -> Any:
    """A command must stay whole, to be copied."""
    text = listing(value, 6) if isinstance(value, list) else value
    if not isinstance(text, str) or key in ("command", "why"):
        return text
    text = " ".join(text.split())
    return text if len(text) <= _LONGEST_CELL else text[: _LONGEST_CELL - 1] + "…"


def inspect(model: Likelihood) -> Inspection:
    binned, parameters = model.binned(), model.parameters
    source, applied = (
        (model.workspace_source, model.patches) if isinstance(model, WorkspaceModel) else (None, ())
    )
    patchset = source.patchset if source else None
    document = {
        "kind": model.kind,
        "bins": binned.bins,
        "pois": [parameters.names[at] for at in parameters.pois],
        "channels": _channels(model.as_binned()) if model.has_channels else [],
        "parameters": [
            {
                "name": p.name,
                "init": p.init,
                "bounds": [bound if np.isfinite(bound) else None for bound in (p.lower, p.upper)],
                "fixed": p.fixed,
                "constraint": p.constraint and p.constraint.kind,
                "groups": p.groups,
            }
            for p in parameters.items
        ],
        "measurements": [entry["name"] for entry in source.base.get("measurements", ())] if source else [],
        "patches": list(patchset.patches) if patchset else [],
        "applied_patches": [patch.name for patch in applied],
        "patch_labels": patchset.labels if patchset else [],
        "patch_values": [patch.values for patch in patchset.patches.values()] if patchset else [],
        "interpretation": model.origin.interpretation or [],
        "blinded": blinded(model),
    }
    if isinstance(model, SLModel | PublishedMeasurement):
        document |= _moments(model if isinstance(model, SLModel) else model.moments, bool(blinded(model)))
    if isinstance(model, SummaryModel):
        document |= {"channels": [], "values": _values(model.summary)}
    return Inspection(plain(document), diagnostics=model.diagnostics)


def _values(summary: Summary) -> list[dict[str, Any]]:
    minus, plus = (summary.errors if side is None else side for side in (summary.minus, summary.plus))
    return [
        {
            "name": one.name,
            "value": value,
            "minus": down,
            "plus": up,
            "units": one.units,
            "predicted": one.predicted,
        }
        for one, value, down, up in zip(summary.quantities, summary.values, minus, plus, strict=True)
    ]


def _channels(model: BinnedModel) -> list[dict[str, Any]]:
    roles, hidden = channel_roles(model), set(blinded(model))
    return [
        {
            "name": channel.name,
            "role": roles[channel.name].role,
            "role_reason": roles[channel.name].reason,
            "bins": channel.bins,
            "observed": None if channel.name in hidden else channel.observed,
            "samples": [
                {
                    "name": s.name,
                    "signal": model.spec.is_signal(s),
                    "yields": s.yields,
                    "parameters": sorted(s.names()),
                }
                for s in channel.samples
            ],
        }
        for channel in model.spec.channels
    ]


def _moments(model: SLModel, is_blinded: bool) -> dict[str, Any]:
    record, groups = model.record, list(model.groups.values())
    columns = {
        "asimov" if is_blinded else "observed": record.observed,
        "signal": record.signal,
        "m1": record.m1,
        "variance": np.diag(record.m2),
        "m3": record.m3,
    }
    if len(groups) == 1:
        columns.update(a=record.m1 - groups[0].c, b=groups[0].b, c=groups[0].c)
    return {
        "moments": [
            {"bin": name, **{key: values[at] for key, values in columns.items() if values is not None}}
            for at, name in enumerate(record.bins)
        ],
        "partitions": [part.name for part in record.partitions],
        "nuisances": [one.name for one in record.nuisances],
    }
