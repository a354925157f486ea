"""The full model's fits for the signals that a conversion may learn from.

At a minimum, a small change of the model changes −ln L by its own size there: the minimum moves only at second
order. So the errors of a record's limits follow from its −ln L at the full model's fitted points, without a new
search for each limit.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf, sqrt

import numpy as np

from hepsl.converters.fidelity import T_PER_LIMIT_ERROR
from hepsl.converters.limits import searching
from hepsl.converters.probes import CHOOSING, TRAINING, Background, Probes
from hepsl.converters.records.signals import Signal, signal_of, with_signal
from hepsl.errors import HepslError
from hepsl.inference.asymptotic import Asymptotics, log_cls_of
from hepsl.inference.signals.background import FittedBackground
from hepsl.models.added_signal import AddedSignal
from hepsl.models.arrays import Array
from hepsl.models.binned import BinnedModel
from hepsl.models.likelihood import Likelihood
from hepsl.progress import progress, track

_BAND_WEIGHT = 0.3
"""Of the band's edges against the median, which matters more to users."""
_GENERATED = 6
"""Signals with uncertainties, unless there are more training patches than this."""
_HELD_OUT = 100
"""Enough for a rare bad shape to show."""
_QUANTILE = 0.98
"""The verdict looks at the worst of some 40 signals."""
_SAMPLE = 20
"""Shapes of the reserve that are fitted to see whether the rest is needed."""
_LEARNT = 0.012
"""The root mean square of errors that are nearly all within 3%."""
_ON_ASIMOV = np.arange(9) >= 4
"""Which of `_points` are on the Asimov set."""


@dataclass(frozen=True, eq=False)
class LimitFits:
    """The fits that one signal's answers rest on. Arrays have a column for each fit."""

    model: Likelihood
    mu: Array
    on_asimov: Array
    x: Array
    nll: Array
    """Less `Likelihood.constant`."""
    dnll_dyield: Array
    """The slope of −ln L in each bin's yield."""
    weights: Array
    """(answers, fits): the answers' errors are weights · (change of nll). Those of limits are relative, and the
    observed and the median limit come first. The others are scaled to weigh as much as they matter."""
    yields: Array | None = None
    """Of a signal that is nothing but yields."""

    @property
    def plain_yields(self) -> Array:
        assert self.yields is not None
        return self.yields

    @property
    def limits(self) -> tuple[float, float]:
        """The observed and the median one."""
        return self.mu[1], self.mu[6]

    def off_bounds(self, names: Sequence[str]) -> "LimitFits":
        """Without the answers that rest on a fit with one of these parameters on a bound."""
        parameters = self.model.parameters
        rows = [parameters.index(name) for name in names]
        x, lower, upper = self.x[rows], parameters.lower[rows, None], parameters.upper[rows, None]
        bounded = (np.isclose(x, lower, atol=1e-6) | np.isclose(x, upper)).any(axis=0)
        return replace(
            self, weights=np.where(self.weights[:, bounded].any(axis=1, keepdims=True), 0, self.weights)
        )

    def errors_of(self, other: Asymptotics) -> Array:
        """Estimated, for the observed and the median limit of another model with the same signal."""
        needed = np.flatnonzero(self.weights[:2].any(axis=0))
        nll = [(other.asimov if self.on_asimov[at] else other.observed).at(self.mu[at]).nll for at in needed]
        return self.weights[:2, needed] @ (nll - self.nll[needed])

    @classmethod
    def of(cls, asymptotics: Asymptotics) -> "LimitFits":
        """For one model."""
        (fits,) = cls._of_members(asymptotics)
        assert fits is not None
        return fits

    @classmethod
    def of_yields(cls, background: FittedBackground, signals: Array) -> list["LimitFits | None"]:
        """For each row of `signals`. None for a signal without a limit."""
        found: list[LimitFits | None] = [None] * len(signals)

        def question(asymptotics: Asymptotics, rows: Array) -> Array:
            for row, fits in zip(rows.tolist(), cls._of_members(asymptotics), strict=True):
                found[row] = fits and replace(fits, yields=signals[row])
            return np.array([found[row] is not None for row in rows])

        background.ask(signals, question)
        return found

    @classmethod
    def _of_members(cls, asymptotics: Asymptotics) -> list["LimitFits | None"]:
        """None for a member of a batch whose fits are not all found."""
        data, asimov, model = asymptotics.observed, asymptotics.asimov, asymptotics.model
        best = data.best_fits(0.0, inf).mu.copy()
        mu = _points(best, asymptotics.observed_limits(), asymptotics.expected_limits(0))
        complete, mu = np.isfinite(mu).all(axis=0), np.nan_to_num(mu)
        fits = [
            (asimov if one else data).fits(at, data.members) for one, at in zip(_ON_ASIMOV, mu, strict=True)
        ]
        nll, x = np.array([fit.nll for fit in fits]), np.stack([fit.x for fit in fits], axis=1)
        # All points of all members go through the model as one batch.
        many = (
            model.with_signal(np.tile(model.signal, len(mu)))
            if isinstance(model, AddedSignal) and data.batch
            else model
        )
        yields, pullback = many.yields_and_pullback(x.reshape(len(x), -1))
        slopes = _dnll_dyield(model, asimov.model, yields, _ON_ASIMOV.repeat(len(best)))
        growth, slopes = mu * pullback(slopes)[data.poi].reshape(mu.shape), slopes.reshape(-1, *mu.shape)
        return [
            cls(
                model,
                mu[:, at],
                _ON_ASIMOV,
                x[..., at],
                nll[:, at],
                slopes[..., at],
                _weights(nll[:, at], growth[:, at]),
            )
            if sound
            else None
            for at, sound in enumerate(complete & np.isfinite(nll).all(axis=0))
        ]


def _points(best: Array | float, limit: Array | float, median: Array | float) -> Array:
    """On the data, and then on the Asimov set, where the last two stand for the edges of the band."""
    zero = 0 * limit
    return np.array([best, limit, zero, (best + limit) / 2, zero, limit, median, 0.55 * median, 2 * median])


def _dnll_dyield(model: Likelihood, asimov: Likelihood, yields: Array, on_asimov: Array) -> Array:
    counts = np.where(on_asimov, asimov.observations.counts[:, None], model.observations.counts[:, None])
    return model.observations.with_counts(counts).derivatives(yields)[0]


def _weights(nll: Array, growth: Array) -> Array:
    """`growth` is d(−ln L)/d(ln μ) at each of `_points`."""
    unit = np.eye(len(nll))
    rise = unit - np.where(_ON_ASIMOV[:, None], unit[4], unit[0])
    q, q_asimov, step = max(2 * rise[1] @ nll, 0), max(2 * rise[5] @ nll, 0), 1e-4
    here = log_cls_of(sqrt(q), sqrt(q_asimov))
    observed = (log_cls_of(sqrt(q + step), sqrt(q_asimov)) - here) * rise[1]
    observed += (log_cls_of(sqrt(q), sqrt(q_asimov + step)) - here) * rise[5]
    with np.errstate(all="ignore"):
        weights = [
            -observed / (observed @ growth),
            -rise[6] / growth[6],
            *(-_BAND_WEIGHT * rise[at] / max(growth[at], rise[at] @ nll) for at in (7, 8)),
            *(2 * rise[at] / T_PER_LIMIT_ERROR for at in (1, 2, 3)),
        ]
    return np.nan_to_num(np.array(weights), posinf=0, neginf=0)


class TrainingSet:
    """Generated signals, and the patches that are set aside for conversion. One without a limit teaches nothing."""

    def __init__(
        self, background: Background, probes: Probes, patches: Callable[[], Mapping[str, BinnedModel]]
    ) -> None:
        self.background, self.probes, self._build_patches = background, probes, patches
        self._others = {probes.in_signal_region.tobytes(): self}

    def absorbing(self, control_bins: Collection[str]) -> "TrainingSet":
        """The set for a record in which these bins, and no others, are control regions."""
        mask = np.array([name not in control_bins for name in self.background.model.bins])
        if mask.tobytes() not in self._others:
            self._others[mask.tobytes()] = TrainingSet(
                self.background, self.probes.on(mask), lambda: self.patches
            )
        return self._others[mask.tobytes()]

    @cached_property
    def patches(self) -> Mapping[str, BinnedModel]:
        return self._build_patches()

    @cached_property
    def single_bins(self) -> list[LimitFits]:
        return self._fitted([signal.yields for signal in self.probes.single_bins().values()])

    @cached_property
    def yields_only(self) -> list[LimitFits]:
        """Those with yields in the signal regions, and nothing else."""
        probes, bins, mask = self.probes, self.background.model.bins, self.probes.in_signal_region
        if mask.sum() == 1:
            return self.single_bins
        yields = [signal.yields for signal in probes.training()[0]]
        yields += [signal_of(model).on(bins).yields * mask for model in self.patches.values()]
        return self.single_bins + self._fitted(yields)

    @cached_property
    def held_out(self) -> list[LimitFits]:
        """Shapes for choosing among records. No record is fitted to them, and no verdict uses them."""
        shapes = self.probes.shapes(self.probes.affordable(_HELD_OUT, 0.25), CHOOSING)
        return self._fitted([signal.yields for signal in shapes.values()])

    @cached_property
    def reserve(self) -> list[Array]:
        return [signal.yields for signal in self.probes.training()[1]]

    def more_for(self, record: Likelihood) -> list[LimitFits]:
        """The reserve of shapes, if a sample of it shows that `record`, which has no signal, has more to learn."""
        reserve = self.reserve
        sample = self._fitted(reserve[:_SAMPLE])
        if sample and np.mean(self.errors(Background(record), sample) ** 2) <= _LEARNT**2:
            return []
        return sample + self._fitted(reserve[_SAMPLE:])

    def held_out_error(self, record: Likelihood) -> float:
        """Nearly the worst on the `held_out` shapes, of a record without a signal."""
        errors = self.errors(Background(record), self.held_out)
        return float(np.quantile(np.nan_to_num(errors, nan=1.0), _QUANTILE)) if len(errors) else inf

    def errors(self, record: Background, signals: Sequence[LimitFits]) -> Array:
        """The worse of the two limits' for each set of yields; only estimated where a limit is slow. NaN if unknown."""
        engine, bins = record.limits, self.background.model.bins
        rows = record.rows(Signal(bins, one.plain_yields) for one in signals)
        errors = np.full((len(signals), 2), np.nan)
        if engine is not None and engine.in_batches(len(rows)):
            errors = record.observed_and_median(rows) / [one.limits for one in signals] - 1
        elif engine is not None:
            for at, row in enumerate(rows):
                with suppress(HepslError):
                    errors[at] = signals[at].errors_of(engine.one(row))
        return np.abs(errors).max(axis=1)

    def _fitted(self, yields: Sequence[Array]) -> list[LimitFits]:
        engine = self.background.limits if yields else None
        progress("Fitting the training signals", 0, 1)
        found = LimitFits.of_yields(engine, np.array(yields)) if engine else []
        progress("Fitting the training signals", 1, 1)
        return [fits for fits in found if fits is not None]

    @cached_property
    def with_uncertainties(self) -> list[LimitFits]:
        generated = self.probes.uncertain(_GENERATED, TRAINING) if len(self.patches) <= _GENERATED else {}
        models: list[Likelihood | Signal] = [*self.patches.values(), *generated.values()]
        found = []
        for one in track(models, "Fitting the training patches"):
            with suppress(HepslError):
                model = with_signal(self.background.model, one) if isinstance(one, Signal) else one
                found.append(LimitFits.of(searching(model)))
        return found
