"""The outline of a workspace that a record keeps, and the patches that a record can follow through it."""

import re
from dataclasses import replace
from typing import Any

from hepsl.diagnostics import warn
from hepsl.errors import InputError
from hepsl.readers.workspaces.histfactory import choose_measurement, poi_names
from hepsl.readers.workspaces.patches import Patch
from hepsl.readers.workspaces.slips import modifier_names, note_idle_patches, note_unmatched_settings

Json = dict[str, Any]


def require_same_background(
    base: Json,
    patched: Json,
    patches: tuple[Patch, ...],
    measurement: str | None,
    names: frozenset[str] | None,
) -> None:
    """`names` are those of the background's modifiers, if they are known."""
    config = choose_measurement(base, measurement)["config"]
    before, after = (_backgrounds(workspace, config["poi"]) for workspace in (base, patched))
    for channel, content in after.items():
        if content != before.get(channel, content):
            raise InputError(
                f"the patch changes the background or the data of '{channel}', which a record cannot follow; "
                "apply it to the workspace"
            )
    if _only_adds_samples_or_removes_channels(patches):
        return
    _require_no_copies(base, patches, config["poi"])
    if names is None or names:
        _require_same_systematics(base, patches, config["poi"])
    _require_same_settings(config, patched, measurement, names)
    note_idle_patches(base, patched, patches, measurement)


def _only_adds_samples_or_removes_channels(patches: tuple[Patch, ...]) -> bool:
    """As nearly every published patch does. Anything that is removed and added again may have lost modifiers."""
    places = {"add": r"/channels/[^/]+/samples/[^/]+", "remove": r"/channels/[^/]+"}
    return all(patch.operations for patch in patches) and all(
        step["op"] in places and re.fullmatch(places[step["op"]], step["path"])
        for patch in patches
        for step in patch.operations
    )


def _require_no_copies(workspace: Json, patches: tuple[Patch, ...], poi: str) -> None:
    """A signal that is copied from an outline's background would lack its uncertainties."""
    for patch in patches:
        done = 0
        for at, step in enumerate(patch.operations):
            source = re.match(r"/channels/(\d+)(?:/samples/(\d+))?", str(step.get("from")))
            if step["op"] not in ("copy", "move") or not source:
                continue
            workspace, done = replace(patch, operations=patch.operations[done:at]).applied_to(workspace), at
            channel = workspace["channels"][int(source[1])]
            if source[2] is None or not is_signal(channel["samples"][int(source[2])], poi):
                raise InputError(
                    f"the patch copies from the background of '{channel['name']}', which a record cannot follow; "
                    "apply it to the workspace"
                )
        workspace = replace(patch, operations=patch.operations[done:]).applied_to(workspace)


def _require_same_systematics(base: Json, patches: tuple[Patch, ...], poi: str) -> None:
    """An outline has none to lose, so a marker stands in for them."""
    marker = {"name": None, "type": None}
    channels = [
        {
            **c,
            "samples": [
                s if is_signal(s, poi) else {**s, "modifiers": [*s["modifiers"], marker]}
                for s in c["samples"]
            ],
        }
        for c in base["channels"]
    ]
    workspace = {**base, "channels": channels}
    for patch in patches:
        workspace = patch.applied_to(workspace)
    for channel in workspace["channels"]:
        for sample in channel["samples"]:
            if not is_signal(sample, poi) and marker not in sample["modifiers"]:
                raise InputError(
                    f"the patch replaces the modifiers of '{sample['name']}' in '{channel['name']}', which a record "
                    "cannot follow; apply it to the workspace"
                )


def _require_same_settings(
    config: Json, workspace: Json, measurement: str | None, background: frozenset[str] | None
) -> None:
    """Only the signal's own parameters are still open to a patch."""
    patched = choose_measurement(workspace, measurement)["config"]
    before, after = ({entry["name"]: entry for entry in one["parameters"]} for one in (config, patched))
    changed = sorted(name for name in {*before, *after} if before.get(name) != after.get(name))
    samples = [s for c in workspace["channels"] for s in c["samples"] if is_signal(s, config["poi"])]
    own = {*poi_names(config["poi"]), *modifier_names(samples)}
    for name in changed:
        if name not in own if background is None else name in background:
            raise InputError(
                f"the patch changes the measurement's setting for '{name}', which a record cannot follow; "
                "apply it to the workspace"
            )
        if background is None and name not in poi_names(config["poi"]):
            warn(
                "patch_setting_not_shared",
                f"the patch's setting for '{name}' acts on the signal alone, even if the background shares it",
            )
    added = {"parameters": [after[name] for name in changed if name in after]}
    note_unmatched_settings(added, own | (background or set()), ())


def is_signal(sample: Json, poi: str) -> bool:
    return any(modifier["name"] in poi_names(poi) for modifier in sample["modifiers"])


def outlined(sample: Json, poi: str) -> Json:
    if is_signal(sample, poi):
        return sample
    return {
        **sample,
        "modifiers": [modifier for modifier in sample["modifiers"] if modifier["type"] == "staterror"],
    }


def _backgrounds(workspace: Json, poi: str) -> Json:
    observed = {entry["name"]: entry["data"] for entry in workspace["observations"]}
    return {
        channel["name"]: (
            observed.get(channel["name"]),
            [s for s in channel["samples"] if not is_signal(s, poi)],
        )
        for channel in workspace["channels"]
    }
