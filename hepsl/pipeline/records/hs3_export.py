"""Exports a full model or an SLLS as HS3, and measures by reading it back what that loses."""

from pathlib import Path
from typing import Any

from hepsl.errors import InputError
from hepsl.formats.atomic import write_file
from hepsl.messages import collecting_notes, note, warn
from hepsl.pipeline.analysis import Analysis
from hepsl.pipeline.job import Job
from hepsl.pipeline.options import ReleaseOptions
from hepsl.pipeline.records.export_loss import export_loss
from hepsl.readers.hs3.model import hs3_model
from hepsl.writers.documents import encoded
from hepsl.writers.hs3 import hs3_document

_NEGLIGIBLE = {"observed_limit_error": 1e-3, "expected_limit_error": 1e-3, "max_delta_t": 1e-2}


def export_hs3(source: Analysis, output: Path) -> tuple[tuple[str, ...], dict[str, Any]]:
    """The file written, and the loss. The source is written as it is, unless --forms asks for its SLLS."""
    analysis, options = source, source.job.options(ReleaseOptions)
    if "forms" in options.changed() and "slls" in options.forms:
        analysis = Analysis(Job(source.converted("slls"), {}))
    elif source.model.kind == "sl" or "forms" in options.changed():
        raise InputError("--to hs3 takes a full model or an SLLS; export an SL with --to pyhf")
    model = analysis.model
    if model.one_step:
        note("HS3 holds the likelihood, and not the one-step profiling that this model asks for")
    # ROOT's clipping is HistFactory's own, so a full model keeps its plain samples wherever that does no harm.
    unclipped = model.kind == "slls"
    document, loss = hs3_document(model, unclipped=unclipped), _loss(analysis, unclipped)
    if not unclipped and document != (raised := hs3_document(model, unclipped=True)):
        if _is_negligible(loss):
            note("ROOT holds each sample at zero or above, where this model lets it go negative")
        else:
            document, loss, unclipped = raised, _loss(analysis, True), True
    if unclipped and document != hs3_document(model, unclipped=False):
        note(
            "ROOT would hold some samples at zero; they are written with a formula, "
            "or raised by a constant that a sample named …_offset takes away again"
        )
    if loss and not _is_negligible(loss):
        warn("the HS3 file does not give this model's limits exactly; see the loss")
    write_file(output, encoded(document, output))
    return (str(output),), loss


def _loss(analysis: Analysis, unclipped: bool) -> dict[str, Any]:
    with collecting_notes():
        exported = hs3_model(hs3_document(analysis.full, unclipped=unclipped))
    return export_loss(analysis.reference, exported)


def _is_negligible(loss: dict[str, Any]) -> bool:
    return bool(loss) and all(
        loss[key] is not None and abs(loss[key]) <= most for key, most in _NEGLIGIBLE.items()
    )
