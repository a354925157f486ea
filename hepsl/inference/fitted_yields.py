"""Each process's yield before and after a fit, with its uncertainty.

    cov(a, b) = Σ_ij Δa_i · ρ_ij · Δb_j        Δa_i = (a(θ_i + σ_i) − a(θ_i − σ_i)) / 2

σ and ρ are those of the constraints before the fit, and those of the inverse Hessian after it. cabinetry, and RooFit's
getPropagatedError, do the same.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from hepsl.diagnostics import Diagnostic
from hepsl.display import DisplayTable, show
from hepsl.errors import InputError
from hepsl.inference.covariance import Covariance
from hepsl.inference.error_factors import ErrorFactors, fit_error_factors
from hepsl.inference.fitting import best_fit
from hepsl.inference.optimise.minimise import Box
from hepsl.inference.optimise.multistart import deepest_minimum
from hepsl.inference.results import Result
from hepsl.models.arrays import Array
from hepsl.models.blinded import blinded
from hepsl.models.constraints.poisson import PoissonConstraint
from hepsl.models.likelihood import Likelihood
from hepsl.models.modifiers import PooledErrors
from hepsl.models.parameters import Parameter, before_fit
from hepsl.models.simplified.sl import SLModel

MOST_COVARIANCE_BINS = 2000
_MOST_SHOWN_BINS = 10
_VALUES_AT_ONCE = 2_000_000
Matrix = tuple[tuple[float, ...], ...]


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


@dataclass(frozen=True)
class FittedYields(Result):
    """Each process's yield and uncertainty in each bin, before and after a fit."""

    bins: tuple[FittedBin, ...]
    fit: str | None
    """What was fitted, in words."""
    pois: dict[str, float] = field(default_factory=dict)
    """The parameters of interest after the fit."""
    covariance: Matrix | None = None
    """Of the bins' total predictions after the fit. None with over 2,000 bins."""
    background_covariance: Matrix | None = None
    """The same of their total backgrounds."""

    def tables(self) -> list[DisplayTable]:
        header = ["sample", "pre-fit", "error", "post-fit", "error"]
        tables = [DisplayTable(f"Yields before and after {self.fit}", ["", ""], list(self.pois.items()))]
        for one in self.bins:
            entries = [*one.backgrounds, one.total_background, *one.signals]
            rows = [
                list(vars(entry).values()) for entry in entries + [one.total_prediction] * bool(one.signals)
            ]
            label = "Asimov" if {one.name, one.channel} & set(self.blinded) else "observed"
            tables.append(DisplayTable(f"{one.name!r}: {one.observed:g} {label}", header, rows))
        if self.covariance is not None:
            names, title = (
                [one.name for one in self.bins],
                "Covariance of the bins' predictions after the fit",
            )
            if len(names) > _MOST_SHOWN_BINS:
                names, title = (
                    names[:_MOST_SHOWN_BINS],
                    f"{title}: the first {_MOST_SHOWN_BINS}; --json has all",
                )
            rows = [[name, *row[: len(names)]] for name, row in zip(names, self.covariance, strict=False)]
            tables.append(DisplayTable(title, ["", *names], rows))
        return tables


def fitted_yields(
    model: Likelihood, mu: float | None = None, *, fits: bool = True, with_covariance: bool = True
) -> FittedYields:
    """The yields by process.

    Args:
        model: If only some of its channels are blinded, the others are fitted.
        mu: Where the fit holds the first parameter of interest. None lets it float; beside blinded channels it is 0.
            Before the fit a signal is at this strength, or at 1 if that is None or 0.
        fits: Whether to fit at all.
        with_covariance: Whether the bins' covariances are wanted.
    """
    processes, parameters = _Processes(model.binned()), model.parameters
    x = np.array([before_fit(one) for one in parameters.items])
    widths = np.array(list(map(_width, parameters.items, parameters.spread)))
    nominal = x.copy()
    if not model.coefficients:
        nominal[[at for at in parameters.pois if not (parameters.fixed[at] or x[at])]] = 1.0
        nominal[list(parameters.pois[:1])] = mu or 1.0
    values, factors = processes.at(nominal, ErrorFactors.zero(len(x)).with_independent(widths))
    numbers, found = [values, factors.errors()], []
    if isinstance(model, SLModel):
        numbers = _with_moments(model, *numbers)
    if (~parameters.constrained & Box.of(model).holding(*parameters.pois).free).any():
        text = "before the fit, free normalisations are at their initial values, and add no uncertainty"
        found.append(Diagnostic.note("normalisations_held", text))
    if not fits:
        return FittedYields(processes.by_bin(numbers), None, diagnostics=tuple(found))
    x, errors, what, findings = _fit(model, x, widths, mu)
    values, factors = processes.at(x, errors)
    pois = {parameters.names[at]: float(x[at]) for at in parameters.pois}
    result = FittedYields(
        processes.by_bin([*numbers, values, factors.errors()]), what, pois, diagnostics=(*found, *findings)
    )
    return _with_covariances(result, factors) if with_covariance else result


def _is_discrete(parameter: Parameter) -> bool:
    return parameter.constraint is not None and parameter.constraint.kind == "discrete"


def _width(parameter: Parameter, spread: float) -> float:
    """Before the fit. `spread` is a scale for fits, which takes an auxiliary count below 1 for 1."""
    constraint = parameter.constraint
    if constraint is None or parameter.fixed or _is_discrete(parameter):
        return 0.0
    is_count = isinstance(constraint.law, PoissonConstraint) and constraint.aux > 0
    return constraint.aux**0.5 / constraint.width if is_count else spread


def _fit(
    model: Likelihood, start: Array, widths: Array, mu: float | None
) -> tuple[Array, ErrorFactors, str, list[Diagnostic]]:
    """The parameters and their errors, and the fit in words. Those that it does not see keep `start` and `widths`."""
    hidden, rows = set(blinded(model)), model.regions()
    visible, data = model, "Asimov data" if hidden else "the data"
    if hidden and len(hidden) < len(rows):
        places = np.concatenate([rows[name] for name in hidden])
        visible = model.ignoring(np.isin(np.arange(len(model.binned().bins)), places))
        data, mu = "the channels that are not blinded", mu or 0.0
    x, what = start.copy(), f"a fit to {data}"
    places = np.array([model.parameters.index(name) for name in visible.parameters.names], int)
    held = []
    if mu is not None and model.parameters.pois:
        name = model.parameters.names[model.poi]
        x[model.poi], held = mu, np.flatnonzero(places == model.poi).tolist()
        what = f"a {'background-only ' * (mu == 0)}fit to {data}, with {name} = {show(mu)}"
    elif mu:
        raise InputError("the model has no signal whose strength --mu could hold")
    if held:
        x[places] = deepest_minimum(visible, x[places], Box.of(visible).holding(*held), "the fit").x
    elif len(places):
        x[places] = best_fit(visible).x
    free = Covariance.free_at(visible, x[places]) & ~visible.parameters.fixed
    free[held + [at for at, one in enumerate(visible.parameters.items) if _is_discrete(one)]] = False
    factors, found = fit_error_factors(visible, x[places], free)
    unseen = np.where(np.isin(np.arange(len(x)), places), 0.0, widths)
    return (
        x,
        factors.through(sparse.identity(len(x), format="csc")[:, places]).with_independent(unseen),
        what,
        found,
    )


def _with_moments(model: SLModel, values: Array, errors: Array) -> list[Array]:
    """An SL states its background's mean and variance, which are not those at θ = 0 if it is skewed."""
    size, record = len(model.bins), model.record
    values, variances = values.reshape(-1, size).copy(), errors.reshape(-1, size) ** 2
    # The background is the first process, and it is part of the two totals.
    for parts, stated in ((values, record.m1), (variances, np.diag(record.m2))):
        parts[[0, -2, -1]] += stated - parts[0]
    return [values.ravel(), np.sqrt(np.maximum(variances.ravel(), 0))]


def _with_covariances(result: FittedYields, factors: ErrorFactors) -> FittedYields:
    size = len(result.bins)
    if size > MOST_COVARIANCE_BINS:
        text = f"the covariance of {size:,} bins is not given: it is for at most {MOST_COVARIANCE_BINS:,}"
        return result.with_diagnostics([Diagnostic.note("covariance_too_large", text)])
    background, total = (
        tuple(map(tuple, ErrorFactors(factors.shared[rows], factors.own[rows]).covariance().tolist()))
        for rows in (slice(-2 * size, -size), slice(-size, None))
    )
    return replace(result, covariance=total, background_covariance=background)


class _Processes:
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

    def at(self, x: Array, parameters: ErrorFactors) -> tuple[Array, ErrorFactors]:
        return self._sums @ self._values(x), parameters.through(
            self._sums @ self._slopes(x, parameters.errors())
        )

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
