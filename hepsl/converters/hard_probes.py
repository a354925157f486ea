"""Generated signals that are harder than those of training, and of other kinds. They show where a record is weak."""

from collections.abc import Sequence

import numpy as np

from hepsl.converters.probes import HARD, Probes
from hepsl.models.arrays import Array
from hepsl.models.signal import Signal

MOST_SHARED = 0.4
"""The largest relative uncertainty that a hard signal shares with the background."""
_SHAPES_A_BIN, _MOST_SHAPES = 26, 320
_SHARING_A_NAME, _MOST_SHARING = 2, 16
_DEEPEST = 0.5
"""The largest share of a bin's background that interference takes. Near all of it, no model has a limit."""


def hard_shapes(probes: Probes) -> dict[str, Signal]:
    """Yields in one to three bins, in a run of neighbours, and such that interference makes negative in some bins."""
    rng, size = probes.generator(HARD, 0), int(probes.in_signal_region.sum())
    signals = {}
    for at in range(probes.in_budget(min(_SHAPES_A_BIN * (size - 1), _MOST_SHAPES))):
        # Pairs of one kind, since the warnings are judged on every second signal.
        if at % 8 < 4:
            signals[f"narrow {at + 1}"] = probes.signal(_narrow(rng, size))
        elif at % 8 < 6:
            signals[f"run {at + 1}"] = probes.signal(_run(rng, size))
        else:
            signal = probes.signal(_interfering(rng, size))
            deepest = -_DEEPEST * rng.uniform() * probes.yields
            signals[f"interference {at + 1}"] = Signal(signal.bins, np.maximum(signal.yields, deepest))
    return signals


def sharing_signals(probes: Probes, names: Sequence[str]) -> dict[str, Signal]:
    """Signals that one of the background's nuisance parameters moves by 20% to 40%: each of `names` in turn."""
    rng, size = probes.generator(HARD, 1), int(probes.in_signal_region.sum())
    signals = {}
    for at in range(probes.affordable(min(_SHARING_A_NAME * len(names), _MOST_SHARING)) if names else 0):
        signal = probes.signal(_narrow(rng, size) if at % 3 == 2 else rng.gamma(1.0, size=size))
        name, share = names[at % len(names)], MOST_SHARED * rng.uniform(0.5, 1)
        # A parameter that comes round again gets the other sign.
        share *= (-1) ** (at // len(names) + at % len(names))
        signals[f"sharing {name} {at + 1}"] = Signal(
            signal.bins, signal.yields, {name: share * signal.yields}
        )
    return signals


def _narrow(rng: np.random.Generator, size: int) -> Array:
    weights, chosen = np.zeros(size), rng.permutation(size)[: rng.choice([1, 2, 3], p=[0.2, 0.4, 0.4])]
    weights[chosen] = 4.0 ** -rng.uniform(size=len(chosen))
    return weights


def _run(rng: np.random.Generator, size: int) -> Array:
    """Neighbours share their uncertainties, so what a record misses in each adds up. The ends are as likely as the rest."""
    length = rng.integers(3, 6 + size // 4)
    start, position = rng.integers(2 - length, size - 1), np.arange(size)
    return ((start <= position) & (position < start + length)) * rng.gamma(4.0, size=size)


def _interfering(rng: np.random.Generator, size: int) -> Array:
    """A peak beside a dip, or a few bins of either sign."""
    weights = np.zeros(size)
    if rng.uniform() < 0.5:
        distance = (np.arange(size) - rng.uniform(0, size - 1)) / rng.uniform(0.5, 1 + size / 4)
        weights += rng.choice([-1, 1]) * distance / (1 + distance**2)
    else:
        chosen = rng.permutation(size)[: rng.integers(2, 7)]
        weights[chosen] = rng.uniform(0.2, 1, len(chosen)) * (-1.0) ** np.arange(len(chosen))
    return weights
