"""What the inference calls return. `to_dict` is what `--json` prints."""

from dataclasses import asdict, astuple, dataclass, field
from math import erf
from typing import Any

import numpy as np

from hepsl.diagnostics import as_json
from hepsl.display import Displayed, DisplayTable, show

BAND = ("−2σ", "−1σ", "median", "+1σ", "+2σ")
BAND_KEYS = ("minus2", "minus1", "median", "plus1", "plus2")
"""For the columns of a CSV file."""
ONE_SIGMA = erf(0.5**0.5)
"""The confidence level at which t = 1."""
_SHOWN = 20

Interval = tuple[float | None, float | None]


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
    interval: Interval
    """The one of `intervals` that holds the value."""
    intervals: tuple[Interval, ...] = ()
    """Every disjoint one, ascending. An end is where t reaches its level, or a bound; None if there is neither."""
    ends_at_bound: tuple[bool, bool] = (False, False)
    """Whether the lowest end, and the highest, is only a bound."""


@dataclass(frozen=True)
class Goodness:
    """How well the best fit describes the data."""

    statistic: float
    """−2 ln (L / L of the saturated model), which is χ² for Gaussian data."""
    ndf: int
    """The bins, less the independent parameters that float without a constraint."""
    p_value: float | None
    """None where no degree of freedom is left."""
    method: str = "asymptotic"
    """Or "toys"."""


@dataclass(frozen=True)
class Fisher:
    """The Fisher matrix of the parameters of interest, by its eigenvectors."""

    eigenvalues: tuple[float, ...]
    """Descending. Each is 1/σ² along its direction, and 0 if the data do not measure that."""
    directions: tuple[tuple[float, ...], ...]
    """For each eigenvalue a unit vector, in the order of `pois`."""


@dataclass(frozen=True)
class Correlations:
    """Of all parameters that have an error, from the Hessian."""

    names: tuple[str, ...]
    errors: tuple[float, ...]
    matrix: tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class FitResult(Result):
    """The best fit."""

    pois: tuple[Estimate, ...]
    """The parameters of interest, each with its `.name`, `.value`, `.interval` and all `.intervals`."""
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
    cl: float = ONE_SIGMA
    """The confidence level of the intervals."""
    goodness: Goodness | None = None
    """Its `.statistic`, `.ndf` and `.p_value`. None without observed data."""
    fisher: Fisher | None = None
    """For several coefficients of a prediction, or parameters of interest that are degenerate."""
    correlations: Correlations | None = None
    """On request."""

    def tables(self) -> list[DisplayTable]:
        status: list[list[Any]] = [
            ["−2 ln L", f"{self.twice_nll:.4f}"],
            ["converged", self.converged],
            ["steps", self.steps],
        ]
        if goodness := self.goodness:
            status.append(["goodness of fit", f"{goodness.statistic:.4f} for ndf = {goodness.ndf}"])
            status.append([f"p-value ({goodness.method})", goodness.p_value])
        level = "68%" if self.cl == ONE_SIGMA else f"{100 * self.cl:g}%"
        tables = [
            DisplayTable("Fit", ["", ""], status),
            DisplayTable(
                "Best fit", ["parameter", "value", f"{level} low", f"{level} high"], self._estimates()
            ),
            DisplayTable(
                "Directions of the Fisher matrix", ["eigenvalue", "error", "mostly"], self._directions()
            ),
            DisplayTable(
                "The largest correlations", ["parameter", "parameter", "correlation"], self._pairs()
            ),
        ]
        return [table for table in tables if table.rows]

    def _estimates(self) -> list[list[Any]]:
        rows = []
        for poi in self.pois:
            ends: list[Any] = [end for interval in poi.intervals or [poi.interval] for end in interval]
            for at, is_bound in zip((0, -1), poi.ends_at_bound, strict=True):
                ends[at] = f"{show(ends[at])} (bound)" if is_bound else ends[at]
            rows.append([poi.name, poi.value, *ends[:2]])
            rows += [["", "and", *ends[at : at + 2]] for at in range(2, len(ends), 2)]
        return rows

    def _directions(self) -> list[list[Any]]:
        rows: list[list[Any]] = []
        for value, direction in zip(*astuple(self.fisher), strict=True) if self.fisher else ():
            parts = sorted(zip(direction, self.pois, strict=True), key=lambda part: -abs(part[0]))[:5]
            text = " ".join(f"{share:+.2f} {poi.name}" for share, poi in parts if abs(share) >= 0.05)
            rows.append([value, value**-0.5 if value else "not measured", text])
        return rows

    def _pairs(self) -> list[list[Any]]:
        if self.correlations is None:
            return []
        names, matrix = self.correlations.names, np.array(self.correlations.matrix)
        rows, columns = np.triu_indices(len(names), 1)
        largest = np.argsort(-np.abs(matrix[rows, columns]))[:_SHOWN]
        return [[names[rows[at]], names[columns[at]], float(matrix[rows[at], columns[at]])] for at in largest]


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
