"""Propagates the errors of parameters to each process in each bin.

    cov(a, b) = Σ_ij Δa_i · ρ_ij · Δb_j        Δa_i = (a(θ_i + σ_i) − a(θ_i − σ_i)) / 2

σ and ρ are those of the constraints before the fit, and those of the inverse Hessian after it. cabinetry, and RooFit's
getPropagatedError, do the same.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from hepsl.diagnostics import Diagnostic
from hepsl.errors import listing
from hepsl.inference.error_factors import ErrorFactors
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood
from hepsl.models.modifiers import PooledErrors

_SMALL_STEP = 1e-3
_VALUES_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class ProcessYield:
    """One process in one bin, or a sum of them. Without a fit, its last two numbers are None."""

    name: str
    pre_fit: float
    pre_fit_error: float
    post_fit: float | None = None
    post_fit_error: float | None = None

    def numbers(self, is_fitted: bool) -> tuple[float, float]:
        """The yield and its error, after the fit or before it."""
        value, error = (
            (self.post_fit, self.post_fit_error) if is_fitted else (self.pre_fit, self.pre_fit_error)
        )
        assert value is not None and error is not None
        return value, error


@dataclass(frozen=True)
class FittedBin:
    name: str
    channel: str
    observed: float
    backgrounds: tuple[ProcessYield, ...]
    total_background: ProcessYield
    signals: tuple[ProcessYield, ...]
    total_prediction: ProcessYield
    """The backgrounds and the signals."""


class ProcessCells:
    """Its quantities are each sample in each bin, then each bin's background, and then each bin's prediction."""

    def __init__(self, model: Likelihood) -> None:
        self._model, size = model, len(model.bins)
        self._channels = list(map(model.channel_of, model.bins))
        names = ["background", *["signal"] * bool(model.parameters.pois)]
        self._cells = [(row, name, name == "signal") for name in names for row in range(size)]
        self._linear = np.zeros(len(model.parameters), dtype=bool)
        if model.has_channels:
            self._describe_samples()
        rows, is_signal = (np.array([cell[at] for cell in self._cells], int) for at in (0, 2))
        cells, shape = np.arange(len(rows)), (size, len(rows))
        totals = [
            sparse.csr_matrix((weights, (rows, cells)), shape)
            for weights in (1.0 - is_signal, np.ones(len(rows)))
        ]
        self._sums = sparse.vstack([sparse.identity(len(rows)), *totals]).tocsr()

    def _describe_samples(self) -> None:
        model, self._cells = self._model.as_binned(), []
        for channel, sample in model.spec.samples():
            is_signal = model.spec.is_signal(sample)
            self._cells += [(row, sample.name, is_signal) for row in model.rows[channel.name].tolist()]
        self._channels = [channel.name for channel in model.spec.channels for _ in channel.bins]
        # There may be thousands of these, and the derivative gives their shifts all at once.
        names = {True: set[str](), False: set[str]()}
        for modifier in model.modifiers():
            names[modifier.is_per_bin or isinstance(modifier, PooledErrors)].update(modifier.names())
        self._linear[[model.parameters.index(name) for name in names[True] - names[False]]] = True

    def at(self, x: Array, parameters: ErrorFactors, step: float = 1.0) -> tuple[Array, ErrorFactors]:
        """The quantities and their errors, from shifts of the parameters by `step` standard deviations."""
        slopes = self._sums @ self._slopes(x, step * parameters.errors())
        return self._sums @ self._values(x), parameters.through(slopes)

    def after_fit(self, x: Array, parameters: ErrorFactors) -> tuple[Array, ErrorFactors, list[Diagnostic]]:
        """Whole shifts of a curved variation can spoil its cancellation against a normalisation; derivatives cannot."""
        model, size = self._model, len(self._model.bins)
        values, factors = self.at(x, parameters)
        # No fit leaves a bin much less certain than its own count makes it.
        variances, counts = factors.errors()[-size:] ** 2, model.observations.counts
        is_wide = model.observations.is_poisson & (variances > 2 * np.maximum(values[-size:], counts + 1))
        if is_wide.any():
            local = self.at(x, parameters, _SMALL_STEP)[1]
            if (is_spoilt := is_wide & (variances > 2 * local.errors()[-size:] ** 2)).any():
                text = (
                    f"shifts of ±1σ would give {listing(np.array(model.bins)[is_spoilt])} a far larger error than its "
                    "count allows, so the errors after the fit are from derivatives, and differ from cabinetry's"
                )
                return values, local, [Diagnostic.note("errors_from_derivatives", text)]
        return values, factors, []

    def by_bin(self, numbers: list[Array]) -> tuple[FittedBin, ...]:
        model, size = self._model, len(self._model.bins)
        rows = np.column_stack(numbers).tolist()
        listed: list[tuple[list[ProcessYield], ...]] = [([], []) for _ in range(size)]
        for (row, name, is_signal), own in zip(self._cells, rows, strict=False):
            listed[row][is_signal].append(ProcessYield(name, *own))
        return tuple(
            FittedBin(
                name,
                self._channels[at],
                float(model.observations.counts[at]),
                tuple(listed[at][0]),
                ProcessYield("total background", *rows[at - 2 * size]),
                tuple(listed[at][1]),
                ProcessYield("total prediction", *rows[at - size]),
            )
            for at, name in enumerate(model.bins)
        )

    def _values(self, x: Array) -> Array:
        return np.concatenate(self._model.sample_yields(x))[: len(self._cells)]

    def _slopes(self, x: Array, errors: Array) -> Any:
        """Sparse, of each sample in each bin: Δ/σ."""
        slopes = sparse.csr_matrix((len(self._cells), len(x)))
        if self._linear.any():
            slopes += self._model.as_binned().network.cells(x)[1] @ sparse.diags(1.0 * self._linear)
        moved, centre = np.flatnonzero((errors > 0) & ~self._linear), self._values(x)[:, None]
        parts, step = (
            [sparse.csc_matrix((len(self._cells), 0))],
            max(_VALUES_AT_ONCE // (len(self._cells) + len(x)), 1),
        )
        for chosen in np.split(moved, range(step, len(moved), step)) if len(moved) else ():
            steps = np.zeros((len(x), len(chosen)))
            steps[chosen, np.arange(len(chosen))] = errors[chosen]
            with np.errstate(all="ignore"):
                sides = np.array(
                    [sign * (self._values(x[:, None] + sign * steps) - centre) for sign in (1, -1)]
                )
            # Where one side has no yield, as the root of a negative number has not, the other side serves.
            is_finite = np.isfinite(sides)
            shifts = np.where(is_finite, sides, 0).sum(axis=0) / np.maximum(is_finite.sum(axis=0), 1)
            parts.append(
                sparse.csc_matrix(
                    np.where(np.abs(shifts) > 1e-13 * np.abs(centre), shifts, 0) / errors[chosen]
                )
            )
        return slopes + sparse.hstack(parts) @ sparse.identity(len(x), format="csr")[moved]
