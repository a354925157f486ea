"""Which columns of a CSV block are bins, which are values, and which are pairs of errors."""

from collections.abc import Callable

from hepsl.diagnostics import note
from hepsl.errors import InputError, listing
from hepsl.formats.fields import naming
from hepsl.readers.tables import headers
from hepsl.readers.tables.cells import Error, is_missing, number_in
from hepsl.readers.tables.coordinates import Coordinate, from_edges, from_value
from hepsl.readers.tables.parse.csv_grid import CsvLine
from hepsl.readers.tables.parse.error_columns import error_label_in, role_of_error
from hepsl.readers.tables.parse.shapes import paired_axes
from hepsl.readers.tables.table import Axis, Column
from hepsl.vocabulary import plain


def laid_out(
    header: list[str] | None, rows: list[CsvLine], is_export: bool
) -> tuple[list[Axis], list[Column]]:
    cells = [list(column) for column in zip(*(row.cells for row in rows), strict=True)]
    if header is None and len(rows) == 1 and all(Column("", cell).is_numeric for cell in cells):
        rows[:] = rows * len(cells)
        return [], [Column("", [cell for (cell,) in cells])]
    names = header or [""] * len(cells)
    if len(set(cells[0] if rows else ())) == len(rows) > 1 and set(cells[0]) <= set(names[1:]):
        # A matrix, whatever its bins are called.
        first, *others = map(Column, names, cells)
        labels = set(first.cells)
        if extra := [repr(column.name) for column in others if column.name not in labels]:
            note(
                "table_unused",
                f"a matrix has a column for each of its rows, so these are not used: {listing(extra)}",
            )
        return [_as_axis(first)], [column for column in others if column.name in labels]
    items = _grouped(names, cells, rows, is_export) if rows else []
    columns = [item for item in items if isinstance(item, Column)]
    if is_export and not any(column.errors or headers.role(column.name) for column in columns[:-1]):
        chosen = columns[:-1]
    else:
        chosen = _independent(items, has_header=header is not None)
    axes = [_as_axis(item) for item in items if isinstance(item, Axis) or item in chosen]
    axes = [axis for axis in axes if any(coordinate.text for coordinate in axis.coordinates)]
    # pandas and R write their own row numbers, under no name, before the real labels.
    if header and len(axes) > 1 and not axes[0].name and _is_numbering(axes[0].coordinates):
        del axes[0]
    return axes, [column for column in columns if column not in chosen]


def _grouped(
    names: list[str], cells: list[list[str]], rows: list[CsvLine], is_export: bool
) -> list[Axis | Column]:
    """With each pair of edges made an axis, and each pair of errors given to the column before it."""
    items: list[Axis | Column] = []
    at = 0
    while at < len(names):
        last = items[-1] if items and isinstance(items[-1], Column) else None
        pair = names[at : at + 2]
        label = _shared_stem(pair, headers.side_of, upper_first=True)
        stem = _shared_stem(pair, headers.edge_of, upper_first=False)
        if label is None and stem and error_label_in(stem, last) is not None and last and stem != last.name:
            label, pair_cells = stem, (cells[at + 1], cells[at])
        else:
            pair_cells = (cells[at], cells[min(at + 1, len(cells) - 1)])
        # An error that says whose it is, as 'bkg_errp' does, or that has no values before it, finds its column later.
        is_named = (
            label and not is_export and role_of_error(label) and error_label_in(label, None) is not None
        )
        is_leading = (
            label is not None
            and not is_export
            and not any(isinstance(c, Column) and _may_have_errors(c) for c in items)
        )
        if (
            label is not None
            and (is_named or is_leading)
            and (not label or error_label_in(label, None) is not None)
        ):
            items += [Column(f"{label} {sign}", side) for sign, side in zip("+-", pair_cells, strict=True)]
        elif label is not None and last is not None:
            _add_errors(_owner(items, label) or last, label, *pair_cells)
        elif stem is not None and (stem or _are_edges(*pair_cells)):
            centres = cells[at - 1] if last is not None and last.name == stem and stem else None
            items[len(items) - bool(centres) :] = [_ranges(stem, cells[at], cells[at + 1], centres, rows)]
        else:
            items.append(Column(names[at], cells[at]))
            at -= 1
        at += 2
    return items


def _may_have_errors(column: Column) -> bool:
    return (
        column.is_numeric
        and not headers.names_an_axis(column.name)
        and error_label_in(column.name, None) is None
    )


def _are_edges(lows: list[str], highs: list[str]) -> bool:
    """Columns called just 'low' and 'high' may be two regions."""
    pairs = [(number_in(low), number_in(high)) for low, high in zip(lows, highs, strict=True)]
    return all(low <= high for low, high in pairs if low is not None and high is not None)


def _owner(items: list[Axis | Column], label: str) -> Column | None:
    """The column that the label names, as in 'background up', or else the last one that is not an error itself."""
    columns = [item for item in items if isinstance(item, Column)]
    values = [c for at, c in enumerate(columns) if not at or error_label_in(c.name, columns[at - 1]) is None]
    named = [column for column in values if plain(column.name) == plain(label)]
    return next(reversed(named or values), None)


def _shared_stem(
    pair: list[str], split: Callable[[str], tuple[str, bool] | None], upper_first: bool
) -> str | None:
    if len(pair) < 2:
        return None
    for names in (pair, map(headers.without_units, pair)):
        one, other = map(split, names)
        if one and other and one[0] == other[0] and (one[1], other[1]) == (upper_first, not upper_first):
            return one[0] + ("" if names is pair else pair[0][len(headers.without_units(pair[0])) :])
    return None


def _add_errors(column: Column, label: str, ups: list[str], downs: list[str]) -> None:
    unit = "%" if label.endswith(("[%]", "(%)")) else ""
    label = label[:-3].strip() if unit else label
    if label and plain(label) == plain(column.name):
        raise InputError(
            f"the columns beside '{column.name}' could be shifts or varied values; "
            "give shifts, in columns named like 'sys up' and 'sys down'"
        )
    for row, sides in enumerate(zip(ups, downs, strict=True)):
        up, down = (side if is_missing(side) or not unit else side.rstrip("%") + unit for side in sides)
        column.errors.setdefault(row, []).append(Error(label, up, down, symmetric=False))


def _ranges(
    name: str, lows: list[str], highs: list[str], centres: list[str] | None, rows: list[CsvLine]
) -> Axis:
    known: dict[tuple[str, str, str | None], Coordinate] = {}
    coordinates = []
    for row, (low, high) in enumerate(zip(lows, highs, strict=True)):
        key = low, high, centres[row] if centres else None
        if key not in known:
            with naming(f"line {rows[row].number}"):
                is_point = (
                    bool(centres) and (not from_value(low).text or from_value(low).is_text) and low == high
                )
                known[key] = from_value(key[2]) if is_point else from_edges(*key)
        coordinates.append(known[key])
    return Axis(name, coordinates)


def _independent(items: list[Axis | Column], has_header: bool) -> list[Column]:
    columns = [item for item in items if isinstance(item, Column)]
    if len(items) > 2 and paired_axes([_as_axis(item) for item in items[:2]]) and len(columns) == len(items):
        is_bare_square = not has_header and len(columns) == len(columns[0].cells)
        if not is_bare_square and not any(headers.role(column.name) for column in columns[:2]):
            return columns[:2]
    first_value = next((at for at, column in enumerate(columns) if _holds_values(column)), len(columns))
    named = [column for column in columns if headers.names_an_axis(column.name)]
    chosen = [c for at, c in enumerate(columns) if c in named or (at < first_value and not _is_blank(c))]
    if len(chosen) == len(columns):
        chosen = [column for column in columns[:-1] if not column.is_numeric]
    elif len(columns) - first_value < 2 and not chosen:
        chosen = [c for c in columns if not c.is_numeric and not _is_blank(c) and not headers.role(c.name)][
            :1
        ]
    if any(column.name or not column.is_numeric for column in chosen) or len(columns) < len(items):
        return chosen
    return columns[:1] if len(columns) > 1 and _leads_as_axis(columns, has_header) else chosen


def _holds_values(column: Column) -> bool:
    return column.is_numeric and not headers.names_an_axis(column.name)


def _is_blank(column: Column) -> bool:
    return all(map(is_missing, column.cells))


def _leads_as_axis(columns: list[Column], has_header: bool) -> bool:
    """Whether a first column of numbers says where the rows are, and is not itself a column of values."""
    first, size = columns[0], len(columns[0].cells)
    if not has_header or not first.name:
        return _is_numbering(_as_axis(first).coordinates) and (
            has_header or len(columns) != size or size == 2
        )
    is_value = (
        headers.names_a_width(first.name)
        or headers.role(first.name)
        or headers.speaks_of_counts(first.name)
        or first.errors
    )
    if is_value or error_label_in(first.name, None) is not None:
        return False
    if error_label_in(columns[1].name, first) is not None:
        # In 'mass, error, background' the error stands before its values.
        is_last = [error_label_in(c.name, None) is None for c in columns[2:4]] in ([True], [True, True])
        return is_last and headers.role(columns[2].name) in (headers.BACKGROUND, headers.SIGNAL)
    # A single row, or a square, has a column for each bin.
    return size not in (1, len(columns)) or any(headers.role(column.name) for column in columns[1:])


def _is_numbering(coordinates: list[Coordinate]) -> bool:
    numbers = [coordinate.number for coordinate in coordinates]
    return any(numbers == list(range(start, start + len(numbers))) for start in (0, 1))


def _as_axis(item: Axis | Column) -> Axis:
    if isinstance(item, Axis):
        return item
    known = {cell: from_value(cell) for cell in set(item.cells)}
    return Axis(item.name, [known[cell] for cell in item.cells])
