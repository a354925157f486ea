"""Completes an SL from the other tables of our own submission, and from the record attached to it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from hepsl.diagnostics import note, warn
from hepsl.errors import InputError, listing
from hepsl.formats import table_labels as labels
from hepsl.formats.documents import parse_document
from hepsl.formats.fields import naming
from hepsl.formats.files import File, Folder
from hepsl.formats.submission_files import submission_member
from hepsl.models.arrays import Array
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.sl_record import (
    SIGNAL_INTERPOLATIONS,
    ControlRegions,
    Nuisance,
    SLRecord,
    SymmetricMoments,
)
from hepsl.readers.own_formats.records import read_sl
from hepsl.readers.tables import headers
from hepsl.readers.tables.matrix import is_matrix, matrix_of
from hepsl.readers.tables.roles.finder import Roles
from hepsl.readers.tables.roles.own_tables import companions, completed_by, is_own
from hepsl.readers.tables.series import Series, series_of
from hepsl.readers.tables.table import Entry, Piece, Table

_ROUNDING = 4e-4
"""Of a number's scale: a little more than the writer lets rounding do."""


def completed(
    record: SLRecord, background: Piece, signal: Sequence[Piece], entries: Sequence[Entry]
) -> SLRecord:
    """`record` is the background of the error-source table, and `signal` that table's own."""
    tables = companions(entries, background, labels.CONTROL_REGIONS)
    leaked = None
    if tables and record.control:
        control, leaked = _control(record.control, tables[0])
        record = replace(record, control=control)
    if signal:
        record = _with_signal(record, series_of(signal), leaked)
    return replace(record, symmetric=_symmetric(record, companions(entries, background, labels.SYMMETRIC)))


def attached_record(record: SLRecord, background: Piece, folder: Folder, with_signal: bool) -> SLModel | None:
    """The submission's sl.json, if the tables say the same."""
    files = attached_files(folder, background)
    for file in files:
        try:
            with naming(file.name):
                model = read_sl(parse_document(file))
        except InputError as error:
            warn("attached_record_unused", f"only the tables are read: {error}")
            continue
        found = next(differences(record, model, with_signal), None)
        if found is None:
            return model
        if len(files) == 1:
            warn(
                "attached_record_unused",
                f"only the tables are read, since {file.name} differs from them: {found}",
            )
    return None


def attached_files(folder: Folder, background: Piece) -> list[File]:
    """Those that may be the record of this likelihood, whose name is a prefix of the file's."""
    home = (submission_member(folder) or "").rpartition("/")[0]
    prefix = _letters(background.column.qualifier(labels.SET) or "")
    opened = (
        folder.open(name)
        for name in folder.members
        if name.rpartition("/")[0] == home
        and name.endswith("sl.json")
        and _letters(name.rpartition("/")[2].removesuffix("sl.json")) in (prefix, prefix or "table")
    )
    return [file for file in opened if isinstance(file, File)]


def tell_missing(record: SLRecord, roles: Roles, is_own_signal: bool) -> None:
    """What our tables say that the likelihood has, and that was not read."""
    if not roles.background:
        return
    first = roles.background[0]
    place, beyond = first.table.place, completed_by(first)
    whole = "give the whole submission, or its sl.json"
    if is_own(first, labels.ERROR_SOURCES):
        if labels.CONTROL_REGIONS in beyond and (record.control is None or record.control.expected is None):
            warn(
                "incomplete_submission",
                f"{place} is read without its control-region table, so a signal's yields in control regions are "
                f"taken through the transfer factors alone, however large they are; {whole}",
            )
        if labels.ATTACHED_RECORD in beyond:
            problem = (
                f"{place} is read without the attached record, which alone says how a signal's uncertainties "
                f"correlate with the background, and what was validated. A signal with uncertainties gets another "
                f"limit here; {whole}"
            )
            if is_own_signal and any(one.signal is not None for one in record.nuisances):
                warn("incomplete_submission", problem)
            else:
                note("incomplete_submission", problem)
    leaks = record.control is not None and record.control.signal is not None
    is_of_table = is_own_signal and record.signal is not None
    lacking = {
        labels.THIRD_MOMENTS: record.m3 is None or not record.m3.any(),
        labels.SIGNAL_ERRORS: is_of_table,
        labels.CONTROL_SIGNAL: is_of_table and not leaks,
        labels.ERROR_SOURCES: True,
    }
    if lost := [name for name in beyond if lacking.get(name)]:
        advice = "; without third moments, use the symmetric tables" * (labels.THIRD_MOMENTS in lost)
        warn(
            "incomplete_submission",
            f"{place} is read without the likelihood's {listing(lost)}, so limits differ; {whole}{advice}",
        )
    form = first.column.qualifier(labels.LIKELIHOOD)
    others = [matrix.table for matrix in roles.matrices] + [piece.table for piece in roles.third_moment]
    for table in others:
        if {form, table.columns[0].qualifier(labels.LIKELIHOOD)} == {labels.MOMENTS, labels.SYMMETRIC}:
            warn(
                "tables_of_different_fits",
                f"{place} and {table.place} belong to two different fits, and do not go together",
            )


def differences(tables: SLRecord, attached: SLModel, with_signal: bool = True) -> Iterator[str]:
    """Between what the tables state and the attached record, beyond rounding."""
    other = attached.record
    if len(tables.bins) != len(other.bins):
        yield f"it has {len(other.bins)} bins, and the tables have {len(tables.bins)}"
        return
    # The site's YAML turns a name like 200-300 into edges.
    if renamed := [a for a, b in zip(other.bins, tables.bins, strict=True) if _letters(a) != _letters(b)]:
        yield f"the tables have no bin '{renamed[0]}' in its place"
    ours, theirs = _statements(tables, with_signal), _statements(other, with_signal)
    for what in {**ours, **theirs}:
        if what == "observed" and (attached.blinding.regions or other.observed is None):
            continue
        if what.startswith("symmetric") and tables.symmetric is None:
            continue
        stated, scale = theirs.get(what) or ours[what]
        one, two = (side[what][0] if what in side else 0 * stated for side in (ours, theirs))
        if one.shape != two.shape:
            yield f"{what} has {len(two)} entries, and in the tables {len(one)}"
        elif (differs := ~(np.abs(one - two) <= _ROUNDING * scale)).any():
            at = tuple(np.argwhere(differs)[0])
            yield f"{what} is {two[at]:.8g} in row {at[0] + 1}, where the tables give {one[at]:.8g}"
    kinds = {one.name: one.interpolation for one in other.nuisances}
    for nuisance in tables.nuisances if with_signal else ():
        if nuisance.signal is not None and kinds.get(nuisance.name) != nuisance.interpolation:
            yield f"'{nuisance.name}' has another interpolation"


def _statements(record: SLRecord, with_signal: bool) -> dict[str, tuple[Array, Array]]:
    """Each array that tables hold, with the scale of its rounding."""
    sigma, noise = np.sqrt(np.diag(record.m2)), record.statistical_covariance
    counting = np.abs(record.m1) if noise is None else np.diag(noise)
    found: dict[str, tuple[Array | None, Array | None]] = {
        "m1": (record.m1, np.sqrt(sigma**2 + counting)),
        "m2": (record.m2, np.outer(sigma, sigma)),
        "m3": (record.m3, sigma**3),
        "observed": (record.observed, 1e-6 * np.sqrt(counting + record.m1**2 + sigma**2)),
        "statistical_covariance": (noise, np.sqrt(np.outer(counting, counting))),
    }
    for part in record.partitions:
        found[f"m2 of '{part.name}'"] = part.m2, np.outer(sigma, sigma)
        found[f"m3 of '{part.name}'"] = part.m3, sigma**3
    for one in record.nuisances:
        found[f"the background's shift by '{one.name}'"] = one.background, sigma
        if with_signal and one.signal is not None:
            size = np.abs(one.signal) + (0 if one.asymmetry is None else np.abs(one.asymmetry))
            found[f"the signal's shift by '{one.name}'"] = one.signal, size
            found[f"the asymmetry of '{one.name}'"] = one.asymmetry, size
            found[f"the shift in control bins by '{one.name}'"] = one.control, None
    if record.control is not None:
        for name in ("transfer", "expected", "pull", "precision", *["signal"] * with_signal):
            found[f"control {name}"] = getattr(record.control, name), None
    if record.symmetric is not None:
        spread = np.sqrt(np.diag(record.symmetric.m2))
        found["symmetric m1"] = (
            record.symmetric.m1,
            np.sqrt(spread**2 + counting + np.abs(record.symmetric.m1)),
        )
        found["symmetric m2"] = record.symmetric.m2, np.outer(spread, spread)
    found["signal"] = record.signal if with_signal else None, None
    return {
        what: (values, np.abs(values) if scale is None else scale)
        for what, (values, scale) in found.items()
        if values is not None
    }


def _letters(text: str) -> str:
    return "".join(character for character in text.lower() if character.isascii() and character.isalnum())


def _control(control: ControlRegions, table: Table) -> tuple[ControlRegions, Series | None]:
    """Also the signal that the table lists."""
    columns = {headers.without_units(c.name): Piece(table, c) for c in table.columns}
    signal, expected, pull = (
        series_of([columns[name]]) if name in columns else None
        for name in (labels.SIGNAL_COLUMN, labels.FITTED_COLUMN, labels.PULL_COLUMN)
    )
    precision = [
        series_of([Piece(table, c)]) for c in table.columns if c.name.startswith(labels.PRECISION_COLUMN)
    ]
    names = series_of([Piece(table, table.columns[0])]).rows.names
    if list(map(_letters, names)) != list(map(_letters, control.bins)):
        raise InputError(
            f"{table.place} has the rows {listing(names)}, and the transfer factors are of {listing(control.bins)}"
        )
    found = replace(
        control,
        expected=expected.values if expected else None,
        pull=pull.values if pull else None,
        precision=np.array([one.values for one in precision]) if precision else None,
    )
    return found, signal


def _with_signal(record: SLRecord, own: Series, leaked: Series | None) -> SLRecord:
    position = {name: at for at, name in enumerate(own.rows.names)}
    own = own.take(np.array([position[name] for name in record.bins]))
    inside, outside = _shifts(own), _shifts(leaked) if leaked else {}
    nuisances = {one.name: one for one in record.nuisances}
    for label in {**inside, **outside}:
        head, _, name = label.partition(labels.NUISANCE)
        kind = head.partition(",")[2] or "exponential"
        if not name or kind not in SIGNAL_INTERPOLATIONS:
            raise InputError(
                f"{own.place}: the signal's error '{label}' is none that hepsl writes; label it sys,nuisance=NAME, "
                "or give the signal in a table of its own with --signal"
            )
        odd, even = inside.get(label, np.zeros((2, len(record.bins))))
        nuisances[name] = replace(
            nuisances.get(name, Nuisance(name)),
            signal=odd,
            asymmetry=even if even.any() else None,
            control=outside[label][0] if label in outside else None,
            interpolation=kind,
        )
    control = record.control and replace(record.control, signal=leaked.values if leaked else None)
    return replace(record, signal=own.values, nuisances=tuple(nuisances.values()), control=control)


def _shifts(series: Series) -> dict[str, Array]:
    """For each label, the odd and the even part of its shifts."""
    found: dict[str, Array] = {}
    for row, listed in enumerate(series.errors):
        for label, up, down in (shift for shift in listed if shift.up or shift.down):
            if label not in found:
                found[label] = np.zeros((2, len(series.values)))
            found[label][:, row] = (up - down) / 2, (up + down) / 2
    return found


def _symmetric(record: SLRecord, tables: Sequence[Table]) -> SymmetricMoments | None:
    matrices = [matrix_of(table, "covariance") for table in tables if is_matrix(table)]
    pieces = [Piece(t, c) for t in tables if not is_matrix(t) for c in t.columns]
    means = [series_of([piece]) for piece in pieces if headers.role(piece.column.name) == headers.BACKGROUND]
    if len(matrices) != 1 or len(means) != 1:
        return None
    rows = [{name: at for at, name in enumerate(side.rows.names)} for side in (means[0], matrices[0])]
    if not all(name in side for side in rows for name in record.bins):
        return None
    first, second = ([side[name] for name in record.bins] for side in rows)
    return SymmetricMoments(means[0].values[first], matrices[0].values[np.ix_(second, second)])
