"""A Gaussian peak with a power-law tail below it, and perhaps another above."""

from collections.abc import Sequence
from typing import Any

from hepsl.errors import InputError
from hepsl.models import jets
from hepsl.models.arrays import Array
from hepsl.models.shapes.base import Argument, Shape, Window
from hepsl.models.shapes.exponential import growth
from hepsl.models.shapes.gaussian import bell, bell_between


class CrystalBall(Shape):
    """The tail starts `alpha` widths from the mean, and falls with the power `n`."""

    positive = ("width", "alpha", "n", "alpha_high", "n_high")

    def __init__(
        self,
        mean: Argument,
        width: Argument,
        alpha: Argument,
        n: Argument,
        alpha_high: Argument | None = None,
        n_high: Argument | None = None,
    ) -> None:
        high = {key: v for key, v in (("alpha_high", alpha_high), ("n_high", n_high)) if v is not None}
        if len(high) == 1:
            raise InputError("a Crystal Ball's upper tail needs both alpha_high and n_high")
        super().__init__(mean=mean, width=width, alpha=alpha, n=n, **high)

    def density(self, x: Array, values: Sequence[Any], window: Window) -> Any:
        t = (x - values[0]) / values[1]
        density = bell(_in_core(t, values))
        for side, alpha, n in _tails(values):
            density = density * jets.exp(-n * _depth(t * side, alpha, n))
        return density

    def integral(self, low: Array, high: Array, values: Sequence[Any], window: Window) -> Any:
        start, stop = (low - values[0]) / values[1], (high - values[0]) / values[1]
        area = bell_between(_in_core(start, values), _in_core(stop, values))
        for side, alpha, n in _tails(values):
            begin = _depth(start * side, alpha, n)
            length = _depth(stop * side, alpha, n) - begin
            tail = jets.exp((1 - n) * begin) * length * growth((1 - n) * length)
            area = area + tail * (bell(alpha) * n / alpha * side)
        return area * values[1]


def _tails(values: Sequence[Any]) -> list[tuple[float, Any, Any]]:
    return list(zip((-1.0, 1.0), values[2::2], values[3::2], strict=False))


def _in_core(t: Any, values: Sequence[Any]) -> Any:
    t = jets.maximum(t, -values[2])
    return jets.where(jets.value_of(t) > jets.value_of(values[4]), values[4], t) if len(values) > 4 else t


def _depth(outwards: Any, alpha: Any, n: Any) -> Any:
    """The logarithm of the tail's base, which is 0 within the core."""
    return jets.log(1 + jets.maximum(0.0, outwards - alpha) * (alpha / n))
