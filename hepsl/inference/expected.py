"""The significance that a signal is expected to have, from its Asimov set (arXiv:1007.1727)."""

from dataclasses import dataclass, replace
from math import inf, sqrt

from scipy.special import ndtr

from hepsl.diagnostics import Diagnostic
from hepsl.display import DisplayTable
from hepsl.errors import HepslError
from hepsl.inference.profile import Profile
from hepsl.inference.results import BAND, SignificanceResult
from hepsl.models.blinded import blinded


@dataclass(frozen=True, kw_only=True)
class ExpectedSignificance(SignificanceResult):
    """The asymptotic significance, with what a signal is expected to give."""

    expected_mu: float
    expected_p_value: tuple[float, ...]
    expected_z: tuple[float, ...]
    """With a signal of strength `expected_mu`, from −2σ to +2σ."""

    def tables(self) -> list[DisplayTable]:
        rows = list(zip(BAND, self.expected_p_value, self.expected_z, strict=True))
        title = f"Expected with signal, at μ = {self.expected_mu:g}"
        return [*super().tables(), DisplayTable(title, ["", "p-value", "z"], rows)]


def with_expected_significance(result: SignificanceResult, profile: Profile) -> SignificanceResult:
    """For the injected signal strength, or else 1: from the Asimov set of the fit at that strength, as in pyhf.

    Blinded data say nothing of the signal, so there the nuisance parameters keep the values that made them.
    """
    injected = profile.model.blinding.injected.get(profile.name, 0.0)
    strength = injected if injected > 0 else 1.0
    try:
        x = profile.at(injected if blinded(profile.model) else strength).x.copy()
        x[profile.poi] = strength
        median = sqrt(profile.on_asimov(x).t(0.0, 0.0, inf))
    except HepslError as error:
        missing = Diagnostic.note("no_expected_significance", f"there is no expected significance: {error}")
        return replace(result, diagnostics=(*result.diagnostics, missing))
    z = tuple(max(median + sigmas, 0.0) for sigmas in (-2, -1, 0, 1, 2))
    p_values = tuple(float(ndtr(-one)) for one in z)
    return ExpectedSignificance(**vars(result), expected_mu=strength, expected_p_value=p_values, expected_z=z)
