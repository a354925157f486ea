"""Splits the errors of the parameters of interest by their source: arXiv:2307.04007.

A constrained parameter θ of width σ shifts the best fit by Cov(μ, θ)/σ. Unlike impacts, these shifts add up in
quadrature, and what they leave of the covariance is statistical.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hepsl.diagnostics import Diagnostic
from hepsl.inference.covariance import Covariance
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood


@dataclass(frozen=True)
class ErrorBudget:
    """covariance = statistical + shiftsᵀ·shifts. Matrices are over the parameters of interest."""

    covariance: Array
    names: tuple[str, ...]
    """The floating constrained parameters, by `Likelihood.owner_of`. A group of an SL stands several times."""
    shifts: Array
    """(names, parameters of interest): how the best fit moves when that auxiliary measurement rises by 1σ."""
    groups: dict[str, tuple[int, ...]]
    """The rows of `shifts` in each group. A row may be in none."""
    diagnostics: tuple[Diagnostic, ...] = ()

    @property
    def systematic(self) -> Array:
        return self.shifts.T @ self.shifts

    @property
    def statistical(self) -> Array:
        """It includes the errors of free normalisations."""
        return self.covariance - self.systematic

    def of_group(self, name: str) -> Array:
        """The covariance that one of `groups` causes."""
        shifts = self.shifts[list(self.groups[name])]
        return shifts.T @ shifts


def error_budget(
    model: Likelihood, x: Array, groups: Mapping[str, Sequence[int]] | None = None
) -> ErrorBudget:
    """The errors of the best fit `x`, by source.

    Args:
        model: One with parameters of interest.
        x: Its best fit.
        groups: The positions of the parameters in each group, as `converters.partition.parameter_groups` gives them.
    """
    parameters, pois = model.parameters, list(model.parameters.pois)
    columns, is_exact = Covariance(model, x).columns_or_approximate(pois)
    # For a constraint that is not Gaussian, 1/σ² is its curvature at the fit.
    curvature = parameters.penalty_derivatives(x, model.aux)[1]
    is_source = ~parameters.fixed & (curvature > 0)
    is_source[pois] = False
    sources = np.flatnonzero(is_source)
    rows = {at: row for row, at in enumerate(sources.tolist())}
    text = "the Hessian is not positive at the best fit, so the errors leave out the curvature of the yields"
    return ErrorBudget(
        (columns[pois] + columns[pois].T) / 2,
        tuple(map(model.owner_of, rows)),
        columns[sources] * np.sqrt(curvature[sources, None]),
        {name: tuple(rows[at] for at in members if at in rows) for name, members in (groups or {}).items()},
        () if is_exact else (Diagnostic.note("approximate_covariance", text),),
    )
