"""Gives the columns that hold errors to the columns of values that they are about."""

import re
from dataclasses import replace
from itertools import pairwise

from hepsl.diagnostics import note
from hepsl.readers.tables import headers
from hepsl.readers.tables.cells import Error, attached_errors, is_missing, number_in
from hepsl.readers.tables.headers import unit_in
from hepsl.readers.tables.table import Column
from hepsl.vocabulary import Phrase, Term, phrases, says, says_only

_KINDS = {Term.STATISTICAL, Term.SYSTEMATIC, Term.UNCORRELATED, Term.LUMINOSITY}
_NO_LABEL = {Term.ERROR, Term.DELTA, Term.RELATIVE, Term.PERCENT}
_PERCENT = re.compile(r"[\[(]?\s*(?:in )?(?:\\?%|percent)\s*[\])]?", re.I)
_PLUS_MINUS = ("±", "+-", "+/-")


def error_label_in(name: str, owner: Column | None) -> str | None:
    """If the header is that of an error column, the label of its error, which may be empty."""
    bare = headers.without_units(_PERCENT.sub("", name) if says(name, Term.PERCENT) else name).strip()
    said = phrases(bare)
    own = {phrase.text for phrase in phrases(headers.without_units(owner.name))} if owner else set()
    rest = [p for p in said if p.text not in own and (Term.TOTAL in p.terms or not headers.role(p.text))]
    if not rest:
        return "" if bare in _PLUS_MINUS else None
    # 'deltanb' and 'sigma_b' name whose they are; a lone 'sigma' follows its values, and a lone 'delta' may be anything.
    is_delta = Term.DELTA in rest[0].terms and all(Term.TOTAL in p.terms for p in rest[1:])
    is_delta = is_delta and (len(rest) < len(said) or (bool(own) and rest[0].text not in ("delta", "δ")))
    if not (
        is_delta or any(Term.ERROR in p.terms for p in rest) or (rest[0].terms | rest[-1].terms) & _KINDS
    ):
        return None
    kept = [phrase for phrase in rest if not _is_no_label(phrase)]
    return bare if len(kept) == len(said) else " ".join(phrase.text for phrase in kept)


def role_of_error(name: str) -> str | None:
    """Whose error a header says that it is."""
    if says_only(name, Term.DELTA) and len(name) == 2:
        return headers.role(name[1])
    roles = {
        headers.role(phrase.text) for phrase in phrases(name) if not phrase.terms & {Term.TOTAL, Term.FILLER}
    }
    roles -= {None}
    roles = roles - {headers.PREDICTION} or roles
    return roles.pop() if len(roles) == 1 else None


def with_error_columns_folded(columns: list[Column], is_typed: bool, place: str) -> list[Column]:
    """`is_typed` is for a table that a person laid out, and not HEPData."""
    columns = _with_sides_joined(columns)
    values: dict[Column, Column] = {}
    holders: list[tuple[Column, Column | None]] = []
    last = None
    for column in columns:
        if _errors_in(column, last) is not None:
            holders.append((column, last))
        else:
            values[column] = _with_attached_errors(column)
            last = column if _holds_values(column) else last
    position = {column: at for at, column in enumerate(columns)}
    numeric = [column for column in values if _holds_values(column)]
    all_lead = bool(holders) and holders[0][1] is None and holders[-1][1] is not last
    for column, before in holders:
        after = next((other for other in numeric if position[other] > position[column]), None)
        role = role_of_error(column.name)
        named = [other for other in numeric if role and headers.role(other.name) == role]
        earlier = [other for other in named if position[other] < position[column]]
        owner = next(iter([*earlier[-1:], *named]), None) or (after if all_lead or before is None else before)
        # On HEPData, a column of errors beside a column's own repeats them in another form.
        if owner is None or (owner.errors and not is_typed):
            values[column] = column
            continue
        if owner is after and not named:
            note(
                "table_layout",
                f"{place}: '{column.name}' stands before '{owner.name}', and is taken for its error",
            )
        for row, listed in (_errors_in(column, owner) or _errors_in(column, before) or {}).items():
            values[owner].errors.setdefault(row, []).extend(listed)
    kept = [values[column] for column in columns if column in values]
    if is_typed:
        is_named = any(role_of_error(column.name) == headers.OBSERVED for column, _ in holders)
        kept = kept if is_named else _with_errors_moved_off_counts(kept, place)
        kept = [_without_repeated_total(column, place) for column in kept]
    return kept


def _holds_values(column: Column) -> bool:
    return column.is_numeric and (
        bool(headers.role(column.name)) or not says_only(column.name.partition("[")[0], Term.LUMINOSITY)
    )


def _is_no_label(phrase: Phrase) -> bool:
    return bool(phrase.terms & _NO_LABEL) or phrase.text in ("on", "of", "the")


def _with_attached_errors(column: Column) -> Column:
    attached = {row: found for row, cell in enumerate(column.cells) if (found := attached_errors(cell))}
    rows = sorted({*attached, *column.errors})
    return replace(column, errors={row: attached.get(row, []) + column.errors.get(row, []) for row in rows})


def _with_errors_moved_off_counts(columns: list[Column], place: str) -> list[Column]:
    """In 'Observed, Error, Background', an error that is not √n belongs to the background, which has no other."""
    for at, (data, background) in enumerate(pairwise(columns)):
        counts = [number_in(cell) for cell in data.cells]
        if (
            headers.role(data.name) == headers.OBSERVED
            and headers.role(background.name) in (headers.BACKGROUND, headers.PREDICTION)
            and data.errors
            and not background.errors
            and not headers.speaks_of_cross_sections(data.name)
            and not any(map(attached_errors, data.cells))
            and all(count is None or (count >= 0 and count.is_integer()) for count in counts)
            and not all(_is_poisson(listed, counts[row] or 0.0) for row, listed in data.errors.items())
        ):
            note(
                "table_layout",
                f"{place}: the errors between '{data.name}' and '{background.name}' are not √n, so are taken for the latter's",
            )
            moved = [replace(data, errors={}), replace(background, errors=data.errors)]
            return [*columns[:at], *moved, *columns[at + 2 :]]
    return columns


def _is_poisson(errors: list[Error], count: float) -> bool:
    """√n, or the upper side of an exact interval, which lies up to 2 above that."""
    size = abs(number_in(errors[0].plus) or 0.0)
    above = 0.0 if errors[0].symmetric else 2.0
    return len(errors) == 1 and 0.95 * count**0.5 - 0.05 <= size <= 1.05 * count**0.5 + 0.05 + above


def _without_repeated_total(column: Column, place: str) -> Column:
    """CheckMATE gives an error as 'bkg_err', and again as 'bkg_errp' and 'bkg_errm'."""

    def repeats(error: Error, listed: list[Error]) -> bool:
        size = number_in(error.plus)
        pairs = [
            sorted(abs(number_in(side) or 0.0) for side in e[1:3])
            for e in listed
            if not (e.label or e.symmetric)
        ]
        return (
            error.symmetric and not error.label and size is not None and any(a <= size <= b for a, b in pairs)
        )

    errors = {row: [e for e in listed if not repeats(e, listed)] for row, listed in column.errors.items()}
    if not errors or any(len(errors[row]) == len(listed) for row, listed in column.errors.items()):
        return column
    note(
        "error_treatment",
        f"{place}: the symmetric error of '{column.name}' repeats its two-sided one, and is not counted",
    )
    return replace(column, errors=errors)


def _with_sides_joined(columns: list[Column]) -> list[Column]:
    """Columns 'sys up' and 'sys down', in any order, are one error, held in a column without values."""
    sides = {headers.side_of(headers.without_units(c.name)): c for c in columns if not c.errors}
    joined: dict[Column, Column | None] = {}
    for side, up in sides.items():
        down = sides.get((side[0], False)) if side and side[1] else None
        label = (error_label_in(side[0], None) if side[0] else "") if side and down else None
        if side and down and label is not None:
            pairs = enumerate(zip(up.cells, down.cells, strict=True))
            errors = {row: [Error(label, plus, minus, symmetric=False)] for row, (plus, minus) in pairs}
            units = up.name[len(headers.without_units(up.name)) :]
            joined |= {up: Column((side[0] or "error") + units, [""] * len(up.cells), errors), down: None}
    return [new for column in columns if (new := joined.get(column, column))]


def _errors_in(column: Column, owner: Column | None) -> dict[int, list[Error]] | None:
    """The errors that a column holds for another: as its values, or beside values left blank."""
    label = error_label_in(column.name, owner)
    is_blank = all(map(is_missing, column.cells))
    if label is None or (column.errors and not is_blank) or _is_integrated_luminosity(column, owner):
        return None
    errors = (
        column.errors if is_blank else {row: [Error(label, cell)] for row, cell in enumerate(column.cells)}
    )
    if says(column.name, Term.PERCENT) and owner and says(owner.name, Term.PERCENT):
        return {
            row: [e._replace(label=f"{e.label} [%]".strip()) for e in listed]
            for row, listed in errors.items()
        }
    if says(column.name, Term.PERCENT):
        factor = 1.0
    elif unit_in(column.name) is Term.RELATIVE:
        sizes = [abs(number_in(side) or 0.0) for listed in errors.values() for e in listed for side in e[1:3]]
        factor = 100.0 if max(sizes, default=0) <= 1 else 1.0
        note(
            "error_units",
            f"'{column.name}' is taken for {'percentages' if factor == 1 else 'fractions'} of the values",
        )
    else:
        return errors
    return {
        row: [e._replace(plus=_percent(e.plus, factor), minus=_percent(e.minus, factor)) for e in listed]
        for row, listed in errors.items()
    }


def _is_integrated_luminosity(column: Column, owner: Column | None) -> bool:
    """As opposed to its uncertainty, which follows the values and is far smaller than they are."""
    if not says(column.name, Term.LUMINOSITY) or says(column.name, Term.ERROR, Term.PERCENT, Term.SYSTEMATIC):
        return False
    pairs = zip(column.cells, owner.cells if owner else (), strict=False)
    is_large = any((number_in(size) or 0.0) > abs(number_in(value) or 0.0) / 2 > 0 for size, value in pairs)
    return (
        is_large
        or says(column.name, Term.CROSS_SECTION)
        or (owner is None and len(set(map(str, column.cells))) == 1)
    )


def _percent(raw: object, factor: float) -> object:
    number = number_in(raw)
    return raw if number is None else f"{number * factor!r}%"
