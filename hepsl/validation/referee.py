"""pyhf as the referee of the full model: of its likelihood, of our minima, and of CLs at our limits."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from hepsl.converters.fidelity import Reference
from hepsl.inference.optimise.minimise import Box
from hepsl.inference.optimise.newton import preconditioner
from hepsl.inference.optimise.objective import Objective
from hepsl.models.arrays import Array
from hepsl.models.likelihood import YIELD_ROUNDING, Likelihood
from hepsl.validation.answers import finite_or_none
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
_MEASURED_POINTS, _MEASURED_MINIMA = 20, 4
"""How many of a measurement's fits pyhf evaluates, and beside how many of those it searches."""
_UNTRUSTED = ", so these numbers cannot be trusted"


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
    free = Box.of(observed.model).ranged(observed.poi, 0, inf)
    boxes = [
        free if profile is observed and mu == best else free.holding(observed.poi) for profile, mu in minima
    ]
    found = _of_points(pyhf, points, boxes, engine)
    fitted = [x for _, x in points[: len(minima)]]
    at_limit, at_median = pyhf.cls(limit, fitted), pyhf.cls(median, fitted)
    allowed = _CLS_TOLERANCE + 2 * _slack(found.tolerance or 0, engine)
    failures = [
        f"pyhf's CLs at hepsl's {name} limit is {cls:.4f}, and not 0.05{_UNTRUSTED}"
        for name, cls in (("observed", at_limit and at_limit[0]), ("expected", at_median and at_median[1]))
        if cls is not None and not abs(cls / 0.05 - 1) <= allowed
    ]
    return replace(
        found,
        agreed=found.agreed and not failures,
        cls_at_limit=at_limit and finite_or_none(at_limit[0]),
        median_cls_at_expected_limit=at_median and finite_or_none(at_median[1]),
        failures=(*found.failures, *failures),
    )


def refereed_measurement(pyhf: PyhfModel, model: Likelihood, best: Array, fits: Array) -> Referee:
    """The same without limits. `fits` are (parameters, points), with the parameters of interest held."""
    sample = fits[:, :: max(1, fits.shape[1] // _MEASURED_POINTS)].T
    box = Box.of(model)
    held = [box.holding(*model.parameters.pois)] * min(len(sample), _MEASURED_MINIMA)
    return _of_points(pyhf, [(model, x) for x in (best, *sample)], [box, *held], "hepsl")


def _slack(rounding: float, engine: str) -> float:
    return 10 * rounding + (_MOST_DESCENT_OF_PYHF if engine == "pyhf" else _MOST_DESCENT)


def _of_points(
    pyhf: PyhfModel, points: list[tuple[Likelihood, Array]], boxes: list[Box], engine: str
) -> Referee:
    """The first of the `points` are minima, each within one of the `boxes`."""
    differences = [pyhf.twice_nll(model, x) - model.twice_nll(x) for model, x in points]
    worst = float(np.nan_to_num(np.abs(differences), nan=inf, posinf=inf).max())
    tolerance, rng = max(pyhf.rounding(model) for model, _ in points), np.random.default_rng(0)
    descent = max(_descent(pyhf, model, x, box, rng) for (model, x), box in zip(points, boxes, strict=False))
    failures = []
    if not worst <= tolerance:
        failures.append("pyhf's likelihood differs from hepsl's at the reported points")
    if descent > _slack(tolerance, engine):
        failures.append(
            f"pyhf finds a point that is {descent:.2g} lower in −2 ln L beside one of hepsl's minima"
        )
    return Referee(
        engine,
        not failures,
        program=pyhf.program,
        points=len(points),
        max_difference=finite_or_none(worst),
        tolerance=tolerance,
        max_descent=finite_or_none(descent),
        failures=tuple(failure + _UNTRUSTED for failure in failures),
    )


def _descent(pyhf: PyhfModel, model: Likelihood, x: Array, box: Box, rng: np.random.Generator) -> float:
    """How far pyhf's −2 ln L falls along our Newton step and along random lines, which need no derivative of ours."""
    parameters, local = model.parameters, Objective(model).local(x)
    free, lower, upper = box.free, box.lower, box.upper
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
