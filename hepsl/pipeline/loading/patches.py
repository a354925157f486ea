"""Patches on records, which can follow a new signal and nothing else."""

from hepsl.converters.records.scope import OutOfScope
from hepsl.converters.records.signals import with_signal_from
from hepsl.diagnostics import Diagnostic, collecting
from hepsl.errors import InputError, listing
from hepsl.models.binned import BinnedModel
from hepsl.models.likelihood import Likelihood
from hepsl.readers.workspaces.histfactory import choose_measurement
from hepsl.readers.workspaces.outline import require_same_background
from hepsl.readers.workspaces.workspace import WorkspaceModel


def with_patch(record: Likelihood, patched: BinnedModel) -> Likelihood:
    """The record with the signal of a patched workspace, or of its patched outline."""
    if change := background_change(patched):
        raise OutOfScope(change)
    model = with_signal_from(record, patched)
    dropped = sorted(set(record.bins) - set(patched.bins))
    if not dropped or record.origin.training is None:
        return model
    text = f"the patch removes {listing(dropped)}, which the record was made and validated with"
    return model.with_diagnostics([Diagnostic.warning("patch_removes_bins", text)])


def background_change(model: Likelihood) -> str | None:
    """How a workspace's patches do more than add a signal and remove channels, if they do."""
    if isinstance(model, WorkspaceModel) and model.patches:
        source = model.workspace_source
        try:
            with collecting():
                poi = choose_measurement(source.base, source.measurement)["config"]["poi"]
                names = source.background_names or source.modifiers_of_background(poi)
                require_same_background(source.base, model.patched, model.patches, source.measurement, names)
        except InputError as error:
            return str(error)
    return None
