"""How far each parameter's variations are from a straight line, without evaluating the model once for each.

The *bend* of a yield ν in a parameter of width σ is ν(+σ) + ν(−σ) − 2ν(0). It is zero for equal and opposite
variations, and twice the shift for variations that are equal and on one side.
"""

from collections.abc import Callable
from typing import Any
from weakref import proxy

import numpy as np
from scipy import sparse

from hepsl.models.arrays import Array
from hepsl.models.engine.mapped_stage import MappedStage
from hepsl.models.engine.network import Network
from hepsl.models.engine.terms import TermSum
from hepsl.models.interpolations.linear import Linear

_ROUNDING = 1e-9


class Bends:
    """`centres` and `widths` are those of the parameters' constraints. A width of 0 leaves a parameter out.

    A shift is taken to grow with its cell, so the bends are exact only where the other shifts are zero.
    """

    def __init__(self, network: Network[TermSum], centres: Array, widths: Array) -> None:
        # A cache keeps this for as long as the network lives, so it may not keep that alive.
        self._network, self._size = proxy(network), len(widths)
        self._points = [centres + side * widths for side in (-1, 0, 1)]
        stages = [s.stage if isinstance(s, MappedStage) else s for s in (*network.inner, network.last)]
        self._stages = [(s, *self._matrices(s)) if isinstance(s, TermSum) else None for s in stages]
        self.is_straight = not any(one and (one[1].nnz or one[2].nnz) for one in self._stages)
        """Whether all bends are zero."""

    def at(self, x: Array) -> tuple[Array, Callable[[Array], Array]]:
        """The yields at `x`, and the map from weights r over the bins to each parameter's Σ r · bend.

        `x` and r have a batch axis.
        """
        network, points = self._network, x[:, 0] if x.shape[1] == 1 else x
        inputs = network.last_inputs(points)
        last_cells = network.last.cell_values(inputs)

        def weighted(weights: Array) -> Array:
            total, u = np.zeros(x.shape), inputs.reshape(-1, x.shape[1])
            # As in reverse-mode differentiation, a stage's outputs get their weights from the stages after it.
            adjoint = np.concatenate([np.zeros(u.shape), weights])
            for stage, bends in zip((network.last, *network.inner[::-1]), self._stages[::-1], strict=True):
                u, adjoint, own = u[: stage.inputs], adjoint[: stage.inputs], adjoint[stage.inputs :]
                if bends is not None:
                    terms, relative, absolute = bends
                    if relative.nnz:
                        cells = last_cells if stage is network.last else terms.cell_values(u)
                        total += relative @ (own[terms.rows] * cells.reshape(-1, x.shape[1]))
                    if absolute.nnz:
                        total += absolute @ own[terms.rows]
                if stage.inputs > len(x):
                    adjoint = adjoint + stage.value_and_pullback(u)[1](own)
            return total

        return network.last.sum_cells(last_cells).reshape(-1, x.shape[1]), weighted

    def _matrices(self, terms: TermSum) -> tuple[Any, Any]:
        """(parameters, cells): each term's bend as a share of its cell, and in events where the cell is empty."""
        # The inputs that follow the parameters are outputs of other stages, and do not move.
        points = [np.append(x, np.zeros(terms.inputs - self._size)) for x in self._points]
        entries = [(np.zeros(0), np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0, dtype=bool))]
        for block in (*(shift.curves for shift in terms.shifts), *terms.factors):
            if type(block.interpolation) is Linear:
                continue
            down, centre, up = (
                block.interpolation.value(block.argument(u), block.coefficients) for u in points
            )
            bends, nominal = up + down - 2 * centre, terms.nominal[block.cells]
            is_empty = (nominal == 0) & (block.weight is not None)
            if block.weight is not None:
                bends = bends * block.weight / np.where(is_empty, 1.0, nominal)
            bent = np.flatnonzero(np.abs(bends) > _ROUNDING)
            entries.append((bends[bent], block.inputs[bent], block.cells[bent], is_empty[bent]))
        values, rows, cells, is_empty = map(np.concatenate, zip(*entries, strict=True))
        relative, absolute = (
            sparse.csr_matrix((values[part], (rows[part], cells[part])), (self._size, len(terms.rows)))
            for part in (~is_empty, is_empty)
        )
        return relative, absolute
