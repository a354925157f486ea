"""The profile likelihood over two parameters of interest."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import log

import numpy as np

from hepsl import caps
from hepsl.display import DisplayTable
from hepsl.errors import InputError
from hepsl.inference.contours import Line, grid_contours
from hepsl.inference.fitting import best_fit
from hepsl.inference.optimise.minimise import Box, ImpossibleData
from hepsl.inference.optimise.multistart import deepest_minimum
from hepsl.inference.results import Result
from hepsl.models.likelihood import Likelihood
from hepsl.progress import track

LEVELS = {"68%": -2 * log(1 - 0.6827), "95%": -2 * log(0.05)}
"""Of t, for two degrees of freedom."""


@dataclass(frozen=True)
class PlaneResult(Result):
    """The profile likelihood ratio over two parameters, with its 68% and 95% contours."""

    pois: tuple[str, str]
    mu: tuple[float, ...]
    nu: tuple[float, ...]
    t: tuple[tuple[float | None, ...], ...]
    """`t[i][j]` belongs to (mu[i], nu[j]). None where a yield would be negative."""
    best_fit: tuple[float, float]
    contours: dict[str, list[Line]]

    def tables(self) -> list[DisplayTable]:
        best = ", ".join(f"{value:.4g}" for value in self.best_fit)
        title = f"t over {self.pois[0]} (rows) and {self.pois[1]} (columns); best fit {best}"
        rows = [
            [mu, *(None if t is None else f"{t:.2f}" for t in row)]
            for mu, row in zip(self.mu, self.t, strict=True)
        ]
        return [DisplayTable(title, ["", *(f"{nu:.4g}" for nu in self.nu)], rows)]


def scan_plane(
    model: Likelihood, mu: Sequence[float], nu: Sequence[float], versus: str | None = None
) -> PlaneResult:
    """`mu` are values of the first parameter of interest, and `nu` of `versus`, by default the second."""
    parameters = model.parameters
    if versus is None and len(parameters.pois) < 2:
        raise InputError("the model has one parameter of interest; name the second axis with --versus")
    axes = [model.poi, parameters.pois[1] if versus is None else parameters.index(versus)]
    rows, columns = (np.array(sorted({float(value) for value in values})) for values in (mu, nu))
    if axes[0] == axes[1] or not (rows.size and columns.size and np.isfinite([*rows, *columns]).all()):
        raise InputError("a scan of a plane needs two different parameters, and finite values of each")
    caps.require_at_most(rows.size * columns.size, caps.SCAN_POINTS, "the number of scan points")
    best, box = best_fit(model), Box.of(model).holding(*axes)
    nll, start = np.full((len(rows), len(columns)), np.nan), best.x
    for row in track(range(len(rows)), "Scanning"):
        # Back and forth, so that each fit starts from its neighbour.
        for column in range(len(columns))[:: -1 if row % 2 else 1]:
            point = start.copy()
            point[axes] = rows[row], columns[column]
            try:
                found = deepest_minimum(model, point, box, f"the fit at ({rows[row]:g}, {columns[column]:g})")
            except ImpossibleData:
                continue
            nll[row, column], start = found.nll, found.x
            if found.nll < best.nll and (Box.of(model).inside(found.x) == found.x).all():
                best = deepest_minimum(model, found.x, Box.of(model), "the free fit")
    t = 2 * (nll - best.nll)
    # √t is nearly a cone, which straight lines between grid points follow better than they do a bowl.
    contours = {
        name: grid_contours(rows, columns, np.sqrt(np.maximum(t, 0)), level**0.5)
        for name, level in LEVELS.items()
    }
    return PlaneResult(
        (parameters.names[axes[0]], parameters.names[axes[1]]),
        tuple(rows.tolist()),
        tuple(columns.tolist()),
        tuple(tuple(None if np.isnan(value) else value for value in row) for row in t.tolist()),
        (float(best.x[axes[0]]), float(best.x[axes[1]])),
        contours,
    )
