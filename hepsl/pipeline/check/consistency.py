"""A submission of ours states its SL three times: as error sources, as moments, and as a record. They must agree."""

from collections.abc import Iterator, Sequence

import numpy as np

from hepsl.formats import table_labels
from hepsl.formats.documents import parse_document
from hepsl.formats.files import File, Folder
from hepsl.formats.submission_files import submission_member
from hepsl.models.arrays import Array
from hepsl.models.simplified.sl_record import SLRecord
from hepsl.readers.records import read_sl
from hepsl.readers.tables import headers
from hepsl.readers.tables.matrices.matrix import is_matrix, matrix_of
from hepsl.readers.tables.roles.finder import Roles
from hepsl.readers.tables.roles.own_tables import has_form, is_own
from hepsl.readers.tables.series import series_of
from hepsl.readers.tables.table import Table, numeric_pieces
from hepsl.validation.check_result import Finding

_FIELDS = {
    headers.OBSERVED: "observed",
    headers.BACKGROUND: "m1",
    headers.SIGNAL: "signal",
    headers.THIRD_MOMENT: "m3",
}
_TOLERANCE = 1e-5


def consistency_findings(
    record: SLRecord, roles: Roles, tables: Sequence[Table], opened: File | Folder
) -> Iterator[Finding]:
    if not roles.background or not is_own(roles.background[0], table_labels.ERROR_SOURCES):
        return
    is_alone = {t for t in tables if has_form(t, table_labels.ERROR_SOURCES)} == {
        p.table for p in roles.background
    }
    if not is_alone or any(not is_own(piece, table_labels.ERROR_SOURCES) for piece in roles.pieces()):
        return
    for place, field, values in _other_statements(tables, opened):
        yield from _differences(record, field, values, place)


def _other_statements(tables: Sequence[Table], opened: File | Folder) -> Iterator[tuple[str, str, Array]]:
    for table in (table for table in tables if has_form(table, table_labels.MOMENTS)):
        if is_matrix(table):
            yield table.place, "m2", matrix_of(table, "covariance").values
            continue
        for piece in numeric_pieces([table]):
            field = _FIELDS.get(headers.role(piece.column.name) or "")
            if field:
                yield str(piece), field, series_of([piece]).values
    if isinstance(opened, Folder):
        home = (submission_member(opened) or "").rpartition("/")[0]
        for name in opened.members:
            is_attached = name.rpartition("/")[0] == home and name.endswith("sl.json")
            file = opened.open(name) if is_attached else None
            if isinstance(file, File):
                attached = read_sl(parse_document(file)).record
                for field in ("m2", *_FIELDS.values()):
                    if getattr(attached, field) is not None:
                        yield file.name, field, getattr(attached, field)


def _differences(record: SLRecord, field: str, values: Array, place: str) -> Iterator[Finding]:
    sigma = np.sqrt(np.diag(record.m2))
    ours = getattr(record, field)
    ours = np.zeros(len(sigma)) if ours is None else ours
    if ours.shape != values.shape:
        yield Finding(
            "error", "bins", place, f"has {len(values)} bins, and the error-source table has {len(ours)}"
        )
        return
    scale = {"m2": np.outer(sigma, sigma), "m3": sigma**3}.get(field, np.abs(ours))
    differs = ~(np.abs(ours - values) <= _TOLERANCE * scale)
    if differs.any():
        at = tuple(np.argwhere(differs)[0])
        yield Finding(
            "error",
            "consistency",
            f"{place}, {field} of {', '.join(record.bins[index] for index in at)}",
            f"{values[at]:.8g} disagrees with the error-source table, which gives {ours[at]:.8g}",
        )
