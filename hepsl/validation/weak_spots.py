"""Learns where a record is weak from its errors on all signals that were tried, and judges the warnings that follow."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hepsl.converters.probes import Background, Probes
from hepsl.inference.optimise.gauss_newton import GaussNewton
from hepsl.models.arrays import Array, dense
from hepsl.models.likelihood import Likelihood
from hepsl.models.parameters import Constraint
from hepsl.models.signal import Signal
from hepsl.models.weak_spots import BinScales, WeakShape, WeakSpots

GOOD = 0.4
"""Within this share of the tolerance, a warning is needless: 2% of the default 5%."""
_DOUBTFUL, _DOUBTFUL_UNCERTAIN = 0.7, 0.9
"""Beyond this share plain yields are marked, since untried neighbours may be beyond the tolerance. Signals with
uncertainties have their margin in `_MARGIN`."""
_MARGIN = 1.2
_SACRIFICED = 0.02
"""The share of the good signals that one weak shape may take in."""
_WIDEST, _NARROWEST = 0.5, 0.97
"""Cosines: the bounds of a weak shape's cone."""
_MOST_SHAPES = 40
"""A record that needs more is weak everywhere, and says so."""
_LEVELS = 10
"""A stored shape has whole weights up to this."""
_LEAST_UNCERTAIN = 0.85
"""A weak shape of a signal with uncertainties holds down to this share of those."""
_LEAST_DEFICIT = 0.1
"""A signal that is less negative is weak through its shape."""
_OF_HARMFUL = 0.5
"""Negative yields are trusted to this share of the least that did harm, since few of their shapes are tried."""
_PULL = 1.5
"""In σ, about how far a limit pulls a parameter that moves the signal by 40%."""
_OF_SLOPE = 0.3
"""An SL is fitted to limits and not to each parameter, so it has even a slope only to about this share."""
_LEAST_SCALE, _MOST_SCALE = 0.4, 2.0
"""Of a limit's error, for a yield that is wrong by 1σ. In a Gaussian, it is at most 1/1.96 before magnification."""
_LEAST_WEIGHT = 0.01
_MOST_PARAMETERS, _AT_ONCE = 1000, 50


@dataclass(frozen=True, eq=False)
class Known:
    """A signal in the record's bins, and the record's error for it, which is infinite if that has no limit."""

    signal: Signal
    error: float


@dataclass(frozen=True)
class HardSignals:
    """The errors of hard signals, and whether weak spots that were learnt without a signal warn of it."""

    judged: int
    median: float | None
    worst: float | None
    """None if the record has no limit for some signal."""
    beyond: int
    """How many are beyond the tolerance."""
    unwarned: int
    """How many of those have no warning."""
    good: int
    """How many are within `GOOD` of the tolerance."""
    needless: int
    """How many of those have a warning."""


@dataclass(frozen=True, eq=False)
class WeakSpotFinder:
    scales: BinScales
    tolerance: float
    missed: Mapping[str, float]
    """From `missed_by`, or nothing for a use without uncertainties."""

    def learnt(self, known: Sequence[Known]) -> WeakSpots:
        """Weak spots that warn of every known signal with a doubtful error."""
        plain = [one for one in known if not one.signal.shifts]
        spots = WeakSpots(self.tolerance, deficit=self._deficit(plain))
        spots = self._with_shapes(spots, plain)
        return self._with_shapes(replace(spots, shared=self._shared(spots, known)), known)

    def judged(self, known: Sequence[Known], hard: Sequence[Known]) -> HardSignals | None:
        """Each half of the `hard` signals is checked with what the other half and the `known` ones teach."""
        if not hard:
            return None
        errors, warned = np.array([one.error for one in hard]), np.zeros(len(hard), dtype=bool)
        for half in (0, 1):
            warned[half::2] = self._warned(self.learnt([*known, *hard[1 - half :: 2]]), hard[half::2])
        beyond, good = errors > self.tolerance, errors <= GOOD * self.tolerance
        counts = (beyond, beyond & ~warned, good, good & warned)
        sizes = (round(float(one), 4) if one < np.inf else None for one in (np.median(errors), errors.max()))
        return HardSignals(len(hard), *sizes, *(int(one.sum()) for one in counts))  # type: ignore[call-arg,arg-type]

    def unwarned(self, spots: WeakSpots, known: Sequence[Known]) -> list[Known]:
        """The worst first."""
        left = (one for one, warned in zip(known, self._warned(spots, known), strict=True) if not warned)
        return sorted(left, key=lambda one: -one.error)

    def _yields(self, known: Sequence[Known]) -> Array:
        return np.array([one.signal.yields for one in known]).reshape(-1, len(self.scales.bins))

    def _warned(self, spots: WeakSpots, known: Sequence[Known]) -> Array:
        warned = np.zeros(len(known), dtype=bool)
        warned[list(spots.doubts(self.scales, self._yields(known), {}))] = True
        for at, one in enumerate(known):
            if one.signal.shifts and not warned[at]:
                warned[at] = bool(spots.doubts(self.scales, one.signal.yields[None], one.signal.shifts))
        return warned

    def _is_doubtful(self, one: Known) -> bool:
        return one.error > (_DOUBTFUL_UNCERTAIN if one.signal.shifts else _DOUBTFUL) * self.tolerance

    def _unexplained(self, spots: WeakSpots, known: Sequence[Known]) -> list[Known]:
        """Those with a doubtful error and no warning."""
        return self.unwarned(
            spots, [one for one in known if self._is_doubtful(one) and one.signal.yields.any()]
        )

    def _deficit(self, known: Sequence[Known]) -> float:
        deficits = self.scales.deficits(self._yields(known))
        doubtful = np.array(list(map(self._is_doubtful, known)), dtype=bool)
        negative = deficits[deficits > 0]
        tried = np.quantile(negative, 0.8) if len(negative) else 0.0
        harmful = deficits[doubtful & (deficits > _LEAST_DEFICIT)].min(initial=np.inf)
        return round(float(min(tried, max(_OF_HARMFUL * harmful, _LEAST_DEFICIT))), 2)

    def _shared(self, spots: WeakSpots, known: Sequence[Known]) -> dict[str, float]:
        """`missed`, scaled so that it warns of the signals with uncertainties, as far as their shapes do not."""
        scale = _LEAST_SCALE
        for one in self._unexplained(spots, known):
            exposure = self.scales.exposure(one.signal.yields, one.signal.shifts, self.missed)
            needed = _MARGIN * self.tolerance / max(exposure, 1e-9)
            scale = max(scale, needed) if needed <= _MOST_SCALE else scale
        weights = {name: float(f"{scale * size:.2g}") for name, size in self.missed.items()}
        return {name: weight for name, weight in weights.items() if weight >= _LEAST_WEIGHT}

    def _with_shapes(self, spots: WeakSpots, known: Sequence[Known]) -> WeakSpots:
        """With a cone about the worst signal that has no warning, until there is none.

        Each cone is as wide as it can be without taking in many of the good signals.
        """
        scales = self.scales
        good = scales.shapes(self._yields([one for one in known if one.error <= GOOD * self.tolerance]))
        while left := self._unexplained(spots, known):
            shape, error = scales.shapes(left[0].signal.yields[None])[0], left[0].error
            weights = np.round(_LEVELS * shape / np.abs(shape).max())
            centre = weights / np.linalg.norm(weights)
            nearest = np.quantile(good @ centre, 1 - _SACRIFICED) if len(good) else _WIDEST
            cosine = min(np.clip(nearest, _WIDEST, _NARROWEST), shape @ centre - 0.01)
            least = _LEAST_UNCERTAIN * scales.uncertainty(left[0].signal.yields, left[0].signal.shifts)
            new = WeakShape(
                round(error, 3) if error < np.inf else None,
                round(float(cosine), 2) if len(spots.shapes) < _MOST_SHAPES else -1.0,
                {name: int(weight) for name, weight in zip(scales.bins, weights, strict=True) if weight},
                float(f"{least:.2g}") if len(spots.shapes) < _MOST_SHAPES else 0.0,
            )
            shapes = sorted([*spots.shapes, new], key=lambda one: -(one.error or np.inf))
            spots = replace(spots, shapes=tuple(shapes))
        return spots


def missed_by(record: Likelihood, full: Background, probes: Probes) -> dict[str, float]:
    """By systematic uncertainty, how far the record's background is from the full model's when that is pulled.

    The distance is in σ, with the covariance of the counts and of all parameters. The largest come first.
    """
    model, x = full.model, full.point
    parameters, fitted = model.parameters, model.expand(x)
    named = [at for at, p in enumerate(parameters.items) if p.constraint == Constraint() and not p.fixed]
    if not (named and model.has_channels):
        return {}
    weight, jacobian = probes.errors**-2.0, fitted.jacobian
    precision = GaussNewton(jacobian, weight, parameters.spread**-2.0, ~parameters.fixed)

    def sigmas(change: Array) -> Array:
        weighted = weight[:, None] * change
        pulls = np.ascontiguousarray(jacobian.T @ weighted)
        return np.sqrt(
            np.maximum((weighted * change).sum(axis=0) - (pulls * precision.solve(pulls)).sum(axis=0), 0)
        )

    effects = np.asarray(abs(jacobian).T @ np.sqrt(weight)).ravel()[named]
    named = [named[at] for at in np.argsort(-effects, kind="stable")[:_MOST_PARAMETERS].tolist()]
    missed: dict[str, float] = {}
    for start in range(0, len(named), _AT_ONCE):
        chosen = named[start : start + _AT_ONCE]
        names, slopes = [parameters.names[at] for at in chosen], dense(jacobian[:, chosen])
        size = np.zeros(len(chosen))
        for pull in (-_PULL, _PULL):
            theirs = _change(record, names, pull) if record.has_named_nuisances else pull * slopes
            with np.errstate(all="ignore"):
                size = np.fmax(size, sigmas(_change(model, names, pull, x) - theirs))
        size += 0 if record.has_named_nuisances else _OF_SLOPE * sigmas(slopes)
        missed |= dict(zip(names, size.tolist(), strict=True))
    return dict(sorted(missed.items(), key=lambda item: (-round(item[1], 4), item[0])))


def _change(model: Likelihood, names: Sequence[str], pull: float, x: Array | None = None) -> Array:
    """(bins, names): of the yields, when each parameter alone moves by `pull` from `x`, or else from its start."""
    parameters = model.parameters
    points = np.tile((parameters.init if x is None else x)[:, None], len(names) + 1)
    for column, name in enumerate(names, 1):
        if name in parameters:
            points[parameters.index(name), column] += pull
    yields = model.yields(points)
    return yields[:, 1:] - yields[:, :1]
