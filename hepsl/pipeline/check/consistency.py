"""A submission of ours states each likelihood several times: in tables, and as a record. They must agree."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from hepsl.diagnostics import collecting
from hepsl.errors import InputError
from hepsl.formats import summary_labels
from hepsl.formats import table_labels as labels
from hepsl.formats.documents import parse_document
from hepsl.formats.files import File, Folder
from hepsl.models.arrays import Array
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.sl_record import SLRecord
from hepsl.pipeline.check.findings import of_diagnostics
from hepsl.readers.options import ReadOptions
from hepsl.readers.own_formats import summary_tables
from hepsl.readers.own_formats.records import read_sl
from hepsl.readers.tables import headers
from hepsl.readers.tables.assemble.own_record import attached_files, differences
from hepsl.readers.tables.likelihood import TableSource
from hepsl.readers.tables.matrix import is_matrix, matrix_of
from hepsl.readers.tables.parse.own_layout import is_current
from hepsl.readers.tables.roles.finder import Roles
from hepsl.readers.tables.roles.own_tables import has_form, is_own
from hepsl.readers.tables.series import series_of
from hepsl.readers.tables.table import Piece, Table, numeric_pieces
from hepsl.validation.check_result import Finding

_FIELDS = {
    headers.OBSERVED: "observed",
    headers.BACKGROUND: "m1",
    headers.SIGNAL: "signal",
    headers.THIRD_MOMENT: "m3",
}
_TOLERANCE = 1e-5
_OF_ROUNDED_SOURCES = 2e-4


def measurement_findings(tables: Sequence[Table], opened: File | Folder) -> Iterator[Finding]:
    """On each measurement of ours. The other checks need not see a table that has a `summary_tables.content_of`."""
    for name, own in summary_tables.measurement_sets(tables).items():
        place = own[summary_labels.VALUES].place
        try:
            with collecting() as reported:
                summary = summary_tables.summary_of_tables(own).summary
            others = {file.name: one.summary for file, one in summary_tables.attached_summaries(opened, name)}
            covariance = own.get(summary_labels.COVARIANCE)
            stated = (
                None if covariance is None else summary_tables.ordered_matrix(covariance, len(summary.names))
            )
        except InputError as error:
            yield Finding("error", "likelihood", place, str(error))
            continue
        yield from of_diagnostics("warning", "likelihood", place, reported)
        if covariance is not None and stated is not None:
            unscaled = stated / np.outer(summary.references, summary.references)
            others[covariance.place] = replace(summary, covariance=unscaled, sources=())
        for where, other in others.items():
            for text in summary_tables.differences(summary, other):
                yield Finding("error", "consistency", where, f"differs from the other tables: {text}")


def several_own(tables: Sequence[Table]) -> list[Table]:
    """An error-source table of each likelihood, if there are several."""
    found = {_name(table): table for table in tables if has_form(table, labels.ERROR_SOURCES)}
    return list(found.values()) if len(found) > 1 else []


def findings_of_each(
    named: Sequence[Table], tables: Sequence[Table], opened: File | Folder
) -> Iterator[Finding]:
    for table in named:
        source = TableSource([opened], ReadOptions(table=(table.name,)))
        try:
            record = SLModel(source.read().record).record
        except InputError as error:
            yield Finding("error", "likelihood", table.place, str(error))
        else:
            yield from consistency_findings(record, source.roles or Roles(), tables, opened)


def consistency_findings(
    record: SLRecord, roles: Roles, tables: Sequence[Table], opened: File | Folder
) -> Iterator[Finding]:
    if not roles.background or any(not is_own(piece, labels.ERROR_SOURCES) for piece in roles.pieces()):
        return
    first = roles.background[0]
    tables = [table for table in tables if _name(table) == _name(first.table)]
    if sum(has_form(table, labels.ERROR_SOURCES) for table in tables) != len(roles.background):
        return
    for place, field, values in _moment_tables(tables):
        yield from _differences(record, field, values, place)
    for file in attached_files(opened, first) if isinstance(opened, Folder) else ():
        yield from _against_attached(record, first, file)


def _name(table: Table) -> str | None:
    return table.columns[0].qualifier(labels.SET) if table.columns else None


def _moment_tables(tables: Sequence[Table]) -> Iterator[tuple[str, str, Array]]:
    for table in tables:
        is_total = has_form(table, labels.MOMENTS)
        if is_total and is_matrix(table):
            yield table.place, "m2", matrix_of(table, "covariance").values
        elif (is_total or has_form(table, labels.SYMMETRIC)) and not is_matrix(table):
            for piece in numeric_pieces([table]):
                field = _FIELDS.get(headers.role(piece.column.name) or "")
                if field and (is_total or field != "m1"):
                    yield str(piece), field, series_of([piece]).values


def _against_attached(record: SLRecord, background: Piece, file: File) -> Iterator[Finding]:
    attached = read_sl(parse_document(file))
    if is_current(background.column):
        yield from (
            Finding("error", "consistency", file.name, text) for text in differences(record, attached)
        )
        return
    for field in ("m2", *_FIELDS.values()):
        if (values := getattr(attached.record, field)) is not None:
            yield from _differences(record, field, values, file.name)


def _differences(record: SLRecord, field: str, values: Array, place: str) -> Iterator[Finding]:
    sigma = np.sqrt(np.diag(record.m2))
    ours = getattr(record, field)
    ours = np.zeros(len(sigma)) if ours is None else ours
    if ours.shape != values.shape:
        yield Finding(
            "error", "bins", place, f"has {len(values)} bins, and the error-source table has {len(ours)}"
        )
        return
    most = {"m2": _OF_ROUNDED_SOURCES * np.outer(sigma, sigma), "m3": _OF_ROUNDED_SOURCES * sigma**3}
    # Each of two roundings of a signal to five digits may be off by 5e-5.
    differs = ~(
        np.abs(ours - values) <= most.get(field, _TOLERANCE * (10 if field == "signal" else 1) * np.abs(ours))
    )
    if differs.any():
        at = tuple(np.argwhere(differs)[0])
        yield Finding(
            "error",
            "consistency",
            f"{place}, {field} of {', '.join(record.bins[index] for index in at)}",
            f"{values[at]:.8g} disagrees with the error-source table, which gives {ours[at]:.8g}",
        )
