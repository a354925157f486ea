"""Where the asymptotic formulae cannot be trusted, and what toys say there."""

from math import sqrt
from typing import Any

import numpy as np
from scipy.special import ndtr

from hepsl.errors import NumericalError
from hepsl.inference.asymptotic import Asymptotics
from hepsl.inference.diagnostics import low_count_warning
from hepsl.inference.options import MethodOptions
from hepsl.inference.results import plain
from hepsl.inference.sampling import limits
from hepsl.inference.sampling.frequentist import FrequentistToys
from hepsl.messages import collecting_notes
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood

__all__ = ["compare_with_toys", "low_count_warning"]


def compare_with_toys(
    full: Likelihood, simplified: Likelihood, mu: float, options: MethodOptions
) -> dict[str, Any]:
    """CLs at `mu` and the 95% CL limits of both models, from profiled toys.

    `limit_ratio` is simplified over full. A side that toys cannot measure has None there, and a `problem`.
    """
    sides = {"full": _by_toys(full, mu, options), "simplified": _by_toys(simplified, mu, options)}
    ours, theirs = sides["simplified"]["limit"], sides["full"]["limit"]
    ratio = error = None
    if ours and theirs:
        ratio = ours["observed"] / theirs["observed"]
        error = ratio * sqrt(sum((one["observed_error"] / one["observed"]) ** 2 for one in (ours, theirs)))
    return plain({"mu": mu, "seed": options.seed, **sides, "limit_ratio": ratio, "limit_ratio_error": error})


def _by_toys(model: Likelihood, mu: float, options: MethodOptions) -> dict[str, Any]:
    model, keys = model.binned(), ("observed", "observed_error", "expected", "expected_error")
    side: dict[str, Any] = dict.fromkeys(["cls", "limit", "statistic", "problem"])
    experiment, asymptotics = FrequentistToys(model, options), Asymptotics(model)
    with collecting_notes() as notes:
        try:
            cls = limits.cls(experiment, mu, options).to_dict()
            side["cls"] = {key: cls[key] for key in keys} | {"asymptotic": asymptotics.cls(mu).observed}
            forms = _asymptotic_forms(np.array(cls["statistic"]["edges"]), asymptotics.q_asimov(mu))
            side["statistic"] = cls["statistic"] | forms
            limit = limits.limit(experiment, 0.95, options).to_dict()
            side["limit"] = {key: limit[key] for key in keys} | {"asymptotic": asymptotics.observed_limit()}
        except NumericalError as error:
            side["problem"] = str(error)
    return side | {"toys": experiment.toys, "failed_fits": experiment.failed_fits, "notes": notes}


def _asymptotic_forms(edges: Array, q_asimov: float) -> dict[str, Array]:
    """The probability of each bin of q̃μ, from Eq. 65 of arXiv:1007.1727."""
    q, root = edges[1:-1], sqrt(max(q_asimov, 1e-12))
    pulls = np.where(q <= q_asimov, np.sqrt(q), (q + q_asimov) / (2 * root))
    return {
        f"asymptotic_{name}": np.diff(np.r_[0, ndtr(pulls - shift), 1])
        for name, shift in (("signal", 0.0), ("background", root))
    }
