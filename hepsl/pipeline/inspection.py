"""What a model holds."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hepsl.converters.roles import channel_roles
from hepsl.diagnostics import as_json
from hepsl.display import Displayed, DisplayTable
from hepsl.errors import listing
from hepsl.inference.results import plain
from hepsl.models.binned import BinnedModel
from hepsl.models.blinded import blinded
from hepsl.models.likelihood import Likelihood
from hepsl.models.simplified.sl import SLModel
from hepsl.readers.workspaces.workspace import WorkspaceModel


@dataclass(frozen=True)
class Inspection(Displayed):
    """What a model holds."""

    document: dict[str, Any]

    def to_dict(self) -> dict[str, Any]:
        return {**self.document, **as_json(self.diagnostics)}

    def tables(self) -> list[DisplayTable]:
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
        moments = found.get("moments", [])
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
    return Inspection(
        plain({**document, **(_moments(model) if isinstance(model, SLModel) else {})}),
        diagnostics=model.diagnostics,
    )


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


def _moments(model: SLModel) -> dict[str, Any]:
    record, groups = model.record, list(model.groups.values())
    columns = {
        "asimov" if blinded(model) else "observed": record.observed,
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
