"""The test problems of section 6 of arXiv:1207.1446, with the figures of its Tables 1 to 3."""

from dataclasses import dataclass
from math import log, sqrt

import numpy as np

from hepsl.theory import Gaussian, Parameter, Theory, nested_test, non_nested_test


@dataclass(frozen=True)
class Row:
    table: int
    curvature: float
    p_value: float
    wilks: float
    wilks_step: float
    """The last digit that the paper prints of Wilks' p-value."""
    evaluations: int

    def __str__(self):
        return (
            f"Table {self.table}"
            + (f", λ = {self.curvature:g}" if self.table == 1 else "")
            + f", p = {self.p_value:g}"
        )

    @property
    def rounding(self):
        """The relative error of the p-value from its own two digits and from those of Wilks' p-value."""
        return 0.05 / float(f"{self.p_value:e}"[:3]) + self.wilks_step / self.wilks / 2

    @property
    def distance(self):
        """In Tables 1 and 2, the r at which the threshold (1 + 2λ)·r² + λ²·r⁴ gives Wilks' p-value."""
        threshold, linear = -2 * log(self.wilks), 1 + 2 * self.curvature
        return sqrt(2 * threshold / (linear + sqrt(linear**2 + 4 * self.curvature**2 * threshold)))

    def run(self, **options):
        threshold = -2 * log(self.wilks)
        if self.table == 3:
            # The second theory leaves 2r² + 1, and the first 2.
            r = sqrt((threshold + 1) / 2)
            first = Theory(_doubled, [Parameter("a"), Parameter("b")])
            return non_nested_test(first, paraboloid(0.0), unit_inputs([r, r, 1, 0, r, r, 1]), **options)
        full = paraboloid(self.curvature, 0.25 if self.table == 2 else float("inf"))
        return nested_test(
            full, full.fixing(a=self.distance, b=0.0), unit_inputs([0, 0, 0, 0, 1, 1, 1]), **options
        )


def unit_inputs(values):
    return [Gaussian(f"x{number}", value, 1.0) for number, value in enumerate(values, 1)]


def paraboloid(curvature, bound=float("inf")):
    """Eq. 38."""

    def predict(a, b, c, d):
        bend = -curvature * (a * a + b * b + c * c + d * d)
        return {"x1": a, "x2": b, "x3": c, "x4": d, "x5": 0, "x6": 0, "x7": bend}

    return Theory(
        predict, [Parameter("a"), Parameter("b", 0.0, -bound, bound), Parameter("c"), Parameter("d")]
    )


def _doubled(a, b):
    """Eq. 40."""
    return {"x1": a, "x2": b, "x3": 0, "x4": 0, "x5": a, "x6": b, "x7": 0}


ROWS = [
    Row(1, 0.1, 5.1e-2, 5.6e-2, 1e-3, 40_000),
    Row(1, 0.1, 2.9e-3, 3.3e-3, 1e-4, 150_000),
    Row(1, 0.1, 6.1e-5, 8.1e-5, 1e-6, 210_000),
    Row(1, 0.1, 5.4e-7, 7.3e-7, 1e-8, 270_000),
    Row(1, 1.0, 5.2e-2, 8.8e-2, 1e-3, 50_000),
    Row(1, 1.0, 3.0e-3, 5.8e-3, 1e-4, 180_000),
    Row(1, 1.0, 8.2e-5, 20.1e-5, 1e-6, 700_000),
    Row(1, 1.0, 8.1e-7, 29.7e-7, 1e-8, 6_000_000),
    Row(2, 0.0, 4.4e-2, 11.0e-2, 1e-3, 30_000),
    Row(2, 0.0, 2.8e-3, 9.5e-3, 1e-4, 30_000),
    Row(2, 0.0, 6.3e-5, 27.4e-5, 1e-6, 30_000),
    Row(2, 0.0, 5.4e-7, 29.0e-7, 1e-8, 40_000),
    Row(3, 0.0, 5.0e-2, 50.3e-2, 1e-3, 50_000),
    Row(3, 0.0, 2.7e-3, 44.6e-3, 1e-4, 60_000),
    Row(3, 0.0, 6.7e-5, 147.0e-5, 1e-6, 70_000),
    Row(3, 0.0, 5.7e-7, 157.3e-7, 1e-8, 80_000),
]


def paraboloid_p_value(row):
    """Table 1 by quadrature, sharing nothing with the library. Rotations leave four dimensions."""
    bend, r, threshold = row.curvature, row.distance, -2 * log(row.wilks)

    def squared_distance(radius, height):
        t = np.maximum(radius + 3, np.sqrt(abs(height) / bend) + 1)
        for _ in range(10):
            t = t - (t - radius + 2 * bend * t * (height + bend * t * t)) / (
                1 + 2 * bend * height + 6 * bend**2 * t * t
            )
        return (t - radius) ** 2 + (height + bend * t * t) ** 2

    y1, y2, rho = np.meshgrid(
        np.arange(-7.987, 8, 0.1), np.arange(0.05, 8, 0.1), np.arange(0.2, 5, 0.4), sparse=True
    )
    weights = np.exp(-(y1**2 + y2**2 + rho**2) / 2) * rho
    radius, heights, total = np.sqrt((y1 + r) ** 2 + y2**2 + rho**2), np.arange(-5, 5.1, 0.5), 0.0
    radii = np.linspace(0, radius.max(), 2000)
    for y7 in heights:
        full = np.interp(radius, radii, squared_distance(radii, y7 - bend * r * r))
        statistic = y1**2 + y2**2 + squared_distance(rho, y7) - full
        total += (weights * (statistic > threshold)).sum() * np.exp(-(y7**2) / 2)
    return total / weights.sum() / np.exp(-(heights**2) / 2).sum()
