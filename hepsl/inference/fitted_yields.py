"""Each process's yield before and after a fit, with its uncertainty and the bins' covariance."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from hepsl.diagnostics import Diagnostic
from hepsl.display import DisplayTable, show
from hepsl.inference.covariance import Covariance
from hepsl.inference.error_factors import ErrorFactors, fit_error_factors
from hepsl.inference.fitting import best_fit
from hepsl.inference.optimise.minimise import Box
from hepsl.inference.optimise.multistart import deepest_minimum
from hepsl.inference.process_cells import FittedBin, ProcessCells
from hepsl.inference.results import Result
from hepsl.models.arrays import Array
from hepsl.models.blinded import blinded
from hepsl.models.constraints.poisson import PoissonConstraint
from hepsl.models.likelihood import Likelihood
from hepsl.models.parameters import Parameter, before_fit
from hepsl.models.simplified.sl import SLModel

MOST_COVARIANCE_BINS = 2000
_MOST_SHOWN_BINS = 10
Matrix = tuple[tuple[float, ...], ...]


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
    processes, parameters = ProcessCells(model.binned()), model.parameters
    x = np.array([before_fit(one) for one in parameters.items])
    widths = np.array(list(map(_width, parameters.items, parameters.spread)))
    values, factors = processes.at(_nominal(model, x, mu), ErrorFactors.zero(len(x)).with_independent(widths))
    numbers, found = [values, factors.errors()], []
    if isinstance(model, SLModel):
        numbers = _with_moments(model, *numbers)
    if (~parameters.constrained & Box.of(model).holding(*parameters.pois).free).any():
        text = "before the fit, free normalisations are at their initial values, and add no uncertainty"
        found.append(Diagnostic.note("normalisations_held", text))
    if not fits:
        return FittedYields(processes.by_bin(numbers), None, diagnostics=tuple(found))
    x, errors, what, findings = _fit(model, x, widths, mu)
    values, factors, more = processes.after_fit(x, errors)
    pois = {parameters.names[at]: float(x[at]) for at in parameters.pois}
    result = FittedYields(
        processes.by_bin([*numbers, values, factors.errors()]),
        what,
        pois,
        diagnostics=(*found, *findings, *more),
    )
    return _with_covariances(result, factors) if with_covariance else result


def _nominal(model: Likelihood, x: Array, mu: float | None) -> Array:
    """With each signal strength at 1. A parameter of interest that is none, such as a mass, stays where it starts."""
    parameters, x = model.parameters, x.copy()
    for at in parameters.pois:
        is_strength = at not in model.curved_pois and parameters.names[at] not in model.coefficients
        if (
            is_strength
            and not parameters.fixed[at]
            and parameters.lower[at] <= 1
            and (len(parameters.pois) == 1 or not x[at])
        ):
            x[at] = 1.0
    if mu:
        x[model.poi] = mu
    return x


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
    x, what = start.copy(), f"a {'background-only ' * (not model.parameters.pois)}fit to {data}"
    places = np.array([model.parameters.index(name) for name in visible.parameters.names], int)
    held = []
    if mu is not None and model.parameters.pois:
        name = model.parameters.names[model.poi]
        x[model.poi], held = mu, np.flatnonzero(places == model.poi).tolist()
        what = f"a {'background-only ' * (mu == 0)}fit to {data}, with {name} = {show(mu)}"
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
