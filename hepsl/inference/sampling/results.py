"""Results that come from random numbers. Each `…_error` is one standard deviation of Monte Carlo noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from hepsl.display import DisplayTable
from hepsl.inference.results import BAND, ClsResult, LimitResult, Result, SignificanceResult


@dataclass(frozen=True)
class Histogram:
    """Probabilities in bins, without and with signal. The outer bins hold what lies beyond them."""

    edges: tuple[float, ...]
    background: tuple[float, ...]
    signal: tuple[float, ...] | None = None
    observed: float | None = None


@dataclass(frozen=True)
class ClsScan(Result):
    """CLs at each of several signal strengths."""

    mu: tuple[float, ...]
    observed: tuple[float | None, ...]
    expected: tuple[tuple[float, ...], ...]
    """Five values for each signal strength."""
    method: str
    observed_error: tuple[float | None, ...] | None = None
    expected_error: tuple[tuple[float, ...], ...] | None = None
    toys: int | None = None
    failed_fits: int = 0

    def tables(self) -> list[DisplayTable]:
        errors = self.observed_error or [None] * len(self.mu)
        rows = [
            [mu, _with_error(observed, error), *expected]
            for mu, observed, error, expected in zip(
                self.mu, self.observed, errors, self.expected, strict=True
            )
        ]
        effort = f", {self.toys:,} toys, {self.failed_fits:,} failed fits" if self.toys else ""
        return [DisplayTable(f"CLs ({self.method}{effort})", ["μ", self.data_label, *BAND], rows)]


@dataclass(frozen=True, kw_only=True)
class ToyCount:
    toys: int
    seed: int
    failed_fits: int = 0

    def _table(self, plain: DisplayTable, values: Sequence[Any], errors: Sequence[Any]) -> DisplayTable:
        title = f"{plain.title}: {self.toys:,} toys, {self.failed_fits:,} failed fits"
        return DisplayTable(title, plain.header, [list(map(_with_error, values, errors))])


@dataclass(frozen=True, kw_only=True)
class SampledCls(ClsResult, ToyCount):
    """CLs from random numbers, with its Monte Carlo errors."""

    observed_error: float
    expected_error: tuple[float, ...]
    cl_sb: float | None = None
    cl_b: float | None = None
    excluded_count: int | None = None
    """In a single bin, the largest count that would exclude this signal strength at 95% CL."""
    statistic: Histogram | None = None

    def tables(self) -> list[DisplayTable]:
        values, errors = [self.observed, *self.expected], [self.observed_error, *self.expected_error]
        extra = [("CLs+b", self.cl_sb), ("CLb", self.cl_b), ("largest excluding count", self.excluded_count)]
        parts = [row for row in extra if row[1] is not None]
        main = self._table(super().tables()[0], values, errors)
        return [main, *([DisplayTable("Parts", ["", ""], parts)] if parts else [])]


@dataclass(frozen=True, kw_only=True)
class SampledLimit(LimitResult, ToyCount):
    """Limits from random numbers, with their Monte Carlo errors."""

    observed_error: float
    expected_error: tuple[float | None, ...]
    scan: ClsScan
    """Every signal strength that was tried. For bayes it holds the posterior probability above each."""
    statistic: Histogram | None = None
    """At `statistic_mu`, the signal strength tried that is nearest the observed limit."""
    statistic_mu: float | None = None
    toy_limits: Histogram | None = None
    """The limits of background-only toys."""
    limit_by_count: tuple[tuple[float, float], ...] | None = None
    """In a single bin, the limit that each count would give."""

    def tables(self) -> list[DisplayTable]:
        values, errors = [self.observed, *self.expected], [self.observed_error, *self.expected_error]
        return [self._table(super().tables()[0], values, errors)]


@dataclass(frozen=True, kw_only=True)
class SampledSignificance(SignificanceResult, ToyCount):
    """A significance from toys, with its Monte Carlo errors."""

    p_value_error: float
    z_error: float
    is_bound: bool = False
    """Whether no toy went as far as the data, so that `p_value` is an upper bound at 95% CL."""
    expected: "tuple[SampledSignificance, ...] | None" = None
    """With signal, from −2σ to +2σ."""
    statistic: Histogram | None = None

    def to_dict(self) -> dict[str, Any]:
        document = super().to_dict()
        band = document.pop("expected")
        for key in ("p_value", "p_value_error", "z", "z_error", "is_bound") if band else ():
            document[f"expected_{key}"] = [edge[key] for edge in band]
        return document

    def cells(self) -> list[str]:
        if self.is_bound:
            return [f"< {self.p_value:.2g}", f"> {self.z:.3g}"]
        return [_with_error(self.p_value, self.p_value_error), _with_error(self.z, self.z_error)]

    def tables(self) -> list[DisplayTable]:
        main = self._table(super().tables()[0], self.cells(), [None, None])
        if self.expected is None:
            return [main]
        rows = [[name, *edge.cells()] for name, edge in zip(BAND, self.expected, strict=True)]
        return [main, DisplayTable("Expected with signal", ["", "p-value", "z"], rows)]


@dataclass(frozen=True)
class Hypothesis:
    name: str
    mu: float
    twice_nll: float
    """Measured from a perfect fit, so that the two can be subtracted."""


@dataclass(frozen=True, kw_only=True)
class Comparison(SampledSignificance):
    """The p-value is that of the hypothesis that fits worse. The other one's is 1."""

    hypotheses: tuple[Hypothesis, Hypothesis]
    preferred: str
    tested: str
    delta_twice_nll: float

    def tables(self) -> list[DisplayTable]:
        fits = [[one.name, one.mu, one.twice_nll] for one in self.hypotheses]
        test = DisplayTable(f"Test of '{self.tested}' against '{self.preferred}'", ["p-value", "z"], [])
        return [
            DisplayTable("Hypotheses", ["", "μ", "−2 ln L"], fits),
            self._table(test, self.cells(), [None, None]),
        ]


def _with_error(value: Any, error: float | None) -> Any:
    return value if value is None or error is None else f"{value:.4g} ± {error:.2g}"
