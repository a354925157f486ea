"""Ranks nuisance parameters by their impact on the parameter of interest."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hepsl.diagnostics import Diagnostic
from hepsl.display import DisplayTable
from hepsl.errors import listing
from hepsl.inference.covariance import Covariance
from hepsl.inference.error_budget import ErrorBudget, error_budget
from hepsl.inference.profile import Profile
from hepsl.inference.results import Result
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood
from hepsl.models.simplified.summary import SummaryModel

_SHOWN = 20


@dataclass(frozen=True)
class Impact:
    name: str
    impact: float
    """The shift of the best fit when this parameter is held 1σ (after the fit) above its own."""
    pull: float | None
    """(fitted − auxiliary value)/σ before the fit. None for a free parameter, and for a group of an SL."""
    constraint: float | None
    """σ after the fit over σ before it."""


@dataclass(frozen=True)
class Shifts:
    """One constrained parameter as a source of error: arXiv:2307.04007."""

    name: str
    shifts: tuple[float, ...]
    """Of each parameter of interest, Cov(μ, θ)/σ. They add up in quadrature. For a group of an SL, their size."""
    group: str | None


@dataclass(frozen=True)
class ImpactResult(Result):
    """What moves the best fit of the parameter of interest, which is `value` ± `error`."""

    poi: str
    value: float
    error: float
    impacts: tuple[Impact, ...]
    """The largest first."""
    pois: tuple[str, ...] = ()
    """All parameters of interest. What follows has a number for each."""
    total: tuple[float, ...] = ()
    statistical: tuple[float, ...] = ()
    """What the sources leave of the total error, in quadrature. It includes free normalisations."""
    systematic: tuple[float, ...] = ()
    sources: tuple[Shifts, ...] = ()
    """Each with its `.name`, `.shifts` and `.group`; the largest first."""
    groups: dict[str, tuple[float, ...]] = field(default_factory=dict)
    """The error that each group of sources causes."""

    def tables(self) -> list[DisplayTable]:
        rows = [[one.name, one.impact, one.pull, one.constraint] for one in self.impacts[:_SHOWN]]
        title = f"The {len(rows)} largest of {len(self.impacts)} impacts on {self.poi} = {self.value:.4g} ± {self.error:.3g}"
        errors = {"total": self.total, "statistical": self.statistical, "systematic": self.systematic}
        errors |= {f"group {name}": one for name, one in self.groups.items()}
        shifts = [[one.name, *one.shifts] for one in self.sources[:_SHOWN]]
        tables = [
            DisplayTable(title, ["parameter", "impact", "pull", "σ after/before"], rows),
            DisplayTable("Errors", ["", *self.pois], [[name, *one] for name, one in errors.items()]),
            DisplayTable(
                f"The {len(shifts)} largest of {len(self.sources)} shifts", ["source", *self.pois], shifts
            ),
        ]
        return tables if shifts else tables[:2]


def impacts(model: Likelihood, groups: Mapping[str, Sequence[int]] | None = None) -> ImpactResult:
    """From the fit's covariance, so they exist even when the best fit lies on a bound.

    `groups` has the positions of the parameters in each group of sources.
    """
    profile, parameters = Profile(model), model.parameters
    _ = profile.scale
    x = profile.best().x
    columns, variances, diagnostics = _covariance(Covariance(model, x), profile.poi)
    errors, covariance = np.sqrt(np.maximum(variances, 0)), columns([profile.poi])[:, 0]
    held = dict.fromkeys(
        map(model.owner_of, np.flatnonzero(~parameters.fixed & ~Covariance.free_at(model, x)).tolist())
    )
    if held:
        diagnostics.append(
            Diagnostic.note(
                "no_impact_at_bound",
                f"the fit holds {listing(held)} on a bound, where it has no error and no impact",
            )
        )
    pulls = parameters.penalty_derivatives(x, model.aux)[0] * np.where(
        parameters.constrained, parameters.spread, 0
    )
    members: dict[str, list[int]] = {}
    for at in np.flatnonzero(errors > 0).tolist():
        constraint = parameters.items[at].constraint
        if at != profile.poi and not (constraint and constraint.kind == "discrete"):
            members.setdefault(model.owner_of(at), []).append(at)
    found = []
    for name, (at, *others) in members.items():
        if others:
            block = columns([at, *others])[[at, *others]]
            shared = covariance[[at, *others]]
            found.append(Impact(name, float(np.sqrt(shared @ np.linalg.solve(block, shared))), None, None))
        elif parameters.constrained[at]:
            found.append(
                Impact(
                    name,
                    float(covariance[at] / errors[at]),
                    float(pulls[at]),
                    float(errors[at] / parameters.spread[at]),
                )
            )
        else:
            found.append(Impact(name, float(covariance[at] / errors[at]), None, None))
    found.sort(key=lambda one: -abs(one.impact))
    result = ImpactResult(
        profile.name,
        float(x[profile.poi]),
        float(errors[profile.poi]),
        tuple(found),
        tuple(parameters.names[at] for at in parameters.pois),
        diagnostics=tuple(diagnostics),
    )
    if isinstance(model, SummaryModel) and not parameters.fixed.any():
        budget = _stored_budget(model)
    else:
        budget = error_budget(model, x, groups)
    if not budget.names and model.observations.gaussian:
        text = "the covariance of the measured values is not split by source here, so all of it counts as statistical"
        result = result.with_diagnostics([Diagnostic.note("errors_not_split", text)])
    return _with_sources(result, budget)


def _stored_budget(model: SummaryModel) -> ErrorBudget:
    """A summary has no nuisance parameters, but it keeps their shifts."""
    summary, pois = model.summary, list(model.parameters.pois)
    groups = {
        name: tuple(row for row, one in enumerate(summary.sources) if name in one.groups)
        for name in summary.groups
    }
    names = tuple(one.name for one in summary.sources)
    return ErrorBudget(summary.covariance[np.ix_(pois, pois)], names, summary.shifts[:, pois], groups)


def _with_sources(result: ImpactResult, budget: ErrorBudget) -> ImpactResult:
    def errors(covariance: Array) -> tuple[float, ...]:
        return tuple(np.sqrt(np.maximum(covariance.diagonal(), 0)).tolist())

    group_of = {row: name for name, rows in budget.groups.items() for row in rows}
    members: dict[str, list[int]] = {}
    for row, name in enumerate(budget.names):
        members.setdefault(name, []).append(row)
    sources = []
    for name, (row, *others) in members.items():
        shifts = np.linalg.norm(budget.shifts[[row, *others]], axis=0) if others else budget.shifts[row]
        sources.append(Shifts(name, tuple(shifts.tolist()), group_of.get(row)))
    total = errors(budget.covariance)
    sources.sort(
        key=lambda one: (
            -max(abs(shift) / (error or 1) for shift, error in zip(one.shifts, total, strict=True))
        )
    )
    return replace(
        result,
        total=total,
        statistical=errors(budget.statistical),
        systematic=errors(budget.systematic),
        sources=tuple(sources),
        groups={name: errors(budget.of_group(name)) for name in budget.groups},
    )


def _covariance(
    covariance: Covariance, poi: int
) -> tuple[Callable[[Sequence[int]], Array], Array, list[Diagnostic]]:
    """A way to its columns, its diagonal, and what is approximate in them."""
    whole, approximate = covariance.whole(), covariance.approximate
    if whole is not None:
        return lambda rows: whole[:, rows], whole.diagonal(), []
    variances = approximate.inverse_diagonal()
    own = covariance.columns([poi]) if covariance.is_large else None

    def columns(rows: Sequence[int]) -> Array:
        if own is not None and list(rows) == [poi]:
            return own
        return approximate.solve(1.0 * (np.arange(len(variances))[:, None] == rows))

    if own is None or own[poi, 0] <= 0:
        own, reason = None, "the Hessian is not positive at the best fit, so all errors and impacts"
    else:
        variances[poi], reason = own[poi, 0], "the model is large, so the nuisance parameters' own errors"
    text = f"{reason} leave out the curvature of the yields"
    return columns, variances, [Diagnostic.note("approximate_covariance", text)]
