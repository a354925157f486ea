"""Where the nuisance parameters come from in hybrid toys.

As a rule, from their constraints. A free normalisation has none, so a model with free parameters or
declared control regions is split: the prior is the posterior of the control bins, and those bins leave
the test, so that no count is used twice.
"""

from collections.abc import Callable

import numpy as np

from hepsl.diagnostics import Diagnostic
from hepsl.errors import InputError, listing
from hepsl.inference.optimise.minimise import Box, converged_minimum
from hepsl.inference.optimise.newton import preconditioner
from hepsl.inference.optimise.objective import Objective
from hepsl.inference.options import SamplingOptions
from hepsl.inference.profile import Profile
from hepsl.inference.sampling.chunks import Chunk, affordable, run, split
from hepsl.inference.sampling.tempering import Tempering
from hepsl.inference.signal_split import SignalSplit, with_mu
from hepsl.models.arrays import Array, dense
from hepsl.models.likelihood import Expansion, Likelihood
from hepsl.models.observations import Observations

_CONTROL_INFORMATION = 0.03
"""The share of the signal's information that bins may hold and still be taken for control bins."""
_REPLICAS = 12
"""Independent samples of the posterior in the control bins, so that toys do not all share one error."""
_PROBES = 12
"""Draws of the nuisance parameters at which the yields are tested for being linear in μ."""


class ChosenBins(Likelihood):
    """A model's likelihood from some of its whitened rows."""

    def __init__(self, model: Likelihood, rows: Array) -> None:
        self._model, self._rows = model, rows
        self.kind, self.parameters, self.aux, self.kinks = (
            model.kind,
            model.parameters,
            model.aux,
            model.kinks,
        )
        self.bins = tuple(model.bins[row] for row in rows)
        gaussian = np.flatnonzero(model.observations.is_gaussian[rows])
        blocks = [(gaussian, np.eye(len(gaussian)))] if len(gaussian) else []
        self.observations = Observations(model.observations.whitened(model.observations.counts)[rows], blocks)

    def yields(self, x: Array) -> Array:
        return self._model.observations.whitened(self._model.yields(x))[self._rows]

    def expand(self, x: Array) -> Expansion:
        whole = self._model.expand(x)
        yields, jacobian = (
            self._model.observations.whitened(part)[self._rows] for part in (whole.yields, whole.jacobian)
        )
        return Expansion(yields, jacobian, lambda weights: whole.curvature(self._spread(weights)))

    def yields_and_pullback(self, x: Array) -> tuple[Array, Callable[[Array], Array]]:
        yields, pullback = self._model.yields_and_pullback(x)
        return self._model.observations.whitened(yields)[self._rows], lambda weights: pullback(
            self._spread(weights)
        )

    def _spread(self, weights: Array) -> Array:
        spread = np.zeros((len(self._model.bins), *weights.shape[1:]))
        spread[self._rows] = weights
        whitening = self._model.observations.whitening
        return spread if whitening is None else whitening.T @ spread


class Priors:
    """Draws the nuisance parameters of a counting model, and gives their yields at any signal strength."""

    def __init__(self, model: Likelihood, options: SamplingOptions) -> None:
        parameters = model.parameters
        self.model, self.scale = model, Profile(model).scale
        self.nominal = with_mu(model, Box.of(model).inside(parameters.init), 0.0)
        """The point that the test statistic is built on."""
        probes = parameters.draw_prior(self.nominal, model.aux, np.random.default_rng(0), _PROBES)
        self.split = SignalSplit(model, probes, self.scale)
        _require_possible_data(model, self.split.along_mu(np.c_[self.nominal, probes]), self.scale)
        self.nuisances, self.control = _control_bins(model, self.nominal, self.scale)
        self._transfer = np.zeros((len(model.bins), 1))
        self._pools: list[Array] = []
        if self.control.any():
            self._condition(options)

    @property
    def groups(self) -> int:
        """Toy i depends on the others of group i % groups. 0 if all toys are independent."""
        return len(self._pools)

    def draw(self, chunk: Chunk) -> Array:
        rng = chunk.generator("nuisances")
        if not self._pools:
            return self.model.parameters.draw_prior(self.nominal, self.model.aux, rng, chunk.size)
        x = np.empty((len(self.nominal), chunk.size))
        for group, pool in enumerate(self._pools):
            share = x[:, group :: self.groups]
            share[:] = pool[:, rng.integers(pool.shape[1], size=share.shape[1])]
        return x

    def yields(self, x: Array) -> Callable[[float], Array]:
        along = self.split.along_mu(x)
        return (lambda mu: along(mu) + mu * self._transfer) if self._pools else along

    def _condition(self, options: SamplingOptions) -> None:
        model = self.model
        control = ChosenBins(model, np.flatnonzero(self.control))
        box = Box(model.parameters.lower, model.parameters.upper, self.nuisances)
        self.nominal = converged_minimum(control, self.nominal, box, "the fit to the control regions").x
        # Signal in the control bins lowers the background that they predict.
        local = Objective(control).local(self.nominal)
        nudge = 0.01 * self.scale
        signal = (control.yields(with_mu(model, self.nominal, nudge)) - local.yields) / nudge
        inside = self.nuisances & (self.nominal > box.lower) & (self.nominal < box.upper)
        drift = -preconditioner(local, inside).solve((local.weight * signal) @ local.jacobian)
        self._transfer = (model.expand(self.nominal).jacobian @ drift)[:, None]
        size = affordable(model, 30_000, 100, 2000)
        chunks = split(_REPLICAS * size, size, options.seed)
        sampler = Tempering(control, self.nominal, self.nuisances)
        self._pools = run(_pool, sampler, chunks, options, "Sampling the control regions")

    def describe(self) -> list[Diagnostic]:
        names = [name for name, chosen in zip(self.model.bins, self.control, strict=True) if chosen]
        found = Diagnostic.note(
            "control_region_prior",
            f"toys take the nuisance parameters from their posterior in the control bins ({listing(names)}), "
            "with flat priors on free normalisations, and keep those bins' counts as observed; "
            "--control-region chooses others",
        )
        return [found] if names else []


def _pool(sampler: Tempering, chunk: Chunk) -> Array:
    return sampler.sample(chunk.generator("control"), chunk.size)


def _require_possible_data(model: Likelihood, yields: Callable[[float], Array], scale: float) -> None:
    observations = model.observations
    most = np.max([yields(mu).max(axis=1) for mu in (0.0, scale, 100 * scale)], axis=0)
    impossible = observations.is_poisson & (observations.counts > 0) & (most <= 0)
    if impossible.any():
        at = int(np.argmax(impossible))
        raise InputError(
            f"bin '{model.bins[at]}' has {observations.counts[at]:g} observed events, but the model "
            f"can expect only {most[at] + 0.0:.3g} there"
        )


def _control_bins(model: Likelihood, x: Array, scale: float) -> tuple[Array, Array]:
    """The nuisance parameters that act on something, and the bins that stand in for missing priors."""
    parameters, control = model.parameters, model.in_role("control")
    nuisances = Box.of(model).holding(model.poi).free
    free = np.flatnonzero(nuisances & ~parameters.constrained)
    null, mixed = model.expand(x), model.expand(with_mu(model, x, scale))
    acting = dense(mixed.jacobian[:, free]).any(axis=0)
    nuisances[free[~acting]] = False
    free = free[acting]
    variance = np.where(model.observations.is_gaussian, 1.0, np.maximum(null.yields, 0) + 1)
    information = model.observations.whitened(mixed.yields - null.yields) ** 2 / variance
    if len(free):
        columns = model.observations.whitened(dense(null.jacobian[:, free])) / np.sqrt(variance)[:, None]
        columns /= np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
        order = np.lexsort((-variance, information / variance))
        order = order[~model.in_role("signal")[order]]
        if _flat_directions(columns[control]).size:
            control[order[np.cumsum(information[order]) <= _CONTROL_INFORMATION * information.sum()]] = True
        flat = _flat_directions(columns[control])
        for row in order[order != np.argmax(information)]:
            if flat.size and np.abs(columns[row] @ flat).max() > 1e-3:
                control[row] = True
                flat = _flat_directions(columns[control])
        if flat.size:
            loose = dict.fromkeys(map(model.owner_of, free[np.abs(flat).max(axis=1) > 1e-3]))
            raise InputError(
                f"{listing(loose)} has no prior, and no control region measures it, so it cannot be integrated "
                "out; fix or constrain it, name a --control-region, or use --method asymptotic or toys"
            )
    if not information[~control].any():
        raise InputError("all of the signal is in control regions; check --control-region")
    return nuisances, control


def _flat_directions(columns: Array) -> Array:
    values, vectors = np.linalg.eigh(columns.T @ columns)
    return vectors[:, values < 1e-7]
