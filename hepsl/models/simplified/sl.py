"""The simplified likelihood in moments: Eqs. 2.4, 4.1 and 4.2 of arXiv:1809.05548.

    yield = μ·signal·exp(Sη/signal) + m1 + Σ_groups [bθ + c(θ² − 1)] + Δη,    θ = Lz

The exponential keeps an uncertain signal positive. A bin whose signal is too small for that has signal + Sη.

The parameters are μ, then the unit normals z of each group, then the single nuisances η.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from hepsl.errors import InputError
from hepsl.messages import collecting_notes, note
from hepsl.models.arrays import Array, along
from hepsl.models.likelihood import Expansion, Likelihood
from hepsl.models.observations import Observations
from hepsl.models.parameters import Constraint, Parameter, ParameterSet
from hepsl.models.simplified.sl_coefficients import (
    Coefficients,
    checked_covariance,
    coefficients_from_moments,
)
from hepsl.models.simplified.sl_record import Partition, SLRecord

REST = "rest"
"""The group of what no partition or nuisance claims."""
_NEGLIGIBLE_REST = 1e-6
_STEEPEST_SIGNAL = 2.0
"""The largest relative shift for 1σ that acts exponentially."""


class SLModel(Likelihood):
    kind = "sl"

    def __init__(self, record: SLRecord) -> None:
        record.check()
        with collecting_notes() as notes:
            self.record = record = replace(record, m2=checked_covariance(record.m2, record.bins))
            self.groups: dict[str, Coefficients] = {
                group.name: coefficients_from_moments(group.m2, group.m3, record.bins)
                for group in combined_groups(record)
            }
            self.observations = _observations(record)
        self.notes = tuple(notes)
        self.bins = record.bins
        zero = np.zeros(len(record.bins))
        self._signal = zero if record.signal is None else record.signal
        self._a = record.m1 - sum(group.c for group in self.groups.values())
        self._background_shifts = _columns([n.background for n in record.nuisances], zero)
        self._signal_shifts = _columns([n.signal for n in record.nuisances], zero)
        curved = np.abs(self._signal_shifts).max(axis=1, initial=0) < _STEEPEST_SIGNAL * self._signal
        self._signal_rate = curved / np.where(curved, self._signal, 1)
        """Per bin: 1/signal, or 0 where the signal is linear."""

        parameters = [] if record.signal is None else [Parameter("mu", init=0.0)]
        self._blocks: list[tuple[slice, Coefficients]] = []
        for name, group in self.groups.items():
            rank = group.root.shape[1]
            self._blocks.append((slice(len(parameters), len(parameters) + rank), group))
            parameters += [Parameter(f"z[{name},{index}]", constraint=Constraint()) for index in range(rank)]
        self._singles = slice(len(parameters), None)
        parameters += [Parameter(f"eta[{one.name}]", constraint=Constraint()) for one in record.nuisances]
        self.parameters = ParameterSet(parameters, [] if record.signal is None else ["mu"])
        self.aux = self.parameters.aux
        groups = [name for name, group in self.groups.items() for _ in range(group.root.shape[1])]
        self.owners = ("mu",) * len(self.parameters.pois) + (*groups, *(one.name for one in record.nuisances))
        """The group or nuisance that each parameter belongs to."""

    def with_record(self, record: SLRecord) -> "SLModel":
        """A model from a changed record, with the notes and provenance of this one."""
        other = SLModel(record)
        other.notes = tuple(dict.fromkeys(self.notes + other.notes))
        other.provenance = self.provenance
        return other

    def yields(self, x: Array) -> Array:
        return self._parts(x)[0]

    def expand(self, x: Array) -> Expansion:
        yields, signal, growth, slopes = self._parts(x)
        shifts = self._signal_shifts
        jacobian = np.empty((len(yields), len(x)))
        for (columns, group), slope in zip(self._blocks, slopes, strict=True):
            np.multiply(slope[:, None], group.root, out=jacobian[:, columns])
        jacobian[:, self._singles] = self._background_shifts + (self._mu(x) * growth)[:, None] * shifts
        if self.parameters.pois:
            jacobian[:, 0] = signal

        def curvature(weights: Array) -> Callable[[Array], Array]:
            mixed = (weights * growth) @ shifts
            own = self._mu(x) * weights * growth * self._signal_rate
            bends = [2 * weights * group.c for _, group in self._blocks]

            def product(vector: Array) -> Array:
                result = np.zeros(len(vector))
                for (columns, group), bend in zip(self._blocks, bends, strict=True):
                    result[columns] = (bend * (group.root @ vector[columns])) @ group.root
                if self.parameters.pois and len(mixed):
                    result[self._singles] = (
                        mixed * vector[0] + (own * (shifts @ vector[self._singles])) @ shifts
                    )
                    result[0] = mixed @ vector[self._singles]
                return result

            return product

        return Expansion(yields, jacobian, curvature)

    def yields_and_pullback(self, x: Array) -> tuple[Array, Callable[[Array], Array]]:
        yields, signal, growth, slopes = self._parts(x)

        def pullback(weights: Array) -> Array:
            result = np.empty(x.shape)
            for (rows, group), slope in zip(self._blocks, slopes, strict=True):
                result[rows] = group.root.T @ (slope * weights)
            by_signal = self._mu(x) * (self._signal_shifts.T @ (weights * growth))
            result[self._singles] = self._background_shifts.T @ weights + by_signal
            if self.parameters.pois:
                result[0] = (signal * weights).sum(axis=0)
            return result

        return yields, pullback

    def signal_slopes(self, x: Array) -> Array:
        """(bins, parameters): how the signal at μ = 1 depends on each."""
        slopes = np.zeros((len(self.bins), len(self.parameters)))
        slopes[:, self._singles] = self._parts(x)[2][:, None] * self._signal_shifts
        return slopes

    def _mu(self, x: Array) -> Array | float:
        return x[0] if self.parameters.pois else 0.0

    def _parts(self, x: Array) -> tuple[Array, Array, Array, list[Array]]:
        """The yields, the signal at μ = 1, the factor on its slopes, and each group's d(yield)/dθ."""
        singles = x[self._singles]
        moved, rate = self._signal_shifts @ singles, along(self._signal_rate, x)
        growth = np.exp(moved * rate)
        signal = along(self._signal, x) * growth + moved * (rate == 0)
        yields = along(self._a, x) + self._mu(x) * signal + self._background_shifts @ singles
        slopes = []
        for rows, group in self._blocks:
            theta = group.root @ x[rows]
            bend = along(group.c, x) * theta
            mean_slope = along(group.b, x) + bend
            yields += mean_slope * theta
            slopes.append(mean_slope + bend)
        return yields, signal, growth, slopes


def combined_groups(record: SLRecord) -> list[Partition]:
    """The record's partitions, and the rest of its moments as one more."""
    groups = [
        replace(p, m2=checked_covariance(p.m2, record.bins, f"m2 of '{p.name}'")) for p in record.partitions
    ]
    shifts = [one.background for one in record.nuisances if one.background is not None]
    if not groups and not shifts:
        return [Partition(REST, record.m2, record.m3)]
    m2 = record.m2 - sum(group.m2 for group in groups) - sum(np.outer(shift, shift) for shift in shifts)
    claimed_m3 = sum(group.m3 for group in groups if group.m3 is not None)
    m3 = (np.zeros(len(m2)) if record.m3 is None else record.m3) - claimed_m3
    spent = np.abs(np.diag(m2)) <= _NEGLIGIBLE_REST * np.diag(record.m2)
    unclaimed = spent & (np.abs(m3) > 1e-4 * np.diag(record.m2) ** 1.5)
    if unclaimed.any():
        raise InputError(
            f"in bin '{record.bins[int(np.argmax(unclaimed))]}' the partitions' m3 do not add up to m3"
        )
    if spent.all():
        return groups
    m2[spent] = m2[:, spent] = m3[spent] = 0
    m2 = checked_covariance(m2, record.bins, "m2, less its partitions and nuisances,")
    taken = any(group.name == REST for group in groups)
    return [*groups, Partition(f"{REST} of m2" if taken else REST, m2, m3)]


def _observations(record: SLRecord) -> Observations:
    if record.observed is None:
        note("the record has no observed data, so the expected background m1 stands in for them")
    counts = record.m1 if record.observed is None else record.observed
    if record.statistical_covariance is None:
        return Observations(np.maximum(counts, 0))
    covariance = checked_covariance(record.statistical_covariance, record.bins, "statistical_covariance")
    return Observations(counts, [(np.arange(len(counts)), covariance)])


def _columns(vectors: Sequence[Array | None], zero: Array) -> Array:
    return np.array([zero if vector is None else vector for vector in vectors]).reshape(-1, len(zero)).T
