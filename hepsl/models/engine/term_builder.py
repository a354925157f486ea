"""Gathers cells and terms into a `TermSum`."""

from collections import defaultdict
from typing import Any

import numpy as np

from hepsl.errors import InputError, suggestion
from hepsl.models.arrays import Array
from hepsl.models.engine.terms import Curves, Direct, DirectFunction, TermSum, identity
from hepsl.models.interpolations import INTERPOLATIONS


class TermBuilder:
    """Each argument after `cells` is one number for all of those cells, or one for each."""

    def __init__(self) -> None:
        self._rows: list[Array] = []
        self._nominal: list[Array] = []
        self._cell_count = 0
        self._curves: dict[tuple[str, bool], list[tuple[Any, ...]]] = defaultdict(list)
        self._direct: dict[DirectFunction, list[tuple[Any, ...]]] = defaultdict(list)

    def add_cells(self, rows: Array, nominal: Array) -> Array:
        """New cells, which start from `nominal` and add to the outputs `rows`. Returns their indices."""
        self._rows.append(rows)
        self._nominal.append(nominal)
        self._cell_count += len(rows)
        return np.arange(self._cell_count - len(rows), self._cell_count)

    def add_curve(
        self,
        cells: Array,
        inputs: Any,
        interpolation: str,
        down: Any,
        up: Any,
        *,
        weight: Any = None,
        origin: Any = 0.0,
        rate: Any = 1.0,
    ) -> None:
        """Multiplies the cells by f((input − origin)·rate), or with a weight adds weight·(f − 1) to them.

        Args:
            cells: Indices from `add_cells`.
            inputs: The position of the input that each term depends on.
            interpolation: The name of f in `INTERPOLATIONS`.
            down: f(−1) − 1.
            up: f(1) − 1.
            weight: None for a factor.
            origin: The input at which f is 1.
            rate: The argument's change for each unit of the input.
        """
        if interpolation not in INTERPOLATIONS:
            raise InputError(
                f"unknown interpolation '{interpolation}'; {suggestion(interpolation, INTERPOLATIONS)}"
            )
        entry = (cells, inputs, down, up, origin, rate, 1.0 if weight is None else weight)
        self._curves[interpolation, weight is not None].append(entry)

    def add_direct(self, cells: Array, inputs: Any, function: DirectFunction = identity) -> None:
        """Multiplies the `cells` by `function` of their `inputs`. The factor may be zero."""
        self._direct[function].append((cells, inputs))

    def build(self, inputs: int, size: int) -> TermSum:
        """The stage, which reads `inputs` numbers and gives `size`."""
        curves = [_curves(name, is_shift, entries) for (name, is_shift), entries in self._curves.items()]
        used = np.zeros(self._cell_count, dtype=int)
        direct = []
        for function, entries in self._direct.items():
            slots = []
            for cells, _ in entries:
                slots.append(used[cells])
                used[cells] += 1
            cells, sources = (column.astype(int) for column in _columns(entries))
            direct.append(Direct(function, cells, sources, np.concatenate(slots)))
        rows = np.concatenate([np.zeros(0, dtype=int), *self._rows])
        nominal = np.concatenate([np.zeros(0), *self._nominal])
        return TermSum(
            inputs,
            size,
            rows,
            nominal,
            [c for c in curves if len(c.cells)],
            [d for d in direct if len(d.cells)],
        )


def _columns(entries: list[tuple[Any, ...]]) -> Array:
    """One row per field, one column per term."""
    fields = list(zip(*entries, strict=True))
    sizes = np.array(list(map(len, fields[0])))
    table = np.empty((len(fields), sizes.sum()))
    # A workspace has thousands of short entries, so numpy is called once for a field and not for each.
    for row, values in zip(table, fields, strict=True):
        is_number = np.array([type(value) in (float, int) for value in values])
        others = [_spread(values[at], len(fields[0][at])) for at in np.flatnonzero(~is_number).tolist()]
        numbers = [value for value in values if type(value) in (float, int)]
        from_number = np.repeat(is_number, sizes)
        row[from_number] = np.repeat(np.array(numbers, dtype=float), sizes[is_number])
        row[~from_number] = np.concatenate([np.zeros(0), *others])
    return table


def _spread(values: Any, size: int) -> Array:
    if getattr(values, "shape", None) == (size,):
        return values
    spread = np.empty(size)
    spread[:] = values
    return spread


def _curves(name: str, is_shift: bool, entries: list[tuple[Any, ...]]) -> Curves:
    table = _columns(entries)
    table = table[:, ((table[2] != 0) | (table[3] != 0)) & (table[6] != 0)]
    order = np.argsort(table[0], kind="stable")
    cells, inputs, down, up, origin, rate, weight = (row[order] for row in table)
    interpolation = INTERPOLATIONS[name]
    coefficients = interpolation.coefficients(down, up)
    return Curves(
        interpolation,
        cells.astype(int),
        inputs.astype(int),
        coefficients,
        origin,
        rate,
        weight if is_shift else None,
    )
