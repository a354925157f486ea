"""What toys say of both models, for where the asymptotic formulae cannot be trusted."""

from dataclasses import dataclass
from math import sqrt
from typing import Any

import numpy as np
from scipy.special import ndtr

from hepsl.diagnostics import Diagnostic, collecting, distinct
from hepsl.errors import NumericalError
from hepsl.inference.asymptotic import Asymptotics
from hepsl.inference.options import MethodOptions
from hepsl.inference.results import plain
from hepsl.inference.sampling import limits
from hepsl.inference.sampling.frequentist import FrequentistToys
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood
from hepsl.validation.unseen import Both


@dataclass(frozen=True)
class ByToys:
    observed: float
    observed_error: float
    expected: list[float | None]
    expected_error: list[float | None]
    asymptotic: float


@dataclass(frozen=True)
class ToyAnswers:
    """Of one model. What toys cannot measure is None, and `problem` says why."""

    cls: ByToys | None
    limit: ByToys | None
    statistic: dict[str, Any] | None
    """The histograms of q̃μ, as `hepsl cls` gives them, and their asymptotic forms."""
    problem: str | None
    toys: int
    failed_fits: int
    notes: list[str]


@dataclass(frozen=True)
class ToyCheck(Both[ToyAnswers]):
    mu: float
    seed: int
    limit_ratio: float | None
    """Simplified over full."""
    limit_ratio_error: float | None


def compare_with_toys(
    full: Likelihood, simplified: Likelihood, mu: float, options: MethodOptions
) -> ToyCheck:
    """CLs at `mu` and the 95% CL limits of both models, from profiled toys."""
    sides = _by_toys(full, mu, options), _by_toys(simplified, mu, options)
    theirs, ours = (side.limit for side in sides)
    ratio = error = None
    if ours and theirs:
        ratio = ours.observed / theirs.observed
        error = ratio * sqrt(sum((one.observed_error / one.observed) ** 2 for one in (ours, theirs)))
    return ToyCheck(*sides, mu, options.seed, ratio, error)


def _by_toys(model: Likelihood, mu: float, options: MethodOptions) -> ToyAnswers:
    model = model.binned()
    cls = limit = statistic = problem = None
    experiment, asymptotics = FrequentistToys(model, options), Asymptotics(model)
    findings: list[Diagnostic] = []
    with collecting() as reported:
        try:
            at_mu = limits.cls(experiment, mu, options)
            findings += at_mu.diagnostics
            found = at_mu.to_dict()
            cls = _beside(found, asymptotics.cls(mu).observed)
            forms = _asymptotic_forms(np.array(found["statistic"]["edges"]), asymptotics.q_asimov(mu))
            statistic = plain(found["statistic"] | forms)
            upper = limits.limit(experiment, 0.95, options)
            findings += upper.diagnostics
            limit = _beside(upper.to_dict(), asymptotics.observed_limit())
        except NumericalError as error:
            problem = str(error)
    return ToyAnswers(
        cls,
        limit,
        statistic,
        problem,
        experiment.toys,
        experiment.failed_fits,
        list(map(str, distinct(reported, findings))),
    )


def _beside(found: dict[str, Any], asymptotic: float) -> ByToys:
    return ByToys(
        found["observed"], found["observed_error"], found["expected"], found["expected_error"], asymptotic
    )


def _asymptotic_forms(edges: Array, q_asimov: float) -> dict[str, Array]:
    """The probability of each bin of q̃μ, from Eq. 65 of arXiv:1007.1727."""
    q, root = edges[1:-1], sqrt(max(q_asimov, 1e-12))
    pulls = np.where(q <= q_asimov, np.sqrt(q), (q + q_asimov) / (2 * root))
    return {
        f"asymptotic_{name}": np.diff(np.r_[0, ndtr(pulls - shift), 1])
        for name, shift in (("signal", 0.0), ("background", root))
    }
