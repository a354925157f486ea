"""A background that is fitted once, and then takes one set of signal yields after another."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from hepsl.errors import HepslError
from hepsl.inference.asymptotic import (
    SIGMAS,
    Asymptotics,
    require_testable,
    sqrt_q_asimov_at_limit,
    tail_probability,
)
from hepsl.inference.optimise import secant, signal_batch
from hepsl.inference.optimise.minimise import Box
from hepsl.inference.optimise.multistart import deepest_minimum
from hepsl.inference.optimise.roots import TOLERANCE
from hepsl.inference.profile import Profile
from hepsl.inference.signals.results import (
    BAD_INPUT,
    FAILED,
    NO_SIGNAL,
    BatchResult,
    ClsBatchResult,
    LimitBatchResult,
)
from hepsl.inference.signals.stacking import stacks
from hepsl.models.added_signal import AddedSignal
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood
from hepsl.models.stacked_signals import StackedSignals

_SMALLEST_BATCH = 6
"""In rough searches, fewer signals are fitted alone: a batch of one takes two to four times as long."""
_LARGE_BLOCK = 4_000_000
"""Once a block of this many numbers has been freed, glibc stops handing memory back after every step of a fit."""


Question = Callable[[Asymptotics, Array], Array]
"""Stores a calculator's answers for these rows, and returns whether each is complete."""


def ask_models(
    models: Sequence[Likelihood], question: Question, tolerance: float = TOLERANCE
) -> dict[int, str]:
    """Puts a question to every model, and returns the reason for each that has no answer.

    Those that share a background are fitted as a batch, whatever the uncertainties of their signals. Any other is
    asked alone with this `tolerance`, and so is one that its batch leaves incomplete.
    """
    left, problems = np.ones(len(models), dtype=bool), {}
    np.empty(_LARGE_BLOCK)
    with np.errstate(all="ignore"):
        for rows, stack in stacks(models, _SMALLEST_BATCH):
            with suppress(HepslError, ArithmeticError):
                left[rows] = ~_ask_stack(stack, rows, question, tolerance)
        for row in np.flatnonzero(left).tolist():
            try:
                question(Asymptotics(Profile(models[row], tolerance=tolerance)), np.array([row]))
            except HepslError as error:
                problems[row] = str(error)
    return problems


def _ask_stack(stack: StackedSignals, rows: Array, question: Question, tolerance: float) -> Array:
    """Each member has its own fit at μ = 0, and so its own Asimov set, since it has its own constraints."""
    shared = deepest_minimum(stack.background, None, Box.of(stack.background), "the background-only fit")
    batch, tolerance = signal_batch.StackBatch(stack, shared), max(signal_batch.TOLERANCE, tolerance / 2)
    observed = Profile(stack, np.append(shared.x, 0.0), tolerance=tolerance, batch=batch)
    null = observed.fits(np.zeros(len(rows)), observed.members)
    asimov = Profile(stack.asimov(null.x), null.x, tolerance=tolerance, batch=batch)
    asimov.fits(np.zeros(len(rows)), asimov.members)
    return question(Asymptotics(observed, asimov), rows) & ~batch.has_left


class FittedBackground:
    """Makes the `Asymptotics` of new signals, which share its fit and its Asimov set, and gathers their answers.

    `background` has no signal. `uncertainty` is that of one factor on each whole signal, as in `AddedSignal`.
    `tolerance` is that of the searches for a signal that is fitted alone. `constant` is added to each −ln L of a result.
    Signals are (N, bins) arrays of yields at μ = 1, in the order of the background's bins.
    """

    def __init__(
        self,
        background: Likelihood,
        uncertainty: float = 0.0,
        tolerance: float = TOLERANCE,
        constant: float = 0.0,
    ) -> None:
        model = AddedSignal(background, np.zeros(len(background.bins)), uncertainty)
        blank = Asymptotics(model)
        asimov, observed = blank.asimov, blank.observed
        self._model, self._tolerance = model, tolerance
        self._nulls = [(profile.model, profile.at(0.0)) for profile in (observed, asimov)]
        self._constants = model.constant() + constant, asimov.model.constant() + constant
        batch = signal_batch.SignalBatch(model, observed.at(0.0))
        rough = tolerance >= secant.ROUGH_SEARCH
        by_secant, self._fewest = rough and secant.suits(background), _SMALLEST_BATCH if rough else 1
        self.takes_stacks = not (background.one_step or by_secant)
        """Whether its models with other signals gain by `ask_models`, which also saves compiling each."""
        self._batch = batch if batch.metric.is_possible and self.takes_stacks else None

    @property
    def takes_batches(self) -> bool:
        """Whether signals can be fitted together, and gain by it."""
        return self._batch is not None

    @property
    def chunk(self) -> int:
        """How many signals are fitted together: about as many as fill the processor's cache."""
        return int(np.clip(140_000 // (len(self._model.bins) + len(self._model.parameters)), 64, 4096))

    def in_batches(self, count: int) -> bool:
        """Whether this many signals are fitted together."""
        return self.takes_batches and count >= self._fewest

    def one(self, signal: Array) -> Asymptotics:
        """The calculator for one signal."""
        return self._calculator(signal, self._tolerance, None)

    def ask(self, signals: Array, question: Question) -> dict[int, tuple[str, str]]:
        """Puts a question to every signal. Returns a status and a reason for each row that has no answer.

        `question(calculator, rows)` stores the answers for these rows of `signals`, and returns whether each is
        complete. A signal that a batch leaves incomplete is asked again alone, which gives an answer or the reason.
        """
        alive, finite = signals.any(axis=1), np.isfinite(signals).all(axis=1)
        problems = dict.fromkeys(
            np.flatnonzero(~alive).tolist(), (NO_SIGNAL, "the signal is zero in every bin")
        )
        problems |= dict.fromkeys(
            np.flatnonzero(~finite).tolist(), (BAD_INPUT, "a yield is not a finite number")
        )
        wanted = np.flatnonzero(alive & finite)
        np.empty(_LARGE_BLOCK)
        with np.errstate(all="ignore"):
            for start in range(0, len(wanted), self.chunk):
                rows = wanted[start : start + self.chunk]
                if self.in_batches(len(wanted)):
                    together = self._calculator(signals[rows].T, signal_batch.TOLERANCE, self._batch)
                    rows = rows[~question(together, rows)]
                for row in rows.tolist():
                    try:
                        question(self.one(signals[row]), np.array([row]))
                    except (HepslError, ArithmeticError) as error:
                        problems[row] = FAILED, str(error)
        return problems

    def cls(self, signals: Array, mu: float = 1.0) -> ClsBatchResult:
        """CLs of each signal at the strength `mu`."""
        require_testable(mu)
        result = ClsBatchResult.blank(len(signals), mu=mu)

        def question(calculator: Asymptotics, rows: Array) -> Array:
            result.observed[rows], result.expected[rows] = calculator.cls_values(mu)
            return self._likelihoods(calculator, mu, result, rows) & np.isfinite(result.observed[rows])

        for row, problem in self.ask(signals, question).items():
            result.mark(row, *problem)
        return result

    def limits(
        self, signals: Array, cl: float = 0.95, sigmas: Sequence[int] = SIGMAS, likelihoods: bool = False
    ) -> LimitBatchResult:
        """Only the expected limits at `sigmas` are found, and the −ln L values at μ = 1 only with `likelihoods`."""
        tail_probability(cl)
        # A signal that can be scaled to nothing at 1/uncertainty σ is never excluded by more than that.
        sigmas = [
            n for n in sorted(set(sigmas)) if sqrt_q_asimov_at_limit(n, cl) * self._model.uncertainty < 1
        ]
        edges, result = [SIGMAS.index(n) for n in sigmas], LimitBatchResult.blank(len(signals), cl=cl)

        def question(calculator: Asymptotics, rows: Array) -> Array:
            for edge, n in zip(edges, sigmas, strict=True):
                result.expected[rows, edge] = calculator.expected_limits(n, cl)
            result.observed[rows] = calculator.observed_limits(cl)
            result.mu_hat[rows] = calculator.observed.best_fits(0.0, np.inf).mu
            return np.isfinite(result.observed[rows] + result.expected[rows][:, edges].sum(axis=1))

        for row, problem in self.ask(signals, question).items():
            result.mark(row, *problem)
        if likelihoods:
            # Asked apart, they are exactly those of `cls`, and a limit stands although the fit at μ = 1 fails.
            for name, values in self.cls(signals[result.ok], 1.0).arrays().items():
                if name.startswith("nll"):
                    getattr(result, name)[result.ok] = values
        return result

    def nll(self, signals: Array, mus: Array, on_asimov: bool = False) -> Array:
        """−ln L less its constant, for `mus` of shape (points, N). Infinite for a signal that cannot be fitted."""
        nll = np.full(mus.shape, np.inf)

        def question(calculator: Asymptotics, rows: Array) -> Array:
            profile = calculator.asimov if on_asimov else calculator.observed
            for point, mu in enumerate(mus):
                nll[point, rows] = profile.fits(mu[rows], profile.members).nll
            return np.isfinite(nll[:, rows]).all(axis=0)

        nll[:, list(self.ask(signals, question))] = np.inf
        return nll

    def _calculator(
        self, signal: Array, tolerance: float, batch: signal_batch.SignalBatch | None
    ) -> Asymptotics:
        profiles = []
        for model, null in self._nulls:
            assert isinstance(model, AddedSignal)
            profiles.append(Profile(model.with_signal(signal), null.x, tolerance=tolerance, batch=batch))
            profiles[-1].keep(null)
        return Asymptotics(*profiles)

    def _likelihoods(self, calculator: Asymptotics, mu: float, result: BatchResult, rows: Array) -> Array:
        """Stores the −ln L values of a test of `mu`, with their constants. Returns whether each row has them all."""
        mus, constant, constant_asimov = np.full(len(rows), mu, dtype=float), *self._constants
        result.nll[rows] = calculator.observed.fits(mus, calculator.members).nll + constant
        result.nll_asimov[rows] = calculator.asimov.fits(mus, calculator.members).nll + constant_asimov
        best = calculator.observed.best_fits(0.0, np.inf)
        result.nll_best[rows], result.mu_hat[rows] = best.nll + constant, best.mu
        result.nll_background[rows] = self._nulls[0][1].nll + constant
        result.nll_asimov_best[rows] = self._nulls[1][1].nll + constant_asimov
        return np.isfinite(result.nll[rows] + result.nll_asimov[rows] + best.nll)
