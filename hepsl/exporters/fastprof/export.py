"""Expands a record to first order for fastprof, and measures what that loses."""

from typing import Any

from hepsl.converters.records.flatten import FlatRecord
from hepsl.errors import InputError
from hepsl.exporters.fastprof.document import as_fastprof_sees_it, exportable, fastprof_document
from hepsl.exporters.loss import expansion_point, export_loss, record_source
from hepsl.exporters.protocol import Exported, ExportRequest
from hepsl.models.blinded import name_if_blinded
from hepsl.writers.documents import encoded


def export_fastprof(request: ExportRequest[Any], dialect: str) -> Exported:
    """One file with the model and its data. `dialect` is "pypi" or "head"."""
    source = record_source(request)
    if not source.has_signal:
        raise InputError("a fastprof model needs a signal; give one with --signal or --patch")
    x, poi_bound = expansion_point(source.reference)
    flat = exportable(FlatRecord.about(source.full, x))
    loss = export_loss(source.reference, as_fastprof_sees_it(flat))
    document = fastprof_document(flat, dialect, poi_bound)
    name_if_blinded(document["model"], source.model)
    return Exported(encoded(document, request.output), loss)
