"""The limits of one signal, or of many sets of yields on one background, with the fits behind them."""

from dataclasses import dataclass, field
from math import inf, nan, sqrt

import numpy as np

from hepsl.errors import HepslError
from hepsl.inference.asymptotic import SIGMAS, Asymptotics
from hepsl.inference.optimise.minimise import ImpossibleData
from hepsl.inference.optimise.secant import suits
from hepsl.inference.profile import Profile
from hepsl.inference.signals.asymptotic import BatchAsymptotics
from hepsl.inference.signals.profiles import Profiles
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood

SEARCH_TOLERANCE = 3e-4
"""Of a limit among many, in standard deviations."""
_FIT_TOLERANCE = 1e-4
_SMALLEST_BATCH = 6
_SCAN = np.linspace(0, 1, 4)


@dataclass(frozen=True, eq=False)
class Limits:
    """A number that does not exist is NaN."""

    observed: float = nan
    band: Array = field(default_factory=lambda: np.full(len(SIGMAS), nan))
    mu_hat: float = nan
    scan: Array = field(default_factory=lambda: nan * _SCAN)
    t: Array = field(default_factory=lambda: nan * _SCAN)
    """At the μ of `scan`. Infinite where a yield would be negative."""
    problem: str | None = None
    refused: bool = False
    """Whether the problem is that a record did not accept the signal."""

    @property
    def median(self) -> float:
        return float(self.band[SIGMAS.index(0)])

    @classmethod
    def of(cls, asymptotics: Asymptotics, full: "Limits | None" = None) -> "Limits":
        """With `full`, on its scan. The searches are those of `hepsl limit`, and know nothing of its limits."""
        profile = asymptotics.observed
        try:
            observed = asymptotics.observed_limit()
            band = [asymptotics.expected_limit(n) for n in SIGMAS]
            mu_hat = float(profile.best(0.0, inf).x[profile.poi])
            scan = _scan(mu_hat, profile.t(0.0, 0.0, inf), observed) if full is None else full.scan
            t = [_t(profile, mu) for mu in scan.tolist()]
        except HepslError as error:
            return cls(problem=str(error))
        return cls(observed, np.array(band, dtype=float), mu_hat, scan, np.array(t))


def searching(model: Likelihood, start: Array | None = None) -> Asymptotics:
    return Asymptotics(Profile(model, start, tolerance=SEARCH_TOLERANCE))


def _scan(mu_hat: float, t_null: float, limit: float) -> Array:
    """From about the lower point where t = 4, or else from 0, to 1.1 times the limit."""
    low = mu_hat * (1 - 2 / sqrt(t_null)) if t_null > 4 else 0.0
    return low + (1.1 * limit - low) * _SCAN


def _t(profile: Profile, mu: float) -> float:
    try:
        return profile.t(mu, 0.0, inf)
    except ImpossibleData:
        return inf


class YieldLimits(BatchAsymptotics):
    """Signals are (N, bins) arrays of plain yields."""

    def __init__(self, background: Likelihood) -> None:
        super().__init__(background)
        self._in_batches = self._in_batches and not suits(background)

    def one(self, signal: Array) -> Asymptotics:
        found = searching(self._observed.model.with_signal(signal), self._observed.fit.x)
        found.observed.keep(self._observed.fit)
        return found

    @property
    def takes_batches(self) -> bool:
        return self._in_batches

    def in_batches(self, signals: Array) -> bool:
        """Whether that is quicker than one by one."""
        return self._in_batches and len(signals) >= _SMALLEST_BATCH

    def all(self, signals: Array, full: list[Limits] | None = None) -> list[Limits]:
        """With `full`, on its scans. A signal for which that has no limit is passed over."""
        wanted = np.array(
            [full is None or full[at].problem is None for at in range(len(signals))], dtype=bool
        )
        if not self.in_batches(signals):
            return [
                Limits.of(self.one(signal), full[at] if full else None) if wanted[at] else Limits(problem="")
                for at, signal in enumerate(signals)
            ]
        found = self.limits(signals * wanted[:, None])
        results = [Limits(problem=message) for message in found.message.tolist()]
        rows = np.flatnonzero(found.ok)
        if not len(rows):
            return results
        lowest = self.fits(signals[rows], found.mu_hat[None, rows])[1][0]
        t_null = 2 * (self._observed.fit.nll - lowest)
        scans = np.array(
            [
                _scan(found.mu_hat[row], t, found.observed[row]) if full is None else full[row].scan
                for row, t in zip(rows.tolist(), t_null.tolist(), strict=True)
            ]
        )
        t = np.maximum(2 * (self.fits(signals[rows], scans.T)[1] - lowest), 0).T
        for at, row in enumerate(rows.tolist()):
            results[row] = Limits(
                float(found.observed[row]), found.expected[row], float(found.mu_hat[row]), scans[at], t[at]
            )
        return results

    def fits(self, signals: Array, mus: Array, on_asimov: bool = False) -> tuple[Array, Array]:
        """For μ of shape (points, N): the parameters (points, parameters, N) and −ln L (points, N), infinite if it fails."""
        null = self._asimov if on_asimov else self._observed
        profiles = Profiles(null, signals.T)
        x = np.tile(null.fit.x[:, None], (len(mus), 1, len(signals)))
        nll = np.where(mus == 0, null.fit.nll, inf)
        with np.errstate(all="ignore"):
            for point, mu in enumerate(mus):
                members = np.flatnonzero(mu > 0)
                if len(members):
                    found = profiles.at(mu[members], members, _FIT_TOLERANCE)
                    x[point][:, members], nll[point, members] = found.x, found.value
        for point, member in np.argwhere(~np.isfinite(nll)).tolist():
            one = self.one(signals[member])
            try:
                alone = (one.asimov if on_asimov else one.observed).at(mus[point, member])
                x[point, :, member], nll[point, member] = alone.x, alone.nll
            except HepslError:
                nll[point, member] = inf
        return x, nll

    @property
    def models(self) -> tuple[Likelihood, Likelihood]:
        """With the data and with the Asimov set, and without a signal's yields."""
        return self._observed.model, self._asimov.model
