"""Turns tail probabilities from toys into significances that are always finite."""

from math import exp, log, pi

from scipy.special import ndtri_exp

from hepsl.diagnostics import Diagnostic
from hepsl.inference.sampling.distributions import Sampled
from hepsl.inference.sampling.results import SampledSignificance


def z_with_error(log_p: float, relative_error: float) -> tuple[float, float]:
    z = 0.0 - float(ndtri_exp(log_p))
    return z, relative_error * exp(log_p + z * z / 2 + log(2 * pi) / 2)


def counted_significance(null: Sampled, observed: float, method: str, seed: int) -> SampledSignificance:
    """From the share of unweighted toys that reach the observed value."""
    p_value, error = null.tail(observed)
    is_bound, found = p_value == 0, []
    if is_bound:
        p_value = 1 - 0.05 ** (1 / null.size) + null.failed / null.size
        bound = Diagnostic.note(
            "few_toys",
            f"a p-value is below the reach of {null.size:,} toys, so only its upper bound at 95% CL is given; "
            "raise --toys, or use --method importance",
        )
        found.append(bound)
    z, z_error = z_with_error(log(min(p_value, 1 - 0.5 / null.size)), error / p_value)
    return SampledSignificance(
        p_value,
        z,
        method,
        p_value_error=error,
        z_error=z_error,
        is_bound=is_bound,
        toys=null.size,
        seed=seed,
        failed_fits=null.failed,
        diagnostics=tuple(found),
    )
