"""Asymptotic CLs and limits for many signals, each as `Asymptotics` gives them for one.

The background's fit and its Asimov set are shared, and the other fits go in batches. A signal for which
those do not settle is handed to `Asymptotics`.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from math import inf

import numpy as np

from hepsl.errors import HepslError
from hepsl.inference.asymptotic import (
    SIGMAS,
    Asymptotics,
    expected_cls_of,
    log_cls_of,
    require_testable,
    root_asimov_at_limit,
    tail_probability,
)
from hepsl.inference.profile import Profile
from hepsl.inference.signals.profiles import NullFit
from hepsl.inference.signals.results import (
    BAD_INPUT,
    FAILED,
    NO_SIGNAL,
    BatchResult,
    ClsBatchResult,
    LimitBatchResult,
)
from hepsl.inference.signals.statistics import BatchStatistics
from hepsl.models.added_signal import AddedSignal
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood

_LARGE_BLOCK = 4_000_000


class BatchAsymptotics:
    """`background` has no signal. `uncertainty` is that of one factor on each whole signal, as in `AddedSignal`.

    Signals are (N, bins) arrays of yields at μ = 1, in the order of the background's bins.
    """

    def __init__(self, background: Likelihood, uncertainty: float = 0.0) -> None:
        blank = Asymptotics(AddedSignal(background, np.zeros(len(background.bins)), uncertainty))
        self._asimov = NullFit.of(blank.asimov)
        self._observed = self._asimov.on_data_of(blank.observed)
        model = self._observed.model
        self._constants = model.constant(), self._asimov.model.constant()
        self._in_batches = not background.one_step and self._observed.metric.is_possible

    @property
    def chunk(self) -> int:
        """How many signals are fitted together."""
        model = self._observed.model
        return int(np.clip(140_000 // (len(model.bins) + len(model.parameters)), 64, 4096))

    def cls(self, signals: Array, mu: float = 1.0) -> ClsBatchResult:
        require_testable(mu)
        result = ClsBatchResult.blank(len(signals), mu=mu)
        with np.errstate(all="ignore"):
            for rows in self._chunks(signals, result):
                result.put(rows, self._cls(signals[rows], mu))
        return result

    def limits(
        self, signals: Array, cl: float = 0.95, sigmas: Sequence[int] = SIGMAS, likelihoods: bool = False
    ) -> LimitBatchResult:
        """Only the expected limits at `sigmas` are found, and the −ln L values only with `likelihoods`."""
        tail_probability(cl)
        # A signal that can be scaled to nothing at 1/uncertainty σ is never excluded by more than that.
        uncertainty = self._observed.model.uncertainty
        sigmas = [n for n in sorted(set(sigmas)) if root_asimov_at_limit(n, cl) * uncertainty < 1]
        result = LimitBatchResult.blank(len(signals), cl=cl)
        with np.errstate(all="ignore"):
            for rows in self._chunks(signals, result):
                result.put(rows, self._limits(signals[rows], cl, sigmas, likelihoods))
        return result

    def one(self, signal: Array) -> Asymptotics:
        """For one signal, with the background's fit already done."""
        profile = Profile(self._observed.model.with_signal(signal), self._observed.fit.x)
        profile.keep(self._observed.fit)
        return Asymptotics(profile)

    def _chunks(self, signals: Array, result: BatchResult) -> Iterator[Array]:
        """The rows that can be fitted. The others are marked."""
        # Once a block this large has been freed, glibc stops handing memory back after every step of a fit.
        np.empty(_LARGE_BLOCK)
        for start in range(0, len(signals), self.chunk):
            part = signals[start : start + self.chunk]
            rows, alive, finite = (
                start + np.arange(len(part)),
                part.any(axis=1),
                np.isfinite(part).all(axis=1),
            )
            result.mark(rows[~alive], NO_SIGNAL, "the signal is zero in every bin")
            result.mark(rows[~finite], BAD_INPUT, "a yield is not a finite number")
            if (alive & finite).any():
                yield rows[alive & finite]

    def _cls(self, signals: Array, mu: float) -> BatchResult:
        found = ClsBatchResult.blank(len(signals))
        found.nll_background[:], found.nll_asimov_best[:] = self._observed.fit.nll, self._asimov.fit.nll
        if self._in_batches:
            statistics = BatchStatistics(self._observed, self._asimov, signals.T)
            found.nll[:], found.nll_asimov[:] = statistics.tested(mu)
            found.nll_best[:], found.mu_hat[:] = statistics.lowest, statistics.mu_hat
        for at in np.flatnonzero(~np.isfinite(found.nll + found.nll_best + found.nll_asimov)).tolist():
            with _marking_failure(found, at):
                one = self.one(signals[at])
                one.cls(mu)
                found.nll[at], found.nll_asimov[at] = one.observed.at(mu).nll, one.asimov.at(mu).nll
                best = one.observed.best(0.0, inf)
                found.nll_best[at], found.mu_hat[at] = best.nll, best.x[-1]
        root = np.sqrt(2 * np.maximum(found.nll - found.nll_best, 0)) * (found.mu_hat < mu)
        root_asimov = np.sqrt(2 * np.maximum(found.nll_asimov - found.nll_asimov_best, 0))
        found.observed[:] = np.exp(log_cls_of(root, root_asimov))
        found.expected[:] = expected_cls_of(root_asimov)
        for values in (found.nll, found.nll_best, found.nll_background):
            values += self._constants[0]
        for values in (found.nll_asimov, found.nll_asimov_best):
            values += self._constants[1]
        return found

    def _limits(self, signals: Array, cl: float, sigmas: list[int], likelihoods: bool) -> BatchResult:
        found, edges = LimitBatchResult.blank(len(signals)), [SIGMAS.index(n) for n in sigmas]
        if self._in_batches:
            statistics = BatchStatistics(self._observed, self._asimov, signals.T)
            found.expected[:, edges], found.observed[:] = statistics.limits(cl, sigmas)
            found.mu_hat[:] = statistics.mu_hat
        for at in np.flatnonzero(np.isnan(found.observed + found.expected[:, edges].sum(axis=1))).tolist():
            with _marking_failure(found, at):
                one = self.one(signals[at])
                found.observed[at] = one.observed_limit(cl)
                found.expected[at, edges] = [one.expected_limit(n, cl) or np.nan for n in sigmas]
                found.mu_hat[at] = one.observed.best(0.0, inf).x[-1]
        if likelihoods and found.ok.any():
            for name, values in self._cls(signals[found.ok], 1.0).arrays().items():
                if name.startswith("nll"):
                    getattr(found, name)[found.ok] = values
        return found


@contextmanager
def _marking_failure(found: BatchResult, row: int) -> Iterator[None]:
    try:
        yield
    except (HepslError, ArithmeticError) as error:
        found.mark(row, FAILED, str(error))
