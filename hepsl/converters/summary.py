"""A full model to the summary of its measurement. Nothing is tuned: every number is a result of the fit."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import inf, sqrt
from typing import Any

import numpy as np

from hepsl.converters.partition import parameter_groups
from hepsl.converters.quantities import described_quantities
from hepsl.diagnostics import collecting, note, report
from hepsl.errors import HepslError, InputError, listing
from hepsl.inference.error_budget import ErrorBudget, error_budget
from hepsl.inference.fitting import best_fit, undetermined
from hepsl.inference.optimise.minimise import Minimum
from hepsl.inference.profile import Profile
from hepsl.models.arrays import Array
from hepsl.models.blinded import with_blinding_of
from hepsl.models.likelihood import Likelihood
from hepsl.models.pull_curve import Z_99, variable_gaussian_99
from hepsl.models.simplified.summary import SummaryModel
from hepsl.models.simplified.summary_record import Quantity, SourceShifts, Summary
from hepsl.option_values import Assignment
from hepsl.progress import track

_METHOD = "profile-likelihood intervals, with correlations from the Hessian"
_INSTEAD = "so there is no summary; publish the SLLS"
_TOLERANCE = 1e-4
"""Of √t at the end of an interval."""
_DEEPER = 1e-3
"""In −ln L."""
_MOST_GUESSED = 100.0
_FLAT = 3.0
"""An error from the Hessian that is so many times the interval's describes nothing."""
_LEAST_RISE = 0.2
"""A smaller rise of √t, up to where the model ends, is too little to extrapolate from."""


def summary_of(
    model: Likelihood, partitions: Sequence[Assignment[str]] = (), metadata: Mapping[str, Any] | None = None
) -> SummaryModel:
    """The summary of all floating parameters of interest.

    Args:
        model: A full model, or a record. A summary only gets the `metadata`.
        partitions: The groups of nuisance parameters. By default those that the model names.
        metadata: A recipe's hepdata block, whose `pois`, `axes` and `observable` say what was measured.
    """
    floating = {model.parameters.names[at] for at in model.parameters.pois if not model.parameters.fixed[at]}
    if isinstance(model, SummaryModel) and floating == set(model.summary.names):
        return model.with_summary(_described(model.summary, metadata or {}))
    with collecting() as found:
        summary = SummaryModel(_fitted(model, partitions, metadata or {})).inheriting(model)
    summary = (
        with_blinding_of(summary, [model])
        .replace(validated=None, outline=None, described=None)
        .with_origin(method=_METHOD)
    )
    return summary.with_diagnostics(found)


def _fitted(model: Likelihood, partitions: Sequence[Assignment[str]], metadata: Mapping[str, Any]) -> Summary:
    parameters = model.parameters
    pois = [at for at in parameters.pois if not parameters.fixed[at]]
    if not pois:
        raise InputError(
            "a measurement needs a floating parameter of interest",
            advice="name one with --poi",
            options=["poi"],
        )
    names = [parameters.names[at] for at in pois]
    own = {name: one for name, one in (model.described or {}).items() if name in names}
    quantities = described_quantities([_quantity(model, at) for at in pois], {"pois": own, **metadata})
    if isinstance(model, SummaryModel):
        metadata = {"axes": model.summary.axes, "observable": model.summary.observable, **metadata}
    groups = parameter_groups(model, partitions)
    model, best = _without_bounds(model, names)
    if loose := [name for name in undetermined(model, best.x) if name in names]:
        raise InputError(
            f"the data do not determine {listing(loose)}, {_INSTEAD}, or fix or merge parameters"
        )
    best, budget, errors = _about_deepest(model, best, groups)
    report(budget.diagnostics)
    minus_99, minus, plus, plus_99 = errors.T
    is_curved = np.diag(budget.covariance) < (_FLAT * np.maximum(minus, plus)) ** 2
    if not is_curved.all() or np.linalg.eigvalsh(budget.covariance).min() <= 0:
        raise InputError(f"the likelihood has no curvature at its best fit, {_INSTEAD}")
    summary = Summary(quantities, best.x[pois], budget.covariance, minus, plus, _sources(budget))
    return _described(replace(summary, minus_99=minus_99, plus_99=plus_99), metadata)


def _quantity(model: Likelihood, at: int) -> Quantity:
    """A parameter that only scales yields is a signal strength, unless the metadata say otherwise."""
    if isinstance(model, SummaryModel):
        return model.summary.quantities[at]
    one = model.parameters.items[at]
    return Quantity(
        one.name, predicted=None if at in model.curved_pois else 1.0, lower=one.lower, upper=one.upper
    )


def _without_bounds(model: Likelihood, names: list[str]) -> tuple[Likelihood, Minimum]:
    """The model to summarise, and its best fit.

    A bound cuts an interval short, and one that holds the best fit hides the likelihood's centre. So bounds are
    lifted here, and put back on the summary. A formula may have another minimum beyond its bounds, so it keeps
    them unless they hold the best fit.
    """
    items = model.parameters.items
    bounded = model.with_parameters(items, names)
    within = best_fit(bounded)
    kept = {items[at].name for at in model.curved_pois if items[at].lower < within.x[at] < items[at].upper}
    lifted = [replace(one, lower=-inf, upper=inf) if one.name in set(names) - kept else one for one in items]
    free = model.with_parameters(lifted, names)
    try:
        best = Profile(free, within.x).best()
    except HepslError:
        return bounded, within
    fitted = zip(items, best.x, strict=True)
    if outside := [one.name for one, x in fitted if one.name in names and not one.lower <= x <= one.upper]:
        note(
            "summary_beyond_bound",
            f"the data prefer {listing(outside)} outside the bounds; the summary gives that value and its "
            "errors, which combinations need, and a fit of it keeps the bounds",
        )
    return free, best


def _about_deepest(
    model: Likelihood, best: Minimum, groups: Mapping[str, Sequence[int]]
) -> tuple[Minimum, ErrorBudget, Array]:
    """The best fit, with its errors. If a profile comes across a deeper minimum, all begins again there."""
    budget, errors = error_budget(model, best.x, groups), []
    for row, poi in enumerate(track(model.parameters.pois, "Finding intervals")):
        profile = Profile(model, best.x, poi, tolerance=_TOLERANCE)
        profile.keep(best)
        # The Hessian's error is a far better first guess than the statistical one, unless there is no curvature.
        if 0 < (variance := budget.covariance[row, row]) < (_MOST_GUESSED * profile.scale) ** 2:
            profile.scales = np.sqrt([variance])
        errors.append(_errors(profile))
        if profile.best().nll < best.nll - _DEEPER:
            return _about_deepest(model, profile.best(), groups)
    return best, budget, np.array(errors)


def _errors(profile: Profile) -> list[float]:
    """Downwards at 99% and 68%, and upwards at 68% and 99%."""
    near = [_reach(profile, 1.0, side) for side in (-1, 1)]
    if None in near:
        raise InputError(f"the data do not bound '{profile.name}' on both sides, {_INSTEAD}")
    measured = [end[0] / end[1] if end and end[1] > _LEAST_RISE else 0.0 for end in near]
    if not any(measured):
        raise InputError(
            f"the model leaves '{profile.name}' no room to move, {_INSTEAD}, or widen its bounds"
        )
    if any(end and end[1] < 1 for end in near):
        note(
            "summary_error_extrapolated",
            f"the model ends inside the 68% interval of '{profile.name}', so the error on that side is extrapolated",
        )
    minus, plus = (error or max(measured) for error in measured)
    outer = []
    for side, error, guess in zip((-1, 1), (minus, plus), variable_gaussian_99(minus, plus), strict=True):
        try:
            distance, root = _reach(profile, Z_99, side) or (0.0, 0.0)
        except HepslError:
            distance, root = 0.0, 0.0
        is_known = root > 1 + _LEAST_RISE and distance > error
        outer.append(error + (distance - error) * (Z_99 - 1) / (root - 1) if is_known else float(guess))
    return [outer[0], minus, plus, outer[1]]


def _reach(profile: Profile, root: float, side: int) -> tuple[float, float] | None:
    """The distance at which √t reaches `root`, and that; or both where the model ends. None if t stays lower."""
    centre, end = profile.best().x[profile.poi], profile.crossing(root**2, side)
    if end is None:
        return None
    try:
        reached = sqrt(max(profile.t(end), 0))
    except HepslError:
        # The search has closed in on where the data become impossible, from beyond.
        end = centre + 0.99 * (end - centre)
        reached = sqrt(max(profile.t(end), 0))
    return abs(end - centre), root if reached > root - 0.01 else reached


def _sources(budget: ErrorBudget) -> tuple[SourceShifts, ...]:
    """Those that move anything. The several directions of an SL's group are numbered."""
    totals, seen = Counter(budget.names), Counter[str]()
    members = {group: set(rows) for group, rows in budget.groups.items()}
    sources = []
    for row, (name, shifts) in enumerate(zip(budget.names, budget.shifts, strict=True)):
        seen[name] += 1
        if shifts.any():
            groups = tuple(group for group, rows in members.items() if row in rows)
            sources.append(
                SourceShifts(name if totals[name] == 1 else f"{name}[{seen[name]}]", shifts, groups)
            )
    return tuple(sources)


def _described(summary: Summary, metadata: Mapping[str, Any]) -> Summary:
    return replace(
        summary,
        quantities=described_quantities(summary.quantities, metadata),
        axes=tuple(metadata.get("axes", summary.axes)),
        observable=metadata.get("observable", summary.observable),
    )
