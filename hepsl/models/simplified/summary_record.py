"""The numbers of a measurement's summary: values, intervals, covariance and error sources."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hepsl import caps
from hepsl.errors import InputError, listing
from hepsl.models.arrays import Array
from hepsl.models.pull_curve import pull, variable_gaussian_99


@dataclass(frozen=True)
class Quantity:
    """What one parameter of interest stands for."""

    name: str
    label: str | None = None
    edges: tuple[tuple[float, float], ...] = ()
    """Its bin: the low and high edge on each axis."""
    units: str | None = None
    reference: float | None = None
    """The cross section, in `units`, for which the parameter is 1. Without it, the parameter itself is in `units`."""
    predicted: float | None = None
    """The parameter's value in the Standard Model."""
    lower: float = -np.inf
    upper: float = np.inf


@dataclass(frozen=True, eq=False)
class SourceShifts:
    """How far one uncertainty moves each value, with its sign: arXiv:2307.04007."""

    name: str
    shifts: Array
    groups: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Summary:
    """t = θᵀρ⁻¹θ, where each θ is 0 at its value and ±1 at the ends of its 68% interval."""

    quantities: tuple[Quantity, ...]
    values: Array
    """Where the likelihood is largest. That may lie beyond a bound."""
    covariance: Array
    """It gives ρ, and the errors of the plain Gaussian."""
    minus: Array | None = None
    plus: Array | None = None
    """The 68% errors, both positive. Without them the likelihood is Gaussian."""
    sources: tuple[SourceShifts, ...] = ()
    axes: tuple[str, ...] = ()
    """The name of each axis on which the quantities have edges."""
    observable: str | None = None
    minus_99: Array | None = None
    plus_99: Array | None = None
    """The 99% errors. Without them the variable Gaussian of the 68% errors gives them."""

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(one.name for one in self.quantities)

    @cached_property
    def references(self) -> Array:
        """The factors that turn the parameters into cross sections: 1 for those without a reference."""
        return np.array([one.reference or 1.0 for one in self.quantities])

    @cached_property
    def errors(self) -> Array:
        """Those of the plain Gaussian."""
        return np.sqrt(np.diag(self.covariance))

    @cached_property
    def correlation(self) -> Array:
        correlation = self.covariance / np.outer(self.errors, self.errors)
        np.fill_diagonal(correlation, 1.0)
        return correlation

    @cached_property
    def shifts(self) -> Array:
        """(sources, quantities)."""
        return np.array([one.shifts for one in self.sources]).reshape(-1, len(self.names))

    @cached_property
    def statistical(self) -> Array:
        """What the sources leave of the covariance."""
        return self.covariance - self.shifts.T @ self.shifts

    @cached_property
    def groups(self) -> dict[str, Array]:
        """The covariance of each group of sources. A source may be in several, or in none."""
        names = dict.fromkeys(group for one in self.sources for group in one.groups)
        members = {name: self.shifts[[name in one.groups for one in self.sources]] for name in names}
        return {name: shifts.T @ shifts for name, shifts in members.items()}

    @cached_property
    def knots(self) -> Array | None:
        """(quantities, 4): the errors downwards at 99% and 68%, and upwards at 68% and 99%. None if Gaussian."""
        if self.minus is None or self.plus is None:
            return None
        below, above = variable_gaussian_99(self.minus, self.plus)
        below = below if self.minus_99 is None else self.minus_99
        above = above if self.plus_99 is None else self.plus_99
        return np.column_stack([below, self.minus, self.plus, above])

    def gaussian(self) -> "Summary":
        """Without its asymmetry."""
        return replace(self, minus=None, plus=None, minus_99=None, plus_99=None)

    def t(self, points: Array) -> Array:
        """−2 ln (L / L at `values`), for points of shape (N, quantities). It takes no notice of bounds."""
        distances = (np.atleast_2d(points) - self.values).T
        knots = self.knots
        pulls = distances / self.errors[:, None] if knots is None else pull(distances, *knots.T[:, :, None])
        return (pulls * np.linalg.solve(self.correlation, pulls)).sum(axis=0)

    def check(self) -> None:
        """Refuse what is no likelihood, naming the quantity."""
        size = len(self.quantities)
        if not size:
            raise InputError("a measurement needs at least one value")
        caps.require_at_most(size, caps.SL_BINS, "the number of values of a measurement")
        errors = [self.minus, self.plus, self.minus_99, self.plus_99]
        vectors: dict[str, list[Array | None]] = {"values": [self.values], "errors": errors}
        vectors |= {f"shifts of '{one.name}'": [one.shifts] for one in self.sources}
        for what, some in vectors.items():
            if any(one is not None and (one.shape != (size,) or not np.isfinite(one).all()) for one in some):
                raise InputError(f"the {what} must be {size} finite numbers, one for each quantity")
        if self.covariance.shape != (size, size) or not np.isfinite(self.covariance).all():
            raise InputError(f"the covariance must be a {size}×{size} matrix of finite numbers")
        self._require(np.diag(self.covariance) > 0, "the variance must be positive")
        if not np.allclose(self.correlation, self.correlation.T, rtol=0, atol=1e-6):
            raise InputError("the covariance is not symmetric")
        if self.minus is not None and self.plus is not None:
            self._require((self.minus > 0) & (self.plus > 0), "both errors must be positive")
        if self.knots is not None:
            wider = (self.knots[:, [0, 3]] > self.knots[:, [1, 2]]).all(axis=1)
            self._require(np.asarray(wider), "the 99% interval must contain the 68% interval")

    def _require(self, holds: Array, what: str) -> None:
        if not holds.all():
            raise InputError(f"{listing(np.array(self.names)[~holds].tolist())}: {what}")
