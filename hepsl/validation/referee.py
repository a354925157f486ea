"""pyhf as the referee of the full model: of its likelihood, of our minima, and of CLs at our limits."""

from dataclasses import dataclass
from math import inf, isfinite

import numpy as np

from hepsl.converters.fidelity import Reference
from hepsl.inference.optimise.newton import preconditioner
from hepsl.inference.optimise.objective import Objective
from hepsl.models.arrays import Array
from hepsl.models.likelihood import YIELD_ROUNDING, Likelihood
from hepsl.validation.pyhf_model import PyhfModel

_MOST_DESCENT = 1e-3
"""How far pyhf may lower −2 ln L from one of our minima. That much moves a limit by about 0.01%."""
_MOST_DESCENT_OF_PYHF = 0.05
"""The same where pyhf made the fits, which stop short of the minimum."""
_CLS_TOLERANCE = 0.01
"""The relative difference allowed between 0.05 and pyhf's CLs at our limit."""
_STEP = 0.03
"""In standard deviations: small enough for −2 ln L to be a parabola, and far above its rounding."""
_RANDOM_DIRECTIONS = 2
"""Tried beside our Newton step, which a wrong gradient would mislead."""


@dataclass(frozen=True)
class Referee:
    engine: str
    agreed: bool | None
    """None if pyhf could not be asked, and then `reason` says why."""
    reason: str | None = None
    program: str | None = None
    points: int | None = None
    max_difference: float | None = None
    tolerance: float | None = None
    max_descent: float | None = None
    """The most by which pyhf could lower −2 ln L from one of our minima."""
    cls_at_limit: float | None = None
    median_cls_at_expected_limit: float | None = None
    failures: tuple[str, ...] = ()


def refereed(pyhf: PyhfModel, reference: Reference, engine: str) -> Referee:
    """Has pyhf evaluate −2 ln L at our minima, search beside them, and compute CLs at our limits.

    Args:
        pyhf: The full model, as pyhf reads it.
        reference: Our fits of the same model.
        engine: The program that made those fits, "hepsl" or "pyhf".
    """
    observed, asimov = reference.profile, reference.asymptotics.asimov
    best, limit, median = float(observed.best(0.0, inf).x[observed.poi]), reference.limit, reference.expected
    minima = [(observed, mu) for mu in dict.fromkeys([0.0, best, limit, median])]
    minima += [(asimov, mu) for mu in (0.0, limit, median)]
    scanned = [(observed, mu) for mu, t in zip(*reference.scan, strict=True) if t < inf]
    points = [(profile.model, profile.at(mu).x) for profile, mu in minima + scanned]
    worst = max(
        np.nan_to_num(
            [pyhf.twice_nll(m, x) - m.twice_nll(x) for m, x in points], nan=inf, posinf=inf, neginf=inf
        ),
        key=abs,
    )
    worst, tolerance = abs(float(worst)), max(pyhf.rounding(model) for model, _ in points)
    slack = 10 * tolerance + (_MOST_DESCENT_OF_PYHF if engine == "pyhf" else _MOST_DESCENT)
    rng = np.random.default_rng(0)
    descent = max(
        _descent(pyhf, profile.model, profile.at(mu).x, profile is observed and mu == best, rng)
        for profile, mu in minima
    )
    fitted = [x for _, x in points[: len(minima)]]
    at_limit, at_median = pyhf.cls(limit, fitted), pyhf.cls(median, fitted)
    failures = []
    if not worst <= tolerance:
        failures.append("pyhf's likelihood differs from hepsl's at the reported points")
    if descent > slack:
        failures.append(
            f"pyhf finds a point that is {descent:.2g} lower in −2 ln L beside one of hepsl's minima"
        )
    for name, found in (("observed", at_limit and at_limit[0]), ("expected", at_median and at_median[1])):
        if found is not None and not abs(found / 0.05 - 1) <= _CLS_TOLERANCE + 2 * slack:
            failures.append(f"pyhf's CLs at hepsl's {name} limit is {found:.4f}, and not 0.05")
    return Referee(
        engine,
        not failures,
        program=pyhf.program,
        points=len(points),
        max_difference=_finite(worst),
        tolerance=tolerance,
        max_descent=_finite(descent),
        cls_at_limit=at_limit and _finite(at_limit[0]),
        median_cls_at_expected_limit=at_median and _finite(at_median[1]),
        failures=tuple(f"{failure}, so these numbers cannot be trusted" for failure in failures),
    )


def _finite(value: float) -> float | None:
    return value if isfinite(value) else None


def _descent(
    pyhf: PyhfModel, model: Likelihood, x: Array, mu_is_free: bool, rng: np.random.Generator
) -> float:
    """How far pyhf's −2 ln L falls along our Newton step and along random lines, which need no derivative of ours."""
    parameters, local = model.parameters, Objective(model).local(x)
    free, lower, upper = ~parameters.fixed, parameters.lower.copy(), parameters.upper.copy()
    free[model.poi], lower[model.poi], upper[model.poi] = mu_is_free, 0, inf
    inside = (x > lower) & (x < upper)
    # From a bound only the way in is open.
    metric = preconditioner(local, free & (inside | ((x <= lower) == (local.gradient < 0))))
    unit = 1 / np.minimum(parameters.spread, np.maximum(np.abs(x), 1e-3))
    gradients = [
        -local.gradient,
        *(unit * inside * rng.standard_normal(len(x)) for _ in range(_RANDOM_DIRECTIONS)),
    ]
    here, lowest = pyhf.twice_nll(model, x), 0.0

    def change(step: Array) -> float:
        point = np.where(free, np.clip(x + step, lower, upper), x)
        # pyhf lets the yield of an empty bin go negative, and we do not.
        possible = (model.yields(point) >= -YIELD_ROUNDING).all()
        return float(np.nan_to_num(pyhf.twice_nll(model, point) - here, nan=inf)) if possible else inf

    for downhill in gradients:
        direction = metric.solve(downhill)
        if downhill @ direction > 0:
            direction *= _STEP / np.sqrt(downhill @ direction)
            ahead, behind = change(direction), change(-direction)
            lowest = min(lowest, ahead, behind)
            if 0 < ahead + behind < inf and (ahead - behind) ** 2 > 0.8 * _MOST_DESCENT * (ahead + behind):
                lowest = min(
                    lowest, change(direction * np.clip((behind - ahead) / (2 * (ahead + behind)), -30, 30))
                )
    return -lowest
