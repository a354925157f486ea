"""The pulls of both models side by side, and the bins and parameters that cause a failure."""

from dataclasses import dataclass

import numpy as np

from hepsl.converters.fidelity import Reference
from hepsl.inference.fitting import uncertainties
from hepsl.inference.optimise.objective import Objective
from hepsl.inference.profile import Profile
from hepsl.models.arrays import Array
from hepsl.validation.unseen import Both

_BLAMED = 5
"""How many bins, and how many parameters, are listed."""
_SUSPECTS = 40
"""How many of the parameters that move most are tested for a nonlinear effect."""


@dataclass(frozen=True)
class Pull:
    name: str
    nominal: float
    prior: float | None
    error: float
    best_fit: Both[float]
    at_limit: Both[float]


@dataclass(frozen=True)
class BlamedBin(Both[float]):
    """Its fitted yields at `mu`, and their distance."""

    name: str
    mu: float
    sigmas: float


@dataclass(frozen=True)
class BlamedParameter:
    name: str
    reason: str
    delta_t: float


@dataclass(frozen=True)
class Blame:
    bins: list[BlamedBin]
    parameters: list[BlamedParameter]


def pulls(reference: Reference, simplified: Profile) -> list[Pull]:
    """Each shared nuisance parameter at the best fit and at the full model's limit, the most moved first."""
    full, ours, theirs = reference.profile, reference.model.parameters, simplified.model.parameters
    points = [
        profile.at(mu).x for mu in (reference.mu_hat, reference.limit) for profile in (full, simplified)
    ]
    errors = uncertainties(reference.model, points[0])
    rows = []
    for at, parameter in enumerate(ours.items):
        if at == full.poi or parameter.fixed or parameter.name not in theirs or not errors[at] > 0:
            continue
        other = theirs.index(parameter.name)
        prior = float(ours.spread[at]) if parameter.constraint else None
        fits = (Both(float(points[k][at]), float(points[k + 1][other])) for k in (0, 2))
        rows.append(Pull(parameter.name, parameter.init, prior, float(errors[at]), *fits))
    return sorted(
        rows,
        key=lambda row: -max(abs(fit.full - row.nominal) for fit in (row.best_fit, row.at_limit)) / row.error,
    )


def blame(reference: Reference, simplified: Profile) -> Blame:
    """The bins whose fitted yields differ most, and the parameters that the simplified form describes worst."""
    return Blame(_bins(reference, simplified), _parameters(reference, simplified))


def _bins(reference: Reference, simplified: Profile) -> list[BlamedBin]:
    full, other = reference.model.binned(), simplified.model.binned()
    position = {name: at for at, name in enumerate(full.bins)}
    shared = np.array([at for at, name in enumerate(other.bins) if name in position], dtype=int)
    rows = np.array([position[other.bins[at]] for at in shared.tolist()], dtype=int)
    worst: dict[str, BlamedBin] = {}
    for mu in (0.0, reference.limit):
        ours, theirs = (
            full.yields(reference.profile.at(mu).x)[rows],
            other.yields(simplified.at(mu).x)[shared],
        )
        variance = np.maximum(np.abs(ours + theirs) / 2, 0.1)
        for block, covariance in full.observations.gaussian:
            variance[np.isin(rows, block)] = np.diag(covariance)[np.isin(block, rows)]
        distances = np.abs(theirs - ours) / np.sqrt(variance)
        for at in np.argsort(-distances)[:_BLAMED].tolist():
            name = full.bins[rows[at]]
            if distances[at] > (worst[name].sigmas if name in worst else 0):
                worst[name] = BlamedBin(float(ours[at]), float(theirs[at]), name, mu, float(distances[at]))
    return sorted(worst.values(), key=lambda entry: -entry.sigmas)[:_BLAMED]


def _parameters(reference: Reference, simplified: Profile) -> list[BlamedParameter]:
    """Each is sized by roughly what it does to t between μ = 0 and the limit."""
    model, poi = reference.model, reference.profile.poi
    null, limit = reference.profile.at(0.0).x, reference.profile.at(reference.limit).x
    parameters, other = model.parameters, simplified.model.parameters
    spread = np.where(parameters.constrained, parameters.spread, uncertainties(model, null))
    spread = np.where((spread > 0) & ~parameters.fixed, spread, np.inf)
    spread[poi] = np.inf
    expansion = model.expand(limit)
    dnll_dyield = Objective(model).observations.derivatives(expansion.yields)[0]

    travel = null - limit
    suspects = np.argsort(-np.abs(travel) / spread)[:_SUSPECTS]
    steps = np.zeros((len(null), len(suspects)))
    steps[suspects, np.arange(len(suspects))] = travel[suspects]
    nonlinear = model.yields(limit[:, None] + steps) - expansion.yields[:, None] - expansion.jacobian @ steps
    sizes: dict[str, Array] = {"its effect is not linear": np.zeros(len(null))}
    sizes["its effect is not linear"][suspects] = 2 * np.abs(dnll_dyield @ nonlinear)
    if not simplified.model.has_named_nuisances:
        on_background = dnll_dyield @ model.expand(np.where(np.arange(len(null)) == poi, 0, limit)).jacobian
        on_signal = dnll_dyield @ expansion.jacobian - on_background
        sizes["it moves both signal and background"] = (
            2 * np.abs(on_background * on_signal) * np.where(np.isinf(spread), 0, spread) ** 2
        )
    else:
        theirs = simplified.at(reference.limit).x
        found = np.array(
            [
                theirs[other.index(name)] if name in other else limit[at]
                for at, name in enumerate(parameters.names)
            ]
        )
        sizes["it is fitted differently"] = ((found - limit) / spread) ** 2
    table = np.array(list(sizes.values()))
    table[:, np.isinf(spread)] = 0
    total = table.sum(axis=0)
    return [
        BlamedParameter(parameters.names[at], list(sizes)[int(np.argmax(table[:, at]))], float(total[at]))
        for at in np.argsort(-total)[:_BLAMED].tolist()
        if total[at] > 0
    ]
