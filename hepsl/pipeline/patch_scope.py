"""Patches on records, which can follow a new signal and nothing else."""

from collections.abc import Collection
from typing import Any

from hepsl.converters.records.scope import OutOfScope
from hepsl.converters.records.signals import with_signal_from
from hepsl.errors import InputError, listing
from hepsl.messages import collecting_notes, warn
from hepsl.models.background import background_spec
from hepsl.models.binned import BinnedModel
from hepsl.models.likelihood import Likelihood
from hepsl.models.simplified.sl import SLModel
from hepsl.readers.workspaces.histfactory import choose_measurement
from hepsl.readers.workspaces.workspace import WorkspaceModel, donor


def with_patch(record: Likelihood, patched: BinnedModel) -> Likelihood:
    """The record with the signal of a patched workspace, or of its patched outline."""
    if isinstance(patched, WorkspaceModel):
        _require_signal_only(patched, _background_names(record))
    dropped = sorted(set(record.bins) - set(patched.bins))
    if dropped and "training" in record.provenance:
        warn(f"the patch removes {listing(dropped)}, which the record was made and validated with")
    return with_signal_from(record, patched)


def alters_background(model: Likelihood) -> bool:
    """Whether a workspace's patches do more than add a signal and remove channels."""
    if not isinstance(model, WorkspaceModel) or not model.patches:
        return False
    try:
        _require_signal_only(model, [parameter.name for parameter in background_spec(model.spec).parameters])
    except OutOfScope:
        return True
    return False


def _background_names(record: Likelihood) -> Collection[str] | None:
    """None for an SL that does not know them."""
    if isinstance(record, SLModel):
        response = record.record.response
        return (*response.parameters, *response.free) if response else None
    assert isinstance(record, BinnedModel)
    return [parameter.name for parameter in background_spec(record.spec).parameters]


def _require_signal_only(patched: WorkspaceModel, background: Collection[str] | None) -> None:
    source = patched.workspace_source
    with collecting_notes():
        try:
            whole = donor(source, patched.patches)
        except InputError as error:
            raise OutOfScope(str(error)) from None
        before, after = (
            _settings(workspace, source.measurement)
            for workspace in (source.base, patched.workspace or source.base)
        )
    changed = {name for name in {*before, *after} if before.get(name) != after.get(name)} - set(
        whole.spec.pois
    )
    if background is None:
        own = {
            name
            for _, sample in whole.spec.samples()
            if whole.spec.is_signal(sample)
            for name in sample.names()
        }
        touched = changed - _modifier_names(own)
    else:
        touched = changed & _modifier_names(background)
    if touched:
        raise OutOfScope(
            f"the patch changes the measurement's settings of {listing(sorted(touched))}, which belong to the "
            "background and which a record cannot follow; apply it to the workspace"
        )


def _settings(workspace: Any, measurement: str | None) -> dict[str, Any]:
    return {
        entry["name"]: entry for entry in choose_measurement(workspace, measurement)["config"]["parameters"]
    }


def _modifier_names(parameters: Collection[str]) -> set[str]:
    return {*parameters, *(name.rpartition("[")[0] for name in parameters)}
