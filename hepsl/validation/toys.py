"""Where the asymptotic formulae cannot be trusted, and what toys say there."""

from math import sqrt
from typing import Any

import numpy as np
from scipy.special import ndtr

from hepsl.errors import NumericalError, listing
from hepsl.inference.asymptotic import Asymptotics
from hepsl.inference.options import MethodOptions
from hepsl.inference.results import plain
from hepsl.inference.sampling import limits
from hepsl.inference.sampling.frequentist import FrequentistToys
from hepsl.inference.sampling.priors import whitened
from hepsl.inference.sampling.signal_split import with_mu
from hepsl.messages import collecting_notes
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood

_FEWEST_EVENTS = 5.0


def low_count_warning(model: Likelihood, x_null: Array, x_limit: Array) -> str | None:
    """A warning if the limit rests on few background events. The points are the fits at μ = 0 and at the limit.

    The events are counted as those of the one bin whose likelihood ratio would be as skewed.
    """
    model = model.binned()
    background = model.yields(x_null)
    signal = model.yields(with_mu(model, x_null, x_limit[model.poi])) - background
    counting = model.observations.is_poisson
    measured = float((whitened(model, signal)[~counting] ** 2).sum())
    signal, background = np.abs(signal[counting]), np.maximum(background[counting], 1e-9)
    weights = np.log1p(signal / background)
    variance, skew = measured + float(background @ weights**2), float(background @ weights**3)
    if variance**3 >= _FEWEST_EVENTS * skew**2:
        return None
    sensitivity, names = signal * weights, np.array(model.bins)[counting]
    sparse = [at for at in np.argsort(-sensitivity) if sensitivity[at] > 0.2 * sensitivity.max()]
    return (
        f"the limit rests on about {variance**3 / skew**2:.1f} background events, in {listing(names[sparse], 4)}; "
        "asymptotic limits can be 10% or more too low there, so check them with --method toys"
    )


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
