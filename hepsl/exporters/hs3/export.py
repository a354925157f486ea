"""Exports a full model or an SLLS as HS3, and measures by reading it back what that loses."""

from hepsl.diagnostics import collecting, note, report, warn
from hepsl.errors import InputError
from hepsl.exporters.hs3.document import hs3_document
from hepsl.exporters.hs3.readers import check_readers
from hepsl.exporters.loss import export_loss
from hepsl.exporters.protocol import Exported, ExportRequest, ExportSource, Loss
from hepsl.options import Options
from hepsl.readers.hs3.model import hs3_model
from hepsl.writers.documents import encoded

_NEGLIGIBLE = {"observed_limit_error": 1e-3, "expected_limit_error": 1e-3, "max_delta_t": 1e-2}


def export_hs3(request: ExportRequest[Options]) -> Exported:
    """The source is written as it is, unless --forms asks for its SLLS."""
    source = request.source
    if "slls" in request.forms:
        source = request.as_source(request.simplified("slls"))
    elif request.forms or request.model.kind == "sl":
        raise InputError("--to hs3 takes a full model or an SLLS; export an SL with --to pyhf")
    model = source.model
    if model.one_step:
        note(
            "one_step_not_exported",
            "HS3 holds the likelihood, and not the one-step profiling that this model asks for",
        )
    # ROOT's clipping is HistFactory's own, so a full model keeps its plain samples wherever that does no harm.
    unclipped = model.kind == "slls"
    document, loss = hs3_document(model, unclipped=unclipped), _loss(source, unclipped)
    if not unclipped and document != (raised := hs3_document(model, unclipped=True)):
        if _is_negligible(loss):
            note(
                "root_clips_samples",
                "ROOT holds each sample at zero or above, where this model lets it go negative",
            )
        else:
            document, loss, unclipped = raised, _loss(source, True), True
    if unclipped and document != hs3_document(model, unclipped=False):
        note(
            "samples_offset",
            "ROOT would hold some samples at zero; they are written with a formula, "
            "or raised by a constant that a sample named …_offset takes away again",
        )
    if loss and not _is_negligible(loss):
        warn("inexact_export", "the HS3 file does not give this model's limits exactly; see the loss")
    report(check_readers(document))
    return Exported(encoded(document, request.output), loss)


def _loss(source: ExportSource, unclipped: bool) -> Loss:
    # What the reader remarks on is not about the user's source.
    with collecting():
        exported = hs3_model(hs3_document(source.full, unclipped=unclipped))
    return export_loss(source.reference, exported)


def _is_negligible(loss: Loss) -> bool:
    return bool(loss) and all(
        (error := loss[key]) is not None and abs(error) <= most for key, most in _NEGLIGIBLE.items()
    )
