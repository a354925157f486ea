"""CLs and limits for many signals on one source: `hepsl.cls_batch`, `hepsl.limit_batch` and their commands."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np

from hepsl.converters.compress.rotation import with_rotated_slopes
from hepsl.converters.records.scope import check_signals
from hepsl.converters.records.signals import signal_bins, with_signal
from hepsl.diagnostics import Diagnostic, collecting, note, report, warn
from hepsl.errors import InputError
from hepsl.formats.atomic import require_no_inputs, write_file
from hepsl.formats.files import lines_of
from hepsl.inference.asymptotic import require_testable, tail_probability
from hepsl.inference.checks import check_bounds
from hepsl.inference.signals.background import FittedBackground
from hepsl.inference.signals.results import (
    BAD_INPUT,
    OK,
    OUT_OF_SCOPE,
    UNVALIDATED,
    BatchResult,
    ClsBatchResult,
    LimitBatchResult,
)
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood
from hepsl.models.signal import Signal
from hepsl.parallel import ParallelOptions, run_tasks
from hepsl.pipeline.inference.checks import fits_near, low_counts, with_findings
from hepsl.pipeline.inference.journal import Journal, fingerprint, journal_path
from hepsl.pipeline.loading.edits import projection
from hepsl.pipeline.loading.job import Job
from hepsl.pipeline.loading.load import model_of
from hepsl.progress import progress
from hepsl.readers.options import ReadOptions
from hepsl.readers.signal_points import PointReader, Points
from hepsl.writers.signal_points import points_csv

_CHECKED_POINTS = 4
_BLOCKS_FOR_A_WORKER = 16
_BLOCKS_FOR_A_CLUSTER = 256


@dataclass(frozen=True)
class Question:
    """What every block of points is asked: CLs at `mu`, or else the limits at `cl`."""

    model: Likelihood
    asymptotics: FittedBackground
    mu: float | None
    cl: float = 0.95
    luminosity: float = 1.0
    """What a projection multiplies the signals by."""

    def answer(self, yields: Array) -> BatchResult:
        """For rows over `signal_bins`."""
        with np.errstate(all="ignore"):
            yields = self.luminosity * yields
            scope = check_signals(self.model, yields)
            signals = net_yields(self.model, yields)
        signals[list(scope.refusals)] = 0
        found: BatchResult
        if self.mu is None:
            found = self.asymptotics.limits(signals, self.cl, likelihoods=True)
        else:
            found = self.asymptotics.cls(signals, self.mu)
        for row, problem in scope.refusals.items():
            found.mark(row, OUT_OF_SCOPE, problem)
        for row, warning in scope.warnings.items():
            if found.status[row] == OK:
                found.status[row], found.message[row] = UNVALIDATED, warning.text
        return replace(found, diagnostics=(*scope.common, *self._checks(signals, found)))

    def _checks(self, signals: Array, found: BatchResult) -> list[Diagnostic]:
        """From a sample of the points, since they share the background."""
        rows = np.flatnonzero(found.ok)
        bounds: list[Diagnostic] = []
        for row in rows[:: len(rows) // _CHECKED_POINTS + 1]:
            profile, mu = self.asymptotics.one(signals[row]).observed, self.mu or found.observed[row]
            if row == rows[0]:
                bounds = check_bounds(profile.model, fits_near(profile, [0.0, mu]), [profile.poi])
            if few := low_counts(profile, profile.at(0.0).x, mu, "limit" if self.mu is None else "CLs value"):
                return [*bounds, *(replace(one, text=f"for some points, {one.text}") for one in few)]
        return bounds


def cls_batch(job: Job, signals: Any, mu: float, output: str | Path | None = None) -> ClsBatchResult:
    require_testable(mu)
    result = _written(lambda: _answered(job, signals, mu, 0.95, output), signals, output)
    assert isinstance(result, ClsBatchResult)
    return result


def limit_batch(job: Job, signals: Any, cl: float, output: str | Path | None = None) -> LimitBatchResult:
    tail_probability(cl)
    result = _written(lambda: _answered(job, signals, None, cl, output), signals, output)
    assert isinstance(result, LimitBatchResult)
    return result


def bare_background(model: Likelihood) -> Likelihood:
    """What `--signal` adds its signal to: the model with all its parameters of interest at 0."""
    if len(model.parameters.pois) > 1:
        bins = signal_bins(model)[0]
        model = with_signal(model, Signal(bins, np.zeros(len(bins))))
    return model.binned().without_signal()


def net_yields(model: Likelihood, yields: Array) -> Array:
    """From rows over `signal_bins`. Signal in control regions that an SL has absorbed is charged to its bins."""
    control = model.absorbed_regions
    if control is None:
        return yields
    own, leaked = np.split(yields, [len(model.bins)], axis=1)
    return own + leaked @ control.transfer.T


def _written(compute: Callable[[], BatchResult], signals: Any, output: str | Path | None) -> BatchResult:
    if output is None:
        return compute()
    # Before the work, which may be long. Opening the signals makes them an input.
    if isinstance(signals, str | PathLike):
        next(lines_of(fspath(signals)), None)
    if Path(output).is_dir():
        raise InputError(f"{output} is a folder; give the name of a file to write")
    require_no_inputs([Path(output), journal_path(output)])
    result = compute()
    write_file(output, points_csv(result))
    journal_path(output).unlink(missing_ok=True)
    return result


def _answered(job: Job, signals: Any, mu: float | None, cl: float, output: str | Path | None) -> BatchResult:
    options = job.options(ReadOptions)
    with collecting() as found:
        model = model_of(
            replace(job, values={k: v for k, v in job.values.items() if k != "signal_uncertainty"})
        )
        if model.binned() is not model:
            note("events_binned", "a signal given bin by bin makes the unbinned model a binned one")
        background = bare_background(model)
        quick = with_rotated_slopes(background)
        asymptotics = FittedBackground(
            quick, options.signal_uncertainty or 0.0, constant=background.constant() - quick.constant()
        )
        luminosity = 1.0 if options.luminosity is None else projection(options.luminosity, options).factor
        question = Question(model, asymptotics, mu, cl, luminosity)
        reader = PointReader(*signal_bins(model), options, question.asymptotics.chunk)
        total, blocks = reader.read(signals, len(background.bins))
        blank, journal = question.answer(np.zeros((0, len(signal_bins(model)[0])))), None
        if output is not None and total > asymptotics.chunk:
            asked = fingerprint(model, mu, cl, luminosity, options.signal_uncertainty)
            journal = Journal(journal_path(output), asked, blank)
        parts = list(_in_rounds(question, blocks, total, job.options(ParallelOptions), journal))
        if journal and journal.resumed:
            note("batch_resumed", f"{journal.resumed:,} points were taken from a run that did not finish")
        result = _joined(parts or [blank])
        _summarise(result)
        if model.validated is not None:
            report(
                model.validated.check_test(cls=1.0 if mu is None else np.nanmin(result.observed, initial=1.0))
            )
    # Blocks of points word the same finding differently, so the first of each kind stands for all.
    first = {one.code: one for part in reversed(parts) for one in part.diagnostics}
    return with_findings(replace(result, diagnostics=()), model, [*found, *first.values()])


def _in_rounds(
    question: Question,
    blocks: Iterator[Points],
    total: int,
    options: ParallelOptions,
    journal: Journal | None,
) -> Iterator[BatchResult]:
    """Only one round of blocks is in memory at a time."""
    workers, done = options.workers or 1, 0
    size = (
        _BLOCKS_FOR_A_CLUSTER if options.scheduler else _BLOCKS_FOR_A_WORKER * workers if workers > 1 else 1
    )
    progress("Signals", 0, total)
    while part := list(islice(blocks, size)):
        answers = {}
        for at, found in _answers(question, [points.yields for points in part], options, journal):
            for row, fault in part[at].faults.items():
                found.mark(row, BAD_INPUT, fault)
            if (part[at].yields < 0).any():
                note("negative_signal", "some signal yields are negative")
            answers[at], done = replace(found, labels=part[at].labels), done + len(found)
            progress("Signals", done, max(total, done))
        yield from (answers[at] for at in range(len(part)))
    progress("Signals", done, done)


def _answers(
    question: Question, blocks: list[Array], options: ParallelOptions, journal: Journal | None
) -> Iterator[tuple[int, BatchResult]]:
    """Each block's position and result: first those that the journal has, then the others as they finish."""
    kept = [journal.get(yields) if journal else None for yields in blocks]
    yield from ((at, found) for at, found in enumerate(kept) if found is not None)
    if left := [at for at, found in enumerate(kept) if found is None]:
        for task, found in run_tasks(Question.answer, question, [blocks[at] for at in left], options):
            if journal:
                journal.put(blocks[left[task]], found)
            yield left[task], found


def _joined(parts: list[BatchResult]) -> BatchResult:
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts]) for name in parts[0].arrays()
    }
    labels = {name: [value for part in parts for value in part.labels[name]] for name in parts[0].labels}
    return replace(parts[0], labels=labels, **arrays)


def _summarise(result: BatchResult) -> None:
    if not len(result):
        warn("no_points", "there are no points")
    for status, count in result.counts().items():
        if status != OK:
            first = int(np.argmax(result.status == status))
            warn(
                "failed_points",
                f"{count:,} of {len(result):,} points have the status '{status}'; the first is number "
                f"{first + 1}: {result.message[first]}",
            )
    unreached = int((np.isnan(result.expected).any(axis=1) & np.isfinite(result.observed)).sum())
    if unreached:
        note(
            "no_expected_limit",
            f"for {unreached:,} points, no signal strength is expected to be excluded at the top of the band",
        )
