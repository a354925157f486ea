"""The simplified likelihood in moments: Eqs. 2.4, 4.1 and 4.2 of arXiv:1809.05548.

    yield = μ·signal(η) + m1 + Σ_groups [bθ + c(θ² − 1)] + Δη,    θ = Lz

The parameters are μ, then the unit normals z of each group, then one for each single nuisance η. Where the signal
shares parameters with the background, η and z are linear in those. What absorbed control regions say of μ is a
constraint on it.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from hepsl import caps
from hepsl.diagnostics import collecting, warn
from hepsl.errors import InputError
from hepsl.models.arrays import Array, along
from hepsl.models.likelihood import Expansion, Likelihood
from hepsl.models.observations import Observations
from hepsl.models.parameters import Constraint, Parameter, ParameterSet
from hepsl.models.scaled_root import ScaledRoot
from hepsl.models.signal import Signal
from hepsl.models.simplified.sl_coefficients import Coefficients, checked_covariance
from hepsl.models.simplified.sl_fluctuation import Correlation, Fluctuation
from hepsl.models.simplified.sl_record import ControlRegions, Nuisance, SLRecord
from hepsl.models.simplified.sl_signal import SLSignal
from hepsl.models.simplified.sl_sums import summed_record
from hepsl.models.spec import Role

_WEIGHTLESS = 1e40
_LARGE = 300
"""From this many bins on, a fit is quicker without the dense Jacobian."""


class SLModel(Likelihood):
    kind = "sl"
    is_record = True
    has_named_nuisances = False
    region_word = "bin"

    def __init__(self, record: SLRecord, fluctuation: Fluctuation | None = None) -> None:
        """`fluctuation` is that of another model. It is used if the record has the very same moments."""
        record.check()
        if fluctuation is None or not fluctuation.describes(record):
            fluctuation = Fluctuation(record)
        self.fluctuation, self.groups = fluctuation, fluctuation.groups
        self.record = record = replace(record, m2=fluctuation.m2)
        with collecting() as found:
            self.observations = _observations(record)
        self.diagnostics = (*fluctuation.repairs, *found)
        self.bins = record.bins
        zero = np.zeros(len(record.bins))
        self.signal = SLSignal(record)
        self._a = record.m1 - sum(group.c for group in self.groups.values())
        self._background_shifts = _columns([n.background for n in record.nuisances], zero)
        self.correlation = Correlation.of(record, fluctuation)

        measured = record.control.measurement() if record.control else None
        parameters = [] if record.signal is None else [Parameter("mu", init=0.0, constraint=measured)]
        self._normals = slice(len(parameters), None)
        self._blocks: list[tuple[slice, Coefficients]] = []
        """Each group, with its place among the unit normals."""
        start = 0
        for name, group in self.groups.items():
            rank = group.root.shape[1]
            self._blocks.append((slice(start, start := start + rank), group))
            parameters += [_unit_normal(f"z[{name},{index}]") for index in range(rank)]
        self._singles = slice(start, None)
        parameters += [
            Parameter(f"eta[{one.name}]", lower=self._lowest(one), constraint=Constraint())
            for one in record.nuisances
        ]
        self.parameters = ParameterSet(parameters, [] if record.signal is None else ["mu"])
        self.aux = self.parameters.aux
        groups = [name for name, group in self.groups.items() for _ in range(group.root.shape[1])]
        self._owners = ("mu",) * len(self.parameters.pois) + (
            *groups,
            *(one.name for one in record.nuisances),
        )
        """The group or nuisance that each parameter belongs to."""

    def with_record(self, record: SLRecord) -> "SLModel":
        """A model from a changed record, with the findings and provenance of this one."""
        return SLModel(record, self.fluctuation).inheriting(self)

    def with_new_signal(self, signal: Signal) -> "SLModel":
        return self.with_record(self.record.with_signal(signal))

    def with_signal_uncertainty(self, relative: float, name: str) -> "SLModel":
        _ = self.poi
        return self.with_record(self.record.with_signal_uncertainty(relative, name))

    def with_regions(self, names: Collection[str]) -> "SLModel":
        rows = [row for row, name in enumerate(self.bins) if name in names]
        if len(rows) == len(self.bins):
            return self
        return self.with_summed_bins(np.eye(len(self.bins))[rows], tuple(self.bins[row] for row in rows))

    def with_summed_bins(self, sums: Array, names: tuple[str, ...]) -> "SLModel":
        """The SL of `sums @ yields`, whose bins are `names`."""
        return self.with_record(summed_record(self.record, self.groups, sums, names))

    def with_roles(self, roles: Mapping[str, Role | None]) -> "SLModel":
        """It has no channels to give a role to."""
        return self

    def with_parameters(self, items: Sequence[Parameter], pois: Sequence[str]) -> "SLModel":
        """They hold for fits. The record, which is what is written, has no place for them."""
        if set(pois) - {self.parameters.names[poi] for poi in self.parameters.pois}:
            raise InputError("an SL's only parameter of interest is mu")
        return self.replace(parameters=ParameterSet(items, pois))

    def without_signal(self) -> "SLModel":
        return self.with_record(self.record.without_signal()) if self.parameters.pois else self

    def with_observed(self, counts: Array, changed: Collection[str]) -> "SLModel":
        return self.with_data(counts).replace(record=replace(self.record, observed=counts))

    def ignoring(self, hidden: Array) -> "SLModel":
        # An SL of fewer bins would have other parameters, so the hidden ones stay, as measurements of no weight.
        seen = self.observations
        covariance = np.diag(np.full(len(hidden), _WEIGHTLESS))
        rows = np.flatnonzero(hidden)
        for bins, block in seen.gaussian:
            covariance, rows = np.where(hidden[:, None] | hidden, covariance, block), bins
        counts = np.where(hidden, self.record.m1, seen.counts)
        return self.replace(observations=Observations(counts, [(rows, covariance[np.ix_(rows, rows)])]))

    def background_before_fit(self, x: Array) -> Array:
        """The mean, which for a skewed bin is not the yield at θ = 0."""
        return self.yields(x) if self.parameters.fixed.any() else self.record.m1

    @property
    def absorbed_regions(self) -> ControlRegions | None:
        return self.record.control

    @property
    def has_data(self) -> bool:
        return self.record.observed is not None

    def channel_of(self, region: str) -> str:
        """An SL has no channels, but the names CHANNEL[i] remember them."""
        channel, _, index = region.removesuffix("]").rpartition("[")
        return channel if region.endswith("]") and index.isdigit() else region

    def owner_of(self, position: int) -> str:
        return self._owners[position]

    def droppable(self) -> list[str]:
        """Its partitions and nuisances."""
        return [part.name for part in self.record.partitions] + [one.name for one in self.record.nuisances]

    def yields(self, x: Array) -> Array:
        z, eta = self._latent(x)
        return self._background(z)[0] + self._mu(x) * self.signal.value(eta)

    def expand(self, x: Array) -> Expansion:
        return self._expanded(x, is_dense=True)

    def expand_for_step(self, x: Array) -> Expansion:
        is_plain = len(self._blocks) == 1 and self.correlation is None and not self.observations.gaussian
        # A root of low rank is quicker solved among its columns.
        is_large = is_plain and self._singles.start >= max(_LARGE, len(self.bins) / 1.5)
        return self._expanded(x, is_dense=not is_large)

    def _expanded(self, x: Array, is_dense: bool) -> Expansion:
        z, eta = self._latent(x)
        background, slopes = self._background(z)
        signal, by_eta, signal_curvature = self.signal.expand(eta)
        by_mu, by_signal = signal[:, None][:, : len(self.parameters.pois)], self._mu(x) * by_eta
        if is_dense:
            by_z = [slope[:, None] * one.root for (_, one), slope in zip(self._blocks, slopes, strict=True)]
            jacobian: Any = np.hstack(
                [by_mu, self._pulled(np.hstack([*by_z, self._background_shifts]).T, by_signal.T).T]
            )
        else:
            only = self._blocks[0][1]
            jacobian = ScaledRoot(by_mu, slopes[0], only.root, only.rho, self._background_shifts + by_signal)

        def curvature(weights: Array) -> Callable[[Array], Array]:
            mixed, own = weights @ by_eta, signal_curvature(self._mu(x) * weights)
            bends = [2 * weights * group.c for _, group in self._blocks]

            def product(vector: Array) -> Array:
                along_z, along_eta = self._latent(vector, about_zero=True)
                result, pushed = np.empty(len(vector)), np.zeros(len(along_z))
                for (columns, group), bend in zip(self._blocks, bends, strict=True):
                    pushed[columns] = (bend * (group.root @ along_z[columns])) @ group.root
                result[self._normals] = self._pulled(pushed, mixed * self._mu(vector) + own(along_eta))
                if self.parameters.pois:
                    result[0] = mixed @ along_eta
                return result

            return product

        return Expansion(background + self._mu(x) * signal, jacobian, curvature)

    def yields_and_pullback(self, x: Array) -> tuple[Array, Callable[[Array], Array]]:
        z, eta = self._latent(x)
        background, slopes = self._background(z)
        signal, signal_pullback = self.signal.value_and_pullback(eta)

        def pullback(weights: Array) -> Array:
            result, by_z = np.empty(x.shape), np.empty(z.shape)
            for (rows, group), slope in zip(self._blocks, slopes, strict=True):
                by_z[rows] = group.root.T @ (slope * weights)
            by_z[self._singles] = self._background_shifts.T @ weights
            result[self._normals] = self._pulled(by_z, self._mu(x) * signal_pullback(weights))
            if self.parameters.pois:
                result[0] = (signal * weights).sum(axis=0)
            return result

        return (background + self._mu(x) * signal if self.parameters.pois else background), pullback

    def signal_slopes(self, x: Array) -> Array:
        """(bins, parameters): how the signal at μ = 1 depends on each."""
        z, eta = self._latent(x)
        slopes = np.zeros((len(self.bins), len(self.parameters)))
        slopes[:, self._normals] = self._pulled(
            np.zeros((len(z), len(self.bins))), self.signal.expand(eta)[1].T
        ).T
        return slopes

    def thetas(self, x: Array) -> list[tuple[Array, Array]]:
        """For each group: θ at `x`, and its (bins, parameters) slopes."""
        z, size = self._latent(x)[0], len(self.record.nuisances)
        found = []
        for rows, group in self._blocks:
            by_z, slopes = np.zeros((len(z), len(self.bins))), np.zeros((len(self.bins), len(x)))
            by_z[rows] = group.root.T
            slopes[:, self._normals] = self._pulled(by_z, np.zeros((size, len(self.bins)))).T
            found.append((group.root @ z[rows], slopes))
        return found

    def _mu(self, x: Array) -> Array | float:
        return x[0] if self.parameters.pois else 0.0

    def _lowest(self, nuisance: Nuisance) -> float:
        """A factor on the whole signal stops at zero, as it does in a full model."""
        record = self.record
        shared = record.response is not None and nuisance.name in record.response.parameters
        if nuisance.interpolation != "scale" or shared or record.signal is None or nuisance.signal is None:
            return -np.inf
        moved = (record.signal > 0) & (nuisance.signal > 0)
        return -float((record.signal[moved] / nuisance.signal[moved]).min(initial=np.inf))

    def _latent(self, x: Array, about_zero: bool = False) -> tuple[Array, Array]:
        """The background's unit normals and the signal's η; or, `about_zero`, their steps for a step x."""
        normals, joint = x[self._normals], self.correlation
        if joint is None:
            return normals, normals[self._singles]
        z, eta = joint.mixed(normals), joint.loading @ normals
        return (z, eta) if about_zero else (z + along(joint.offset, x), eta + along(joint.centre, x))

    def _pulled(self, by_z: Array, by_eta: Array) -> Array:
        """Derivatives in the unit normals of the fit, from those in what `_latent` gives."""
        if self.correlation is not None:
            return self.correlation.mixed(by_z) + self.correlation.loading.T @ by_eta
        by_z[self._singles] += by_eta
        return by_z

    def _background(self, z: Array) -> tuple[Array, list[Array]]:
        """The yields, and each group's d(yield)/dθ."""
        yields, slopes = along(self._a, z) + self._background_shifts @ z[self._singles], []
        for rows, group in self._blocks:
            theta = group.root @ z[rows]
            bend = along(group.c, z) * theta
            mean_slope = along(group.b, z) + bend
            yields += mean_slope * theta
            slopes.append(mean_slope + bend)
        return yields, slopes


@lru_cache(maxsize=caps.SL_BINS)
def _unit_normal(name: str) -> Parameter:
    """A record needs the same ones again for each of its signals."""
    return Parameter(name, constraint=Constraint())


def _observations(record: SLRecord) -> Observations:
    if record.observed is None:
        warn(
            "no_observed_data",
            "the record has no observed data, so the expected background m1 stands in for them",
        )
    counts = record.m1 if record.observed is None else record.observed
    if record.statistical_covariance is None:
        return Observations(np.maximum(counts, 0))
    covariance = checked_covariance(record.statistical_covariance, record.bins, "statistical_covariance")
    return Observations(counts, [(np.arange(len(counts)), covariance)])


def _columns(vectors: Sequence[Array | None], zero: Array) -> Array:
    return np.array([zero if vector is None else vector for vector in vectors]).reshape(-1, len(zero)).T
