"""A measurement's summary, from the tables that hepsl writes of it."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from hepsl.diagnostics import note, warn
from hepsl.errors import InputError, listing
from hepsl.formats import summary_labels as words
from hepsl.formats import table_labels as labels
from hepsl.formats.documents import parse_document
from hepsl.formats.fields import naming
from hepsl.formats.files import File, Folder
from hepsl.formats.submission_files import submission_member
from hepsl.models.arrays import Array
from hepsl.models.blinding import Blinding
from hepsl.models.pull_curve import Z_99
from hepsl.models.simplified.summary import SummaryModel
from hepsl.models.simplified.summary_record import Quantity, SourceShifts, Summary
from hepsl.readers.options import ReadOptions
from hepsl.readers.own_formats.summary import read_summary
from hepsl.readers.tables.cells import is_missing, value_of
from hepsl.readers.tables.matrix import CORRELATION, COVARIANCE, matrix_of
from hepsl.readers.tables.table import Column, Entry, Table

RECORD_FILE = "measurement.json"
_ROUNDING = 1e-3
"""Of an error: some times more than the writer lets rounding do."""


def summary_in(entries: Sequence[Entry], opened: File | Folder, options: ReadOptions) -> SummaryModel | None:
    """None unless the source has a measurement of ours, and the options leave the reading to us.

    The attached record, which also says how it was validated, is taken if the tables agree with it.
    """
    given = options.changed().keys()
    chosen = {entry.table for entry in entries if {entry.name, *entry.aliases} & set(options.table)}
    if given & {"signal", "patch", "observed", "background", "covariance", "skip_bin", "error_label"}:
        return None
    # Names spare reading every table of another's submission.
    likely = [entry for entry in entries if "measure" in entry.name.lower() or len(entries) <= 5]
    sets = measurement_sets([*_readable(likely), *chosen])
    if options.table:
        sets = {name: tables for name, tables in sets.items() if chosen and chosen <= set(tables.values())}
    if len(sets) > 1:
        names = listing(repr(next(iter(tables.values())).name) for tables in sets.values())
        raise InputError(
            "there are several measurements", advice=f"pick one with --table: {names}", options=["table"]
        )
    if not sets:
        return None
    ((name, tables),) = sets.items()
    model = summary_of_tables(tables)
    members = opened.members if isinstance(opened, Folder) else ()
    if others := [one for one in members if one.endswith(("sl.json", "slls.json"))]:
        text = f"the measurement's summary is read; --member {' or '.join(others)} reads a likelihood of its bins"
        note("other_likelihood", f"{opened.name}: {text}")
    for file, attached in attached_summaries(opened, name):
        difference = next(differences(model.summary, attached.summary), None)
        if difference is None:
            return attached
        warn(
            "attached_record_unused",
            f"only the tables are read, since {file.name} differs from them: {difference}",
        )
    return model


def content_of(table: Table) -> str | None:
    """Which table of a measurement of ours it is, if any."""
    return table.columns[0].qualifier(words.CONTENT) if table.columns else None


def measurement_sets(tables: Sequence[Table]) -> dict[str | None, dict[str, Table]]:
    """By the likelihood's name, its tables by their content."""
    known = (words.VALUES, words.SOURCES, words.CORRELATIONS, words.COVARIANCE, words.PARAMETERS)
    sets: dict[str | None, dict[str, Table]] = {}
    for table in tables:
        if (content := content_of(table)) in known:
            sets.setdefault(table.columns[0].qualifier(labels.SET), {})[str(content)] = table
    return {name: found for name, found in sets.items() if words.VALUES in found}


def summary_of_tables(tables: dict[str, Table]) -> SummaryModel:
    """From one of `measurement_sets`."""
    table = tables[words.VALUES]
    for other in (tables.get(words.PARAMETERS), tables.get(words.SOURCES)):
        if other and other.keys != table.keys:
            raise InputError(f"{other.place} does not have the rows of {table.place}, in their order")
    if words.PARAMETERS not in tables:
        warn(
            "incomplete_submission",
            f"{table.place} is read without the table of its parameters, so the likelihood has the units of the "
            "values, no bounds and no 99% intervals; give the whole submission, or its measurement.json",
        )
    details = _Details(tables.get(words.PARAMETERS))
    with naming(table.place):
        quantities = tuple(details.quantity(table, row) for row in range(len(table)))
        scale = np.array([one.reference or 1.0 for one in quantities])
        measured = table.columns[0]
        minus, plus = _total_errors(measured)
        stated, minus_99, plus_99 = (
            details.numbers(key) for key in (words.ERROR, words.MINUS_99, words.PLUS_99)
        )
        errors = ((minus + plus) / 2 if stated is None else stated) / scale
        is_gaussian = (
            minus_99 is None and np.array_equal(minus, plus) and np.array_equal(plus / scale, errors)
        )
        header = measured.name.removesuffix(f" [{quantities[0].units}]")
        summary = Summary(
            quantities=quantities,
            values=np.array([value_of(cell) for cell in measured.cells], dtype=float) / scale,
            covariance=_correlation(tables) * np.outer(errors, errors),
            minus=None if is_gaussian else minus / scale,
            plus=None if is_gaussian else plus / scale,
            minus_99=None if minus_99 is None else minus_99 / scale,
            plus_99=None if plus_99 is None else plus_99 / scale,
            sources=_sources(tables[words.SOURCES].columns[0], scale) if words.SOURCES in tables else (),
            axes=tuple(axis.name for axis in table.axes if quantities[0].edges),
            observable=None if header == words.OBSERVABLE else header,
        )
        model = SummaryModel(summary)
    is_blinded = measured.qualifier(words.DATA) == words.ASIMOV
    return model.replace(blinding=Blinding(tuple(model.regions()))) if is_blinded else model


def ordered_matrix(table: Table, size: int) -> Array:
    """The writer's edges ascend in the order of the values, wherever the cells stand."""
    matrix = matrix_of(table, CORRELATION if content_of(table) == words.CORRELATIONS else COVARIANCE)
    if len(matrix.values) != size:
        raise InputError(f"{table.place} is about {len(matrix.values)} values, and {size} are measured")
    order = np.argsort([key[0].centre() or 0.0 for key in matrix.rows.keys], kind="stable")
    return matrix.values[np.ix_(order, order)]


def attached_summaries(opened: File | Folder, name: str | None) -> Iterator[tuple[File, SummaryModel]]:
    """The records beside submission.yaml whose prefix is the likelihood's name."""
    if not isinstance(opened, Folder):
        return
    home = (submission_member(opened) or "").rpartition("/")[0]
    for member in opened.members:
        folder, _, base = member.rpartition("/")
        prefix = _letters(base.removesuffix(RECORD_FILE))
        if folder == home and base.endswith(RECORD_FILE) and prefix == _letters(name or ""):
            file = opened.open(member)
            if isinstance(file, File):
                with naming(file.name):
                    attached = read_summary(parse_document(file))
                yield file, attached


def differences(tables: Summary, record: Summary) -> Iterator[str]:
    """What the tables say otherwise than the record, by more than their rounding."""
    if tables.names != record.names:
        yield "they have other parameters"
        return
    pairs = {
        "value": (tables.values, record.values),
        "interval": (_interval_errors(tables), _interval_errors(record)),
        "Gaussian error": (tables.errors, record.errors),
        "correlation": (tables.correlation * record.errors, record.correlation * record.errors),
        "reference": (tables.references / record.references * record.errors, record.errors),
    }
    if tables.sources and record.sources:
        pairs["statistical error"] = tuple(
            np.diag(one.statistical) / record.errors for one in (tables, record)
        )
    for what, (ours, theirs) in pairs.items():
        differs = np.atleast_2d(np.abs(ours - theirs) > _ROUNDING * record.errors).any(axis=0)
        if differs.any():
            yield f"the {what} of {listing(np.array(record.names)[differs].tolist())} is not the same"


def _interval_errors(summary: Summary) -> Array:
    return np.outer([Z_99, 1, 1, Z_99], summary.errors) if summary.knots is None else summary.knots.T


class _Details:
    """The table of parameters, which may be missing, or lack any column."""

    def __init__(self, table: Table | None) -> None:
        self._columns = {one.name.partition(" [")[0]: one.cells for one in (table.columns if table else ())}

    def numbers(self, name: str) -> Array | None:
        cells = self._columns.get(name)
        return None if cells is None else np.array([value_of(cell) for cell in cells], dtype=float)

    def quantity(self, values: Table, row: int) -> Quantity:
        def text(name: str) -> str | None:
            cell = self._columns[name][row] if name in self._columns else None
            return None if is_missing(cell) else str(cell)

        def parameter(name: str) -> float | None:
            found = value_of(text(name))
            return None if found is None else found / (reference or 1.0)

        key, reference = values.keys[row], value_of(text(words.REFERENCE))
        # One label among others may read like a range.
        is_binned = all(one.low is not None for axis in values.axes for one in axis.coordinates)
        lower, upper = parameter(words.LOWER), parameter(words.UPPER)
        return Quantity(
            name=text(words.NAME) or " / ".join(coordinate.text for coordinate in key),
            label=text(words.LABEL),
            edges=tuple(
                (one.low, one.high)
                for one in key
                if is_binned and one.low is not None and one.high is not None
            ),
            units=text(words.UNITS),
            reference=reference,
            predicted=parameter(words.PREDICTION),
            lower=-np.inf if lower is None else lower,
            upper=np.inf if upper is None else upper,
        )


def _total_errors(measured: Column) -> tuple[Array, Array]:
    """Downwards and upwards."""
    totals = []
    for row in range(len(measured.cells)):
        total = next((one for one in measured.errors.get(row, ()) if one.label == words.TOTAL), None)
        if total is None:
            raise InputError(f"row {row + 1} has no error labelled '{words.TOTAL}'")
        totals.append(total)
    sides = [[value_of(one.plus if one.symmetric else one.minus), value_of(one.plus)] for one in totals]
    minus, plus = np.abs(np.array(sides, dtype=float)).T
    return minus, plus


def _correlation(tables: dict[str, Table]) -> Array:
    size, table = len(tables[words.VALUES]), tables.get(words.CORRELATIONS) or tables.get(words.COVARIANCE)
    if table is None:
        if size > 1:
            raise InputError("the table of its correlations is missing; give the whole submission")
        return np.ones((1, 1))
    matrix = ordered_matrix(table, size)
    sigma = np.sqrt(np.abs(np.diag(matrix)))
    return matrix / np.outer(sigma, sigma)


def _sources(measured: Column, scale: Array) -> tuple[SourceShifts, ...]:
    shifts: dict[str, Array] = {}
    for row, errors in measured.errors.items():
        for error in (one for one in errors if labels.NUISANCE in one.label):
            shifts.setdefault(error.label, np.zeros(len(scale)))[row] = value_of(error.plus) or 0.0
    parts = {label: label.partition(labels.NUISANCE) for label in shifts}
    return tuple(
        SourceShifts(name, shifts[label] / scale, tuple(start.split(labels.GROUP)[1:]))
        for label, (start, _, name) in parts.items()
    )


def _readable(entries: Sequence[Entry]) -> Iterator[Table]:
    for entry in entries:
        # Whoever needs a faulty table will meet the error again.
        with suppress(InputError):
            yield entry.table


def _letters(text: str) -> str:
    return "".join(filter(str.isalnum, text.lower().encode("ascii", "ignore").decode()))
