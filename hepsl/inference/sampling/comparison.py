"""Tests two signal hypotheses, neither a special case of the other, on the same data.

The statistic is Eq. 13 of arXiv:1207.1446: by how much the better hypothesis beats the worse in −2 ln L.
Toys are thrown from the best fit of the worse one.
"""

from dataclasses import dataclass, fields
from math import inf

import numpy as np

from hepsl.errors import InputError, NumericalError, listing
from hepsl.inference.optimise.batch_fit import DataSets
from hepsl.inference.options import SamplingOptions
from hepsl.inference.profile import Profile
from hepsl.inference.sampling.importance import importance_significance
from hepsl.inference.sampling.results import Comparison, Hypothesis
from hepsl.inference.sampling.toy_fits import Truth, fit_toys, twice_gain
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood
from hepsl.models.parameters import Parameter


@dataclass(frozen=True)
class _Fitted:
    name: str
    model: Likelihood
    poi_range: tuple[float, float]
    x: Array
    nll: float

    @classmethod
    def of(cls, name: str, model: Likelihood, mu: float | None) -> "_Fitted":
        profile, poi_range = Profile(model), (0.0, inf) if mu is None else (mu, mu)
        _ = profile.scale
        start = profile.best(0.0, inf).x if mu is None else profile.at(mu).x
        found = fit_toys(model, DataSets.observed(model), start, poi_range)
        if not np.isfinite(found.value[0]):
            raise NumericalError(f"the fit of '{name}' to the data failed; look at `hepsl fit`")
        return cls(name, model, poi_range, found.x[:, 0], float(found.value[0]))


class _Rivals:
    """Bins are matched by name, and so are auxiliary measurements.

    A measurement that only the better model has scatters about its observed value, since the worse one
    says nothing about it. A shared Gaussian whose width differs keeps its pull.
    """

    def __init__(self, worse: _Fitted, better: _Fitted) -> None:
        self.model, self._worse, self._better = worse.model, worse, better
        self.observed = 2 * (worse.nll - better.nll)
        ours, theirs = worse.model.parameters, better.model.parameters
        positions = {name: row for row, name in enumerate(worse.model.bins)}
        self._rows = np.array([positions[name] for name in better.model.bins])
        pairs = [
            (ours.index(one.name), at)
            for at, one in enumerate(theirs.items)
            if one.name in ours and _same_measurement(ours.items[ours.index(one.name)], one)
        ]
        self._ours, self._theirs = np.array(pairs, dtype=int).reshape(-1, 2).T
        self._stretch = theirs.width[self._theirs] / ours.width[self._ours]
        self._undisturbed = _fitting_aux(better.model)
        self.null = Truth.at(worse.model, worse.x)
        yields, x = np.empty(len(self._rows)), worse.x.copy()
        yields[self._rows] = Truth.at(better.model, better.x).yields
        pulls = (better.x - self._undisturbed)[self._theirs] / self._stretch
        x[self._ours] = np.clip(_fitting_aux(worse.model)[self._ours] + pulls, ours.lower[self._ours], None)
        self.alternative = Truth(yields, x)

    def statistic(self, data: DataSets, rng: np.random.Generator) -> Array:
        worse, better = self._worse, self._better
        aux = better.model.parameters.draw_aux(self._undisturbed, rng, len(data))
        shifts = (data.aux[self._ours] - worse.model.aux[self._ours, None]) * self._stretch[:, None]
        aux[self._theirs] = better.model.aux[self._theirs, None] + shifts
        own = fit_toys(worse.model, data, worse.x, worse.poi_range)
        other = fit_toys(better.model, DataSets(data.counts[self._rows], aux), better.x, better.poi_range)
        return twice_gain(own, other)


def compare(
    models: tuple[Likelihood, Likelihood], names: tuple[str, str], mu: float | None, options: SamplingOptions
) -> Comparison:
    """Each signal strength is fitted at 0 or above, or else held at `mu`."""
    _require_same_data(*models)
    first, second = (_Fitted.of(name, model, mu) for name, model in zip(names, models, strict=True))
    worse, better = (first, second) if first.nll > second.nll else (second, first)
    test = _Rivals(worse, better)
    result = importance_significance(test, options)
    one, other = (Hypothesis(fit.name, float(fit.x[fit.model.poi]), 2 * fit.nll) for fit in (first, second))
    return Comparison(
        **{item.name: getattr(result, item.name) for item in fields(result)},
        hypotheses=(one, other),
        preferred=better.name,
        tested=worse.name,
        delta_twice_nll=test.observed,
    )


def _same_measurement(one: Parameter, other: Parameter) -> bool:
    if one.constraint is None or other.constraint is None:
        return False
    return one.constraint == other.constraint or one.constraint.kind == other.constraint.kind == "gaussian"


def _fitting_aux(model: Likelihood) -> Array:
    """The parameters that the auxiliary data alone would give; each kind's mean is linear in them."""
    unit = model.parameters.asimov(np.ones(len(model.aux)))
    return model.aux / np.where(unit != 0, unit, 1.0)


def _require_same_data(one: Likelihood, other: Likelihood) -> None:
    counts, others = (dict(zip(model.bins, model.observations.counts, strict=True)) for model in (one, other))
    alone = sorted(set(counts) ^ set(others))
    if alone:
        raise InputError(f"both hypotheses must have the same bins, but only one has {listing(alone)}")
    for name, count in counts.items():
        if not np.isclose(count, others[name], rtol=1e-9, atol=0):
            raise InputError(
                f"both hypotheses must have the same data, but bin '{name}' has {count:g} and {others[name]:g}"
            )
    measured = [
        {name for name, is_one in zip(m.bins, m.observations.is_gaussian, strict=True) if is_one}
        for m in (one, other)
    ]
    if measured[0] != measured[1] or not np.isclose(
        one.observations.constant(), other.observations.constant()
    ):
        raise InputError("both hypotheses must have the same data, but their measurements' errors differ")
