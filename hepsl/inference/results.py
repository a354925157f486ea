"""What the inference calls return. `to_dict` is what `--json` prints."""

from dataclasses import asdict, dataclass, field
from typing import Any

from hepsl.diagnostics import as_json
from hepsl.display import Displayed, DisplayTable

BAND = ("−2σ", "−1σ", "median", "+1σ", "+2σ")
BAND_KEYS = ("minus2", "minus1", "median", "plus1", "plus2")
"""For the columns of a CSV file."""


@dataclass(frozen=True)
class Result(Displayed):
    blinded: tuple[str, ...] = field(default=(), kw_only=True)
    """The channels whose data are an expectation. If there are any, nothing here was observed."""

    def to_dict(self) -> dict[str, Any]:
        found = {key: value for key, value in asdict(self).items() if key != "blinded" or value}
        return plain(found | as_json(self.diagnostics))

    @property
    def data_label(self) -> str:
        return "Asimov" if self.blinded else "observed"


def plain(value: Any) -> Any:
    """With lists for tuples and arrays, and Python's own numbers."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


@dataclass(frozen=True)
class Estimate:
    name: str
    value: float
    interval: tuple[float | None, float | None]
    """Where t = 1, or the lower bound. None on a side where t never gets there."""


@dataclass(frozen=True)
class FitResult(Result):
    """The best fit."""

    pois: tuple[Estimate, ...]
    """The parameters of interest, each with its `.name`, `.value` and 68% `.interval`."""
    twice_nll: float
    """−2 ln L at the best fit, with all constants."""
    converged: bool
    steps: int
    parameters: dict[str, float]
    """The best value of every parameter."""
    at_bound: tuple[str, ...]
    """The parameters that rest on a bound."""
    covariance: tuple[tuple[float, ...], ...] | None
    """Of the parameters of interest, from the Hessian. None where that is not positive."""

    def tables(self) -> list[DisplayTable]:
        status: list[list[Any]] = [
            ["−2 ln L", f"{self.twice_nll:.4f}"],
            ["converged", self.converged],
            ["steps", self.steps],
        ]
        estimates = [[poi.name, poi.value, *poi.interval] for poi in self.pois]
        header = ["parameter", "value", "68% low", "68% high"]
        return [
            DisplayTable("Fit", ["", ""], status),
            *([DisplayTable("Best fit", header, estimates)] if estimates else []),
        ]


@dataclass(frozen=True)
class ScanResult(Result):
    """The profile likelihood ratio along one parameter."""

    poi: str
    mu: tuple[float, ...]
    t: tuple[float, ...]
    """−2 ln (L / L at the best fit), for each of `mu`."""
    mu_hat: float
    """The best fit."""

    def tables(self) -> list[DisplayTable]:
        title = f"Profile likelihood, best fit {self.poi} = {self.mu_hat:.5g}"
        return [DisplayTable(title, [self.poi, "t"], list(zip(self.mu, self.t, strict=True)))]


@dataclass(frozen=True)
class ClsResult(Result):
    """CLs at one signal strength."""

    mu: float
    observed: float
    expected: tuple[float, ...]
    """Without a signal, from −2σ to +2σ."""
    method: str = "asymptotic"

    def tables(self) -> list[DisplayTable]:
        title = f"CLs at μ = {self.mu:g} ({self.method})"
        return [DisplayTable(title, [self.data_label, *BAND], [[self.observed, *self.expected]])]


@dataclass(frozen=True)
class LimitResult(Result):
    """Upper limits on the signal strength."""

    observed: float
    expected: tuple[float | None, ...]
    """−2σ to +2σ. None for an edge of the band that no signal strength reaches."""
    cl: float = 0.95
    method: str = "asymptotic"
    cls_at_limit: float | None = None
    allowed: tuple[tuple[float, float | None], ...] = field(default=(), kw_only=True)
    """Every range of the signal strength that is not excluded, ascending. The first ends at `observed`, and None
    is an open end. Empty if the method does not look."""

    def tables(self) -> list[DisplayTable]:
        title = f"Upper limit at {100 * self.cl:g}% CL ({self.method})"
        limits = DisplayTable(title, [self.data_label, *BAND], [[self.observed, *self.expected]])
        ranges = DisplayTable("Allowed ranges", ["from", "to"], self.allowed)
        return [limits, ranges] if len(self.allowed) > 1 else [limits]


@dataclass(frozen=True)
class SignificanceResult(Result):
    """How unlikely the data are without a signal."""

    p_value: float
    z: float
    """The p-value in standard deviations of a Gaussian, one-sided."""
    method: str = "asymptotic"

    def tables(self) -> list[DisplayTable]:
        return [
            DisplayTable(
                f"Discovery significance ({self.method})", ["p-value", "z"], [[self.p_value, self.z]]
            )
        ]
