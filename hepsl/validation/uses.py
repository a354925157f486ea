"""Tries records on signals that did not shape them, each supplied as a user would supply it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from hepsl.converters.limits import Limits, searching
from hepsl.converters.probes import Background, Probes
from hepsl.converters.records.scope import OutOfScope, control_share
from hepsl.converters.records.signal_yields import signal_of
from hepsl.converters.records.signals import with_signal
from hepsl.converters.training import TrainingSet
from hepsl.diagnostics import collecting
from hepsl.errors import HepslError
from hepsl.models.arrays import Array
from hepsl.models.binned import BinnedModel
from hepsl.models.likelihood import Likelihood
from hepsl.models.signal import Signal
from hepsl.models.simplified.sl import SLModel
from hepsl.parallel import meanwhile, run_tasks
from hepsl.progress import progress, track
from hepsl.validation.options import ValidationOptions
from hepsl.validation.unseen import ENOUGH_PATCHES, OWN_YIELDS, SignalError, SignalSet, Use
from hepsl.validation.worst_shape import WorstShape, worst_shape


@dataclass(frozen=True)
class Patches:
    """Each has a `name` and `values`. `build` makes its full model, and `supply` gives that one's signal to a record."""

    items: Sequence[Any]
    build: Callable[[Any], BinnedModel]
    supply: Callable[[Likelihood, BinnedModel], Likelihood]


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


@dataclass(frozen=True)
class _Trial:
    """One signal with its uncertainties, on the full model and on each record."""

    name: str
    values: tuple[Any, ...] = ()
    yields: Array | None = None
    full: Limits = field(default_factory=Limits)
    records: dict[str, Limits] = field(default_factory=dict)


class UnseenSignals:
    def __init__(
        self, training: TrainingSet, patches: Patches | None, own: Signal | None, options: ValidationOptions
    ) -> None:
        """`training` brings the background and the generator. Its signals are only starts for the worst shape.

        The signal-region part of `own`, the yields of the model's own signal, joins the generated yields.
        """
        self._training, self._patches, self._own, self._options = training, patches, own, options
        self._background, self._probes = training.background, training.probes

    def tried(self, records: Mapping[str, Likelihood]) -> dict[str, Reuse]:
        """For each record, by its form, its errors in each way of using it."""
        bare = {form: record.binned().without_signal() for form, record in records.items()}
        tasks = list(self._patches.items if self._patches else ())
        patches = len(tasks)
        if patches < ENOUGH_PATCHES:
            tasks += [item for item in self._probes.judging().items() if item[1].shifts]
        shared = self._background.model, self._patches and (self._patches.build, self._patches.supply), bare
        what = "Trying the unseen patches" if self._patches else "Trying generated signals"
        shapes = self._probes.judging(uncertain=False)
        if self._own is not None and (yields := self._own.yields * self._probes.in_signal_region).any():
            shapes[OWN_YIELDS] = Signal(self._own.bins, yields)
        with meanwhile(lambda: _limits(self._background, list(shapes.values())), self._options) as in_full:
            found = dict(track(run_tasks(_trial, shared, tasks, self._options), what, len(tasks)))
            trials = [found[at] for at in range(len(tasks))]
            progress("Trying yields", 0, 1)
            plain = _PlainYields(
                self._background, self._probes, shapes, in_full(), trials[:patches], self._options
            )
        _ = self._training.single_bins
        first, *others = bare
        with meanwhile(
            lambda: {form: self._reuse(form, bare[form], trials, plain) for form in others}, self._options
        ) as rest:
            reuse = {first: self._reuse(first, bare[first], trials, plain), **rest()}
        progress("Trying yields", 1, 1)
        return reuse

    def _reuse(self, form: str, record: Likelihood, trials: Sequence[_Trial], plain: "_PlainYields") -> Reuse:
        options = self._options
        whole = [
            SignalError.of(t.name, t.full, t.records.get(form, t.full), options, t.values) for t in trials
        ]
        count = len(self._patches.items) if self._patches else 0
        patches = SignalSet.of("patches", whole[:count], options) if count else None
        generated = whole[count:]
        omission = None
        if isinstance(record, SLModel):
            omission = plain.omission
            # A source that is an SL already has no other tables than its own.
            as_given = not self._background.model.has_channels
            main = Background(record if as_given else SLModel(record.record.moments_only()))
            symmetric = record.record.covariance_only()
            other = Background(SLModel(symmetric if as_given else symmetric.moments_only()))
            uses = [
                Use.of("yields", *plain.sets(main), options),
                Use.of("covariance", *plain.sets(main if record.record.m3 is None else other), options),
                Use.of(
                    "patch",
                    patches,
                    SignalSet.of("probes", generated, options) if generated else None,
                    options,
                ),
            ]
        else:
            main = Background(record)
            # An SLLS is judged on the whole of the model's own signal.
            shapes = [one for one in plain.errors(main, patches=False) if one.name != OWN_YIELDS]
            probes = SignalSet.of("probes", [*shapes, *generated], options)
            uses = [Use.of("any", patches, probes, options)]
        judged = [
            t.yields for t, error in zip(trials, whole, strict=True) if error.passed and t.yields is not None
        ]
        shares = (
            control_share(self._background.model, self._probes.in_signal_region, np.array(judged))
            if judged
            else [0]
        )
        return Reuse(
            {use.name: use for use in uses},
            worst_shape(self._training, main, plain.with_errors(uses[0])),
            omission,
            round(float(np.max(shares)), 3),
        )


class _PlainYields:
    """Signals that are only yields in the signal regions: generated ones, and those of the patches."""

    def __init__(
        self,
        background: Background,
        probes: Probes,
        generated: Mapping[str, Signal],
        in_full: list[Limits],
        trials: Sequence[_Trial],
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

    def with_errors(self, use: Use) -> list[tuple[float, Signal]]:
        """The generated signals, each with its error in that use."""
        rows = use.probes.signals if use.probes else ()
        return [(row.error, self._generated[row.name]) for row in rows if row.name in self._generated]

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
        signals = [Signal(bins, mask * (0.0 if t.yields is None else t.yields)) for t in self._trials]
        return signals, _limits(self._background, signals)


def _limits(
    background: Background, signals: Sequence[Signal], full: list[Limits] | None = None
) -> list[Limits]:
    if background.limits is None:
        return [Limits(problem="the background alone cannot give the data")] * len(signals)
    return Limits.of_yields(background.limits, background.rows(signals), full)


def _trial(shared: tuple[Likelihood, Any, Mapping[str, Likelihood]], task: Any) -> _Trial:
    """`task` is a patch, or a generated signal's name and the signal."""
    background, patching, records = shared
    patching = None if isinstance(task, tuple) else patching
    name, values = (task.name, tuple(task.values)) if patching else (task[0], ())
    # Reading a patch reports its repairs, which are not about the record.
    with collecting():
        try:
            model = patching[0](task) if patching else with_signal(background, task[1])
            yields = (signal_of(model) if patching else task[1]).on(background.bins).yields
        except HepslError as error:
            return _Trial(name, values, full=Limits(problem=str(error)))
        full, found = Limits.of(searching(model)), {}
        for form, record in records.items() if full.problem is None else ():
            try:
                simplified = patching[1](record, model) if patching else with_signal(record, task[1])
                found[form] = Limits.of(searching(simplified), full)
            except HepslError as error:
                found[form] = Limits(problem=str(error), refused=isinstance(error, OutOfScope))
    return _Trial(name, values, yields, full, found)
