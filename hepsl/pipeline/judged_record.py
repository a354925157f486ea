"""What the validations of a search and of a measurement both ask of a record, and of its full model."""

from typing import Any

from hepsl.diagnostics import Diagnostic
from hepsl.errors import listing
from hepsl.models.likelihood import Likelihood
from hepsl.models.simplified.sl import SLModel
from hepsl.readers.workspaces.histfactory import choose_measurement
from hepsl.readers.workspaces.workspace import WorkspaceModel
from hepsl.validation.pyhf_model import PyhfModel, too_large_for_pyhf

_CONVERSION = ("method", "reason", "tried", "tuning", "exact", "variations", "training")


def pyhf_model_of(full: Likelihood) -> PyhfModel | str:
    """Or the reason why there is none."""
    if not isinstance(full, WorkspaceModel):
        return "the full model is not a pyhf workspace"
    workspace = full.workspace
    if workspace is None:
        return "pyhf cannot express the model as it was read and changed by the options"
    if too_large_for_pyhf(workspace):
        return "the model is too large for pyhf's dense arrays"
    try:
        return PyhfModel(
            workspace, choose_measurement(workspace, full.workspace_source.measurement), full, full.rows
        )
    except _pyhf_errors() as error:
        return f"pyhf does not accept this workspace ({str(error) or type(error).__name__})"


def negative_means(record: Likelihood | None, source: Likelihood) -> list[str]:
    """Other programs take m1 for a number of events. A source that is an SL keeps the numbers that it came with."""
    if not isinstance(record, SLModel) or source.kind == "sl" or record.observations.gaussian:
        return []
    negative = [name for name, mean in zip(record.bins, record.record.m1.tolist(), strict=True) if mean < 0]
    return [f"the mean background m1 is negative in {listing(negative)}"] if negative else []


def conversion_of(record: Likelihood | None) -> dict[str, Any]:
    provenance = record.origin.to_dict() if record else {}
    found = {key: provenance[key] for key in _CONVERSION if key in provenance}
    # Only version 1 records were tuned, but programs may read these keys of any.
    return {"tried": [], "tuning": {}} | found if found else found


def stored_diagnostics(record: Likelihood) -> list[Diagnostic]:
    """What was found when the record was made. Before release 1.2, records kept only the texts."""
    stored = record.origin.diagnostics
    if stored is None:
        return [Diagnostic.of_note("uncoded", text) for text in record.origin.notes or ()]
    return [
        Diagnostic(
            one.get("code", "uncoded"),
            "warning" if one.get("level") == "warning" else "note",
            one.get("text", ""),
        )
        for one in stored
    ]


def _pyhf_errors() -> tuple[type[Exception], ...]:
    from pyhf import exceptions

    return AssertionError, exceptions.InvalidModel, exceptions.InvalidModifier, exceptions.InvalidNameReuse
