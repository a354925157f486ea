"""What a model's data are: observed, blinded, or zeros that cannot be real."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

from hepsl.converters.edits.blinding import empty_regions, expected_regions, fractional_regions
from hepsl.converters.roles import matching
from hepsl.diagnostics import note, warn
from hepsl.errors import InputError, listing
from hepsl.models.blinded import blinded, blinding_note
from hepsl.models.likelihood import Likelihood
from hepsl.readers.edit_options import EditOptions
from hepsl.readers.workspaces.absent_data import with_placeholders
from hepsl.readers.workspaces.workspace import WorkspaceModel


def with_asimov_data_marked(model: Likelihood) -> Likelihood:
    """Marks as blinded the channels that a source has filled with its own expectation. No number changes."""
    known = {*blinded(model), *model.blinding.absent} & set(model.regions())
    names = expected_regions(model, known)
    if not names:
        return model
    note(
        "asimov_data",
        f"the data of {listing(names)} are the model's own expectation, so they are taken for Asimov data",
    )
    hidden = {*blinded(model), *names}
    regions = tuple(name for name in model.regions() if name in hidden)
    return model.replace(blinding=replace(model.blinding, regions=regions))


def with_data_checked(model: Likelihood, options: EditOptions) -> Likelihood:
    """Says which data are not real, and marks those that only look like zeros in place of blinded ones."""
    if text := blinding_note(model):
        note("blinded", text)
    if names := fractional_regions(model, blinded(model)):
        warn(
            "fractional_data",
            f"the counts of {listing(names)} are not whole. Weighted events are not Poisson, and simulated "
            f"ones must not be published as observed: for those, use {_blind_flag(model, names)}",
        )
    are_real = options.real_zeros or (model.origin.options or {}).get("real_zeros")
    names, expected = ([], 0.0) if are_real else empty_regions(model, blinded(model))
    if names:
        warn(
            "zero_data",
            f"no event is observed in {listing(names)}, where {expected:.4g} are expected. If the zeros stand "
            f"for blinded data, even expected limits are wrong: use {_blind_flag(model, names)}. "
            "If they are real, say so with --real-zeros",
        )
    return model.replace(blinding=replace(model.blinding, empty=tuple(names), absent=()))


def require_real_data(model: Likelihood) -> None:
    """Before anything is published."""
    if names := model.blinding.empty:
        raise InputError(
            f"the data of {listing(names)} are all zero under a large expectation, and would be published as "
            "observed",
            advice=f"add {_blind_flag(model, names)}, or --real-zeros if nothing was seen there",
            options=["blind", "real_zeros"],
        )


def to_blind(model: Likelihood, options: EditOptions) -> list[str]:
    """Nothing if the data stay as they are."""
    known = list(model.regions())
    absent = [name for name in model.blinding.absent if name in known]
    if absent and not options.blind:
        note(
            "no_data",
            f"the source has no data for {listing(absent)}, and is read as with {_blind_flag(model, absent)}",
        )
    channels = list(map(model.channel_of, known))
    picked = set(matching(options.blind, list(dict.fromkeys([*known, *channels])), "channel"))
    asked = {name for name, channel in zip(known, channels, strict=True) if picked & {name, channel}}
    hidden = {*asked, *absent, *blinded(model)}
    if options.luminosity is not None:
        if options.blind and len(hidden) < len(known):
            raise InputError(
                "no channel has data at another luminosity, so --luminosity takes no --blind GLOB"
            )
        return known
    if not (asked or absent or options.inject):
        return []
    return [name for name in known if name in hidden] or known


def without_real_data(model: Likelihood, patterns: Sequence[str]) -> Likelihood:
    """A model keeps its workspace, for pyhf and for patches. The hidden counts must leave that too.

    So must those of channels that the model has left out, and that the `patterns` of --blind would have picked.
    """
    rows, counts = model.regions(), model.binned().observations.counts
    data: dict[str, list[float]] = {}
    for name in blinded(model):
        data.setdefault(model.channel_of(name), []).extend(counts[rows[name]].tolist())
    globs = ["*"] if len(blinded(model)) == len(rows) else ",".join(patterns).split(",")
    if isinstance(model, WorkspaceModel):
        source = model.workspace_source
        hidden = replace(source, base=_with_observations(source.base, data, globs))
        # Patchsets are made for the file as it is.
        vars(hidden)["digests"] = source.digests
        workspace = model.workspace and _with_observations(model.workspace, data, ())
        model = model.replace(workspace=workspace, workspace_source=hidden)
    kept = model.outline
    if kept is None or not isinstance(kept.get("outline"), dict):
        return model
    # A patch needs only the places of the observations, and its signal is for the workspace's own luminosity.
    outline, _ = with_placeholders(_with_observations(kept["outline"], dict.fromkeys(data, ()), globs))
    return model.replace(outline={**kept, "outline": outline} if model.origin.luminosity is None else None)


def _blind_flag(model: Likelihood, names: Sequence[str]) -> str:
    if len(names) == len(model.regions()):
        return "--blind"
    return f"--blind '{','.join(names)}'" if len(names) <= 8 else "--blind GLOB"


def _with_observations(
    workspace: dict[str, Any], data: Mapping[str, Sequence[float]], globs: Sequence[str]
) -> dict[str, Any]:
    """With these data, and none for other channels that match a glob. Patches rely on the order."""
    try:
        entries = {entry["name"]: entry.get("data") for entry in workspace.get("observations") or ()}
        for name in (channel["name"] for channel in workspace["channels"]):
            if name in data or any(fnmatchcase(name, glob.strip()) for glob in globs):
                entries[name] = list(data.get(name, ()))
    except (AttributeError, KeyError, TypeError):
        # Only the patched workspace has to be whole.
        entries = {}
    return {**workspace, "observations": [{"name": name, "data": one} for name, one in entries.items()]}
