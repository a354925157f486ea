"""Exports a record for another program."""

from pathlib import Path
from typing import Any

from hepsl.converters.records.flatten import FlatRecord
from hepsl.errors import InputError
from hepsl.formats.atomic import write_file
from hepsl.messages import note
from hepsl.models.blinded import name_if_blinded
from hepsl.pipeline.analysis import Analysis
from hepsl.pipeline.job import Job
from hepsl.pipeline.options import FORMS, ExportOptions, ReleaseOptions
from hepsl.pipeline.records.export_loss import anchor_of, export_loss
from hepsl.pipeline.records.pyhf_export import export_pyhf
from hepsl.pipeline.records.recasting_export import PROGRAMS, export_recasting
from hepsl.readers.options import ReadOptions
from hepsl.writers.documents import encoded
from hepsl.writers.fastprof import as_fastprof_sees_it, exportable, fastprof_document


def export(source: Analysis, target: str, output: Path) -> tuple[tuple[str, ...], dict[str, Any]]:
    """The files written, and the loss. For pyhf and fastprof a full model is converted first:
    to an SLLS, unless --forms says sl."""
    record = source.model
    if target in PROGRAMS:
        return export_recasting(source, target, output)
    if record.kind not in FORMS:
        record = source.converted(source.job.options(ReleaseOptions).forms[-1])
        note(f"the source was converted to an {record.kind.upper()} first; the loss is measured against that")
    analysis = Analysis(Job(record, {}))
    if target == "pyhf":
        return export_pyhf(analysis, source.job.options(ReadOptions), output)
    if not analysis.has_signal:
        raise InputError("a fastprof model needs a signal; give one with --signal or --patch")
    x, reach = anchor_of(analysis.reference)
    flat = exportable(FlatRecord.about(analysis.full, x))
    loss = export_loss(analysis.reference, as_fastprof_sees_it(flat))
    document = fastprof_document(flat, source.job.options(ExportOptions).dialect, reach)
    name_if_blinded(document["model"], record)
    write_file(output, encoded(document, output))
    return (str(output),), loss
