"""What the fits and tests of a theory return."""

from dataclasses import dataclass

from hepsl.display import DisplayTable
from hepsl.inference.results import Result


@dataclass(frozen=True)
class TheoryFit(Result):
    chi2: float
    """The input function D at its minimum, without its constant."""
    parameters: dict[str, float]
    predictions: dict[str, float]
    offsets: dict[str, float]
    """What each RFit systematic adds to its prediction."""
    at_bound: tuple[str, ...]

    def tables(self) -> list[DisplayTable]:
        rows = [[name, value, name in self.at_bound] for name, value in self.parameters.items()]
        return [DisplayTable(f"Fit, χ² = {self.chi2:.5g}", ["parameter", "value", "at bound"], rows)]


@dataclass(frozen=True)
class RatioTest(Result):
    """The p-value of the theory named `tested`, whose fit is `null`, against the one fitted in `alternative`."""

    p_value: float
    p_value_error: float
    z: float
    """Two-sided, as in the paper: p = 5.7e-7 is 5σ."""
    statistic: float
    wilks_p_value: float | None
    """From the difference in the number of free parameters. None if the theories are not nested."""
    tested: str
    null: TheoryFit
    alternative: TheoryFit
    toys: int
    """Evaluations of the test statistic, those spent on adaptation included."""
    failed_fits: int
    seed: int

    def tables(self) -> list[DisplayTable]:
        title = f"Test of '{self.tested}': {self.toys:,} toys, {self.failed_fits:,} failed fits"
        row = [self.statistic, f"{self.p_value:.4g} ± {self.p_value_error:.2g}", self.z, self.wilks_p_value]
        return [DisplayTable(title, ["Δχ²", "p-value", "z (two-sided)", "Wilks' p-value"], [row])]
