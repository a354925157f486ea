"""Tries records on signals that did not shape them, each supplied as a user would supply it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hepsl.converters.hard_probes import sharing_signals
from hepsl.converters.limits import Limits
from hepsl.converters.probes import Background, Probes
from hepsl.converters.records.scope import control_share
from hepsl.converters.training import TrainingSet
from hepsl.models.likelihood import Likelihood
from hepsl.models.signal import Signal
from hepsl.models.simplified.sl import SLModel
from hepsl.models.weak_spots import BinScales
from hepsl.parallel import meanwhile
from hepsl.progress import progress
from hepsl.validation.hard_signals import FullLimits, WorstShape, most_missed, searched
from hepsl.validation.options import ValidationOptions
from hepsl.validation.trials import Patches, TriedSignal, trials_of
from hepsl.validation.unseen import ENOUGH_PATCHES, OWN_YIELDS, SignalError, SignalSet, Use
from hepsl.validation.weak_spots import Known, WeakSpotFinder, missed_by


@dataclass(frozen=True)
class Omission:
    """How the full model's own limit moves when a patch is cut down to its signal-region yields."""

    median: float
    worst: float


@dataclass(frozen=True)
class Reuse:
    """All that is known of one record on unseen signals."""

    uses: dict[str, Use]
    worst_shape: WorstShape | None
    omission: Omission | None
    control_share: float
    """The largest share of a judged signal's information that lay in control regions."""


class UnseenSignals:
    def __init__(
        self, training: TrainingSet, patches: Patches | None, own: Signal | None, options: ValidationOptions
    ) -> None:
        """`training` brings the background and the generator. Its signals are only starts for the worst shape.

        The signal-region part of `own`, the yields of the model's own signal, joins the generated yields.
        """
        self._training, self._patches, self._own, self._options = training, patches, own, options
        self._background, self._probes = training.background, training.probes
        self._backgrounds: dict[Likelihood, dict[str, Background]] = {}

    def tried(self, records: Mapping[str, Likelihood]) -> dict[str, Reuse]:
        """For each record, by its form, its errors in each way of using it."""
        bare = {form: record.binned().without_signal() for form, record in records.items()}
        tasks = list(self._patches.items if self._patches else ())
        patches = len(tasks)
        if patches < ENOUGH_PATCHES:
            tasks += [item for item in self._probes.judging().items() if item[1].shifts]
        missed = {form: missed_by(record, self._background, self._probes) for form, record in bare.items()}
        ordinary = len(tasks)
        tasks += sharing_signals(self._probes, most_missed(missed.values())).items()
        shapes = self._probes.judging(uncertain=False)
        if self._own is not None and (yields := self._own.yields * self._probes.in_signal_region).any():
            shapes[OWN_YIELDS] = Signal(self._own.bins, yields)

        def of_yields() -> tuple[list[Limits], FullLimits]:
            return _limits(self._background, list(shapes.values())), FullLimits.of_hard_shapes(self._training)

        with meanwhile(of_yields, self._options) as in_full:
            trials = trials_of(tasks, self._background, self._patches, bare, self._options)
            progress("Trying yields", 0, 1)
            limits, hard = in_full()
        plain = _PlainYields(self._background, self._probes, shapes, limits, trials[:patches], self._options)
        _ = self._training.single_bins

        def reuse_of(form: str) -> Reuse:
            finder = WeakSpotFinder(BinScales.of(bare[form]), self._options.limit_tolerance, missed[form])
            reuse = self._reuse(form, bare[form], trials[:ordinary], plain)
            uncertain = [self._known(form, finder, some) for some in (trials[:ordinary], trials[ordinary:])]
            return self._with_weak_spots(reuse, bare[form], finder, plain, hard, *uncertain)

        first, *others = bare
        with meanwhile(lambda: {form: reuse_of(form) for form in others}, self._options) as rest:
            reuse = {first: reuse_of(first), **rest()}
        progress("Trying yields", 1, 1)
        return reuse

    def _reuse(
        self, form: str, record: Likelihood, trials: Sequence[TriedSignal], plain: "_PlainYields"
    ) -> Reuse:
        options, whole = self._options, self._errors(form, trials)
        count = len(self._patches.items) if self._patches else 0
        patches = SignalSet.of("patches", whole[:count], options) if count else None
        generated, backgrounds = whole[count:], self._for_yields(record)
        if isinstance(record, SLModel):
            uses = [Use.of(name, *plain.sets(one), options) for name, one in backgrounds.items()]
            probes = SignalSet.of("probes", generated, options) if generated else None
            uses.append(Use.of("patch", patches, probes, options))
        else:
            # An SLLS is judged on the whole of the model's own signal.
            shapes = [
                one for one in plain.errors(backgrounds["any"], patches=False) if one.name != OWN_YIELDS
            ]
            uses = [Use.of("any", patches, SignalSet.of("probes", [*shapes, *generated], options), options)]
        judged = [
            t.signal.yields for t, error in zip(trials, whole, strict=True) if error.passed and t.signal
        ]
        shares = (
            control_share(self._background.model, self._probes.in_signal_region, np.array(judged))
            if judged
            else [0]
        )
        omission = plain.omission if isinstance(record, SLModel) else None
        return Reuse({use.name: use for use in uses}, None, omission, round(float(np.max(shares)), 3))

    def _errors(self, form: str, trials: Sequence[TriedSignal]) -> list[SignalError]:
        return [
            SignalError.of(t.name, t.full, t.records.get(form, t.full), self._options, t.values)
            for t in trials
        ]

    def _for_yields(self, record: Likelihood) -> dict[str, Background]:
        """By use, what is given plain yields. The first decides the verdict."""
        if record not in self._backgrounds:
            found = {"any": Background(record)}
            if isinstance(record, SLModel):
                # A source that is an SL already has no other tables than its own.
                as_given, symmetric = not self._background.model.has_channels, record.record.covariance_only()
                main = Background(record if as_given else SLModel(record.record.moments_only()))
                found = {"yields": main, "covariance": main}
                if record.record.m3 is not None:
                    found["covariance"] = Background(
                        SLModel(symmetric if as_given else symmetric.moments_only())
                    )
            self._backgrounds[record] = found
        return self._backgrounds[record]

    def _known(self, form: str, finder: WeakSpotFinder, trials: Sequence[TriedSignal]) -> list[Known]:
        """Those that the record answers with a limit, and without a word."""
        return [
            Known(t.signal.on(finder.scales.bins), error.error)
            for t, error in zip(trials, self._errors(form, trials), strict=True)
            if t.signal and error.passed is not None and error.error < np.inf and form not in t.doubted
        ]

    def _with_weak_spots(
        self,
        reuse: Reuse,
        record: Likelihood,
        finder: WeakSpotFinder,
        plain: "_PlainYields",
        hard_shapes: FullLimits,
        uncertain: list[Known],
        sharing: list[Known],
    ) -> Reuse:
        """`uncertain` and `sharing` are the ordinary and the hard signals with uncertainties."""
        tried = plain.in_full + FullLimits.of_fits(self._background, self._training.single_bins)
        (deciding, main), *others = self._for_yields(record).items()
        known, hard = tried.known_to(main), hard_shapes.known_to(main)
        worst, in_search, climbed = searched(self._training, main, known + hard, finder)
        signals = {deciding: (known + climbed, hard)}
        signals |= {
            name: ((tried + in_search).known_to(one), hard_shapes.known_to(one)) for name, one in others
        }
        if deciding == "any":
            signals["any"] = known + climbed + uncertain, hard + sharing
        else:
            signals["patch"] = known + climbed + hard + uncertain, sharing
        uses = dict(reuse.uses)
        for name, (easy, harder) in signals.items():
            own = finder if name in ("any", "patch") else replace(finder, missed={})
            spots = own.learnt(easy + harder)
            if name == "patch" and (stated := uses["yields"].weak_spots):
                spots = replace(spots, shapes=tuple(one for one in spots.shapes if one not in stated.shapes))
            uses[name] = replace(uses[name], hard=own.judged(easy, harder), weak_spots=spots)
        return replace(reuse, uses=uses, worst_shape=worst)


class _PlainYields:
    """Signals that are only yields in the signal regions: generated ones, and those of the patches."""

    def __init__(
        self,
        background: Background,
        probes: Probes,
        generated: Mapping[str, Signal],
        in_full: list[Limits],
        trials: Sequence[TriedSignal],
        options: ValidationOptions,
    ) -> None:
        """`in_full` are the full model's limits for the `generated` signals."""
        self._background, self._probes, self._trials, self._options = background, probes, trials, options
        self._generated, self._of_generated = generated, (list(generated.values()), in_full)

    def sets(self, record: Background) -> tuple[SignalSet | None, SignalSet]:
        patches = (
            SignalSet.of("patches", self.errors(record, patches=True), self._options)
            if self._trials
            else None
        )
        return patches, SignalSet.of("probes", self.errors(record, patches=False), self._options)

    def errors(self, record: Background, patches: bool) -> list[SignalError]:
        signals, full = self._of_patches if patches else self._of_generated
        labels = (
            [(t.name, t.values) for t in self._trials]
            if patches
            else [(name, ()) for name in self._generated]
        )
        return [
            SignalError.of(name, ours, theirs, self._options, values)
            for (name, values), ours, theirs in zip(labels, full, _limits(record, signals, full), strict=True)
        ]

    @property
    def in_full(self) -> FullLimits:
        """All of them."""
        pairs = [self._of_generated, *([self._of_patches] if self._trials else [])]
        yields = (signal.yields for signals, _ in pairs for signal in signals)
        limits = ((one.observed, one.median) for _, found in pairs for one in found)
        return FullLimits.of(self._background, yields, limits)

    @cached_property
    def omission(self) -> Omission | None:
        cut_down = self._of_patches[1] if self._trials else []
        moves = np.abs(
            [cut.observed / t.full.observed - 1 for t, cut in zip(self._trials, cut_down, strict=True)]
        )
        moves = moves[np.isfinite(moves)]
        return (
            Omission(round(float(np.median(moves)), 4), round(float(moves.max()), 4)) if len(moves) else None
        )

    @cached_property
    def _of_patches(self) -> tuple[list[Signal], list[Limits]]:
        bins, mask = self._background.model.bins, self._probes.in_signal_region
        signals = [Signal(bins, mask * (t.signal.yields if t.signal else 0.0)) for t in self._trials]
        return signals, _limits(self._background, signals)


def _limits(
    background: Background, signals: Sequence[Signal], full: list[Limits] | None = None
) -> list[Limits]:
    if background.limits is None:
        return [Limits(problem="the background alone cannot give the data")] * len(signals)
    return Limits.of_yields(background.limits, background.rows(signals), full)
