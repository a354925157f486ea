"""Ranks nuisance parameters by their impact on the parameter of interest."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hepsl.diagnostics import Diagnostic
from hepsl.display import DisplayTable
from hepsl.errors import listing
from hepsl.inference.covariance import Covariance
from hepsl.inference.profile import Profile
from hepsl.inference.results import Result
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood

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
class ImpactResult(Result):
    """What moves the best fit of the parameter of interest, which is `value` ± `error`."""

    poi: str
    value: float
    error: float
    impacts: tuple[Impact, ...]
    """The largest first."""

    def tables(self) -> list[DisplayTable]:
        rows = [[one.name, one.impact, one.pull, one.constraint] for one in self.impacts[:_SHOWN]]
        title = f"The {len(rows)} largest of {len(self.impacts)} impacts on {self.poi} = {self.value:.4g} ± {self.error:.3g}"
        return [DisplayTable(title, ["parameter", "impact", "pull", "σ after/before"], rows)]


def impacts(model: Likelihood) -> ImpactResult:
    """From the fit's covariance, so they exist even when the best fit lies on a bound."""
    profile, parameters = Profile(model), model.parameters
    _ = profile.scale
    x = profile.best().x
    columns, variances, diagnostics = _covariance(Covariance(model, x), profile.poi)
    errors, covariance = np.sqrt(np.maximum(variances, 0)), columns([profile.poi])[:, 0]
    held = [parameters.names[at] for at in np.flatnonzero(~parameters.fixed & ~Covariance.free_at(model, x))]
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
        if at != profile.poi:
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
    return ImpactResult(
        profile.name,
        float(x[profile.poi]),
        float(errors[profile.poi]),
        tuple(found),
        diagnostics=tuple(diagnostics),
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
