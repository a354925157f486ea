"""Makes an SLLS small: terms that no limit feels leave their samples, numbers lose digits, and samples merge.

Whatever that changes in a bin's yield and slopes at the expansion point goes to its channel's pool. So every
parameter keeps its name, its pull and its correlations, and only curvature is lost. docs/slls.md has the equations.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from hepsl.converters.linearise import cells_and_slopes
from hepsl.converters.roles import signal_region_mask
from hepsl.converters.slls.samples import merged, rounded_sample, without_terms
from hepsl.models.arrays import Array
from hepsl.models.background import SharedWithSignal
from hepsl.models.binned import BinnedModel
from hepsl.models.engine.terms import summing_matrix
from hepsl.models.modifiers import Impacts, Scale
from hepsl.models.parameters import Constraint, Parameter, before_fit
from hepsl.models.rounding import rounded, to_digits
from hepsl.models.simplified.slls import POOL, is_pool
from hepsl.models.spec import ModelSpec, Sample

_LEAST_PULL, _LEAST_CHANGE, _LEAST_RESIDUAL = 0.05, 0.02, 0.2
"""An unseen signal may move a parameter by this many more σ, a sample by this share, and a bin by this many errors."""
_STEP = 4.0
"""To what a sample's numbers are rounded, in thresholds. The pool makes up for most of that."""
_SLOPE_STEP, _SIGNAL_STEP, _YIELD_STEP = 0.4, 0.05, 0.02
"""As shares of that step: to what a pooled slope, a signal and a bin's total are rounded."""
_SHARED_WIDTH = 0.2
"""A signal that shares a staterror may widen it to this, so its terms are weighed and rounded for that."""
_OFF = 1e-6
"""Below this share of its yields, a sample counts as switched off."""
_MOST_ENTRIES = 10_000_000
"""Terms times the fits at which they are weighed. It bounds the memory."""


class Slimming:
    def __init__(
        self, model: BinnedModel, record: BinnedModel, fits: Array, dnll_dyield: Array, kept: Collection[str]
    ) -> None:
        """Weighs every term of `record` once, for any threshold.

        Args:
            model: The full model.
            record: Its SLLS, with the same parameters, channels and samples.
            fits: (parameters, points), the full model's fits for the training signals.
            dnll_dyield: (bins, points), the slope of −ln L in each yield there.
            kept: Parameters whose terms stay as they are.
        """
        parameters, self._record, self._kept = record.parameters, record, set(kept)
        self._items = [
            self._short(p, one) for p, one in zip(parameters.items, parameters.spread, strict=True)
        ]
        self._x = np.array([p.init for p in self._items])
        self._yields, self._slopes = _background(model, self._x)
        self._errors = _bin_errors(model, self._x, self._yields)
        self._is_factor = np.isin(
            parameters.names, [name for m in record.modifiers() if isinstance(m, Scale) for name in m.names()]
        )
        prefit = np.array([before_fit(p) for p in parameters.items])
        self._units = np.where(parameters.constrained, parameters.spread, np.maximum(np.abs(self._x), 1))
        ends = np.c_[fits.min(axis=1), fits.max(axis=1), self._x]
        self._pulls = np.abs(ends - prefit[:, None]).max(axis=1) / self._units
        in_signal_regions = np.asarray(abs(self._slopes[signal_region_mask(model)]).sum(axis=0)).ravel() > 0
        is_staterror = self._is_factor & np.array([_is_per_bin_gaussian(p) for p in parameters.items])
        self._shared_moves = _SHARED_WIDTH * (is_staterror & in_signal_regions) / self._units
        """In σ, how far a signal that shares it may pull each parameter."""
        step = fits.shape[1] * len(record.network.last.term_cell) // _MOST_ENTRIES + 1
        # A step that is a multiple of 3 would meet only some of the nine fits of each signal.
        some = slice(None, None, step + (step % 3 == 0))
        self._weights, self._largest = self._weighed(fits[:, some], np.abs(dnll_dyield[:, some]), prefit)
        self._signal_sizes = self._sizes_of_signals()

    def spec(self, threshold: float) -> ModelSpec:
        """Without the terms that change −ln L by less than `threshold` if they are pooled."""
        spec, channels, step = self._record.spec, [], _STEP * threshold
        weighed = zip(self._weights, self._largest, strict=True)
        for channel in spec.channels:
            steps = step * self._errors[self._record.rows[channel.name]]
            background, signal = list[Sample](), list[Sample]()
            for sample, (weights, largest) in zip(channel.samples, weighed, strict=False):
                small = {name for name, weight in weights.items() if weight < threshold} - self._kept
                is_signal = spec.is_signal(sample)
                share = _SIGNAL_STEP * self._signal_sizes[_pois_of(spec, sample)] if is_signal else 1
                short = rounded_sample(
                    without_terms(sample, small), share * steps, largest, self._unit_of, self._kept
                )
                (signal if is_signal else background).append(short)
            samples = (*merged(background), *signal)
            named = (replace(one, name=f"{POOL} (exact)") if one.name == POOL else one for one in samples)
            channels.append(replace(channel, samples=tuple(named)))
        return self._with_pools(ModelSpec(tuple(channels), tuple(self._items), spec.pois), step)

    def _unit_of(self, name: str) -> float:
        return float(self._units[self._record.parameters.index(name)])

    def _with_pools(self, spec: ModelSpec, step: float) -> ModelSpec:
        """With a sample in each channel that holds what `spec` lacks of the full model's yields and slopes."""
        parameters = self._record.parameters
        yields, slopes = _background(BinnedModel(spec), self._x)
        yields = rounded(self._yields - yields, _YIELD_STEP * step * self._errors)
        slopes = (self._slopes - slopes).tocoo()
        units = np.maximum(self._units, _SHARED_WIDTH * self._is_factor)[slopes.col]
        values = rounded(slopes.data, _SLOPE_STEP * step * self._errors[slopes.row] / units)
        values[np.isin(slopes.col, parameters.pois) | (np.abs(values) < 1e-12 * self._errors.max())] = 0
        slopes = sparse.csr_matrix((values, (slopes.row, slopes.col)), shape=slopes.shape)
        slopes.eliminate_zeros()
        channels = []
        for channel in spec.channels:
            rows = self._record.rows[channel.name]
            own = slopes[rows].tocsc().tocoo()
            impacts = Impacts(tuple(parameters.names[at] for at in own.col.tolist()), own.row, own.data)
            pool = Sample(POOL, yields[rows], (impacts,) if own.nnz else ())
            channels.append(replace(channel, samples=(*channel.samples, pool)))
        spec = replace(spec, channels=tuple(channels))
        elsewhere = {name for _, sample in spec.samples() if not is_pool(sample) for name in sample.names()}
        shifts = sparse.diags(1 / np.maximum(self._errors, 1e-100)) @ abs(slopes)
        pulls = np.maximum(self._pulls, 2 * shifts.max(axis=0).toarray().ravel() * self._units)
        items = (
            p if p.name in elsewhere or pull**3 * unit > step / _STEP else _gaussian(p, unit)
            for p, pull, unit in zip(self._items, pulls.tolist(), self._units.tolist(), strict=True)
        )
        return replace(spec, parameters=tuple(items))

    def _weighed(
        self, fits: Array, dnll_dyield: Array, prefit: Array
    ) -> tuple[list[dict[str, float]], list[Array]]:
        """For each sample: by parameter, the most that pooling its term would change −ln L; and its largest yields."""
        record, parameters = self._record, self._record.parameters
        values, jacobian = _cells(record, self._x)
        points = np.c_[fits, prefit]
        # A term that leaves its sample is as if its parameter were neutral there.
        moves = np.abs(points - self._x[:, None]) / self._units[:, None] + _LEAST_PULL
        moves += (np.abs(self._x - self._is_factor) / self._units + self._shared_moves)[:, None]
        errors = np.maximum(self._errors, 1e-100)[:, None]
        forces = np.c_[dnll_dyield, 0 * errors] + _LEAST_RESIDUAL / errors
        weights, largest, start = list[dict[str, float]](), [], 0
        for (channel, sample), moved in zip(record.spec.samples(), record.sample_yields(points), strict=True):
            cells = slice(start, start := start + len(sample.yields))
            is_signal, here = record.spec.is_signal(sample), values[cells, None]
            largest.append(np.abs(here if is_signal else np.c_[here, moved]).max(axis=1))
            # A sample that a factor switches off here shows nothing of what its terms do once it is on.
            is_off = np.abs(here).sum() < _OFF * np.abs(sample.yields).sum()
            if is_off:
                largest[-1] = np.maximum(largest[-1], np.abs(sample.yields))
            if is_signal or is_off:
                weights.append({})
                continue
            force, own, found = (
                forces[record.rows[channel.name]],
                jacobian[cells].tocoo(),
                np.zeros(len(moves)),
            )
            mixed = force * (np.abs(moved - here) / np.maximum(np.abs(here), 1e-100) + _LEAST_CHANGE)
            sizes = np.abs(own.data) * self._units[own.col] * (mixed[own.row] * moves[own.col]).max(axis=1)
            np.maximum.at(found, own.col, sizes)
            for variation in (one for modifier in sample.modifiers for one in modifier.interpolated()):
                even = np.abs(np.reshape(variation.up + variation.down, (-1, 1))) / 2
                bent = (force * even * (1 if variation.mode == "add" else np.abs(moved))).max(axis=0)
                for at in map(parameters.index, variation.names()):
                    found[at] += (bent * (self._units[at] * moves[at]) ** 2).max() * 2
            found[~parameters.constrained] = np.inf
            weights.append({name: found[parameters.index(name)] for name in sample.names()})
        return weights, largest

    def _sizes_of_signals(self) -> dict[frozenset[str], float]:
        """For the samples of each parameter of interest, how many errors they make at 1, and 1 at the most."""
        spec, squares = self._record.spec, dict[frozenset[str], float]()
        for channel, sample in spec.samples():
            errors, key = self._errors[self._record.rows[channel.name]], _pois_of(spec, sample)
            squares[key] = squares.get(key, 0) + (sample.yields**2 / (errors**2 + 1)).sum()
        return {key: min(square**0.5, 1.0) for key, square in squares.items()}

    def _short(self, parameter: Parameter, spread: float) -> Parameter:
        """With few digits in its expansion point, which is free to choose, and in the width of a bin's own factor."""
        if parameter.fixed or parameter.name in self._kept:
            return parameter
        one, value = parameter.constraint, parameter.init
        value = float(to_digits(value, 4) if one is None else rounded(value, 0.02 * spread))
        if one is not None and parameter.name.endswith("]") and one.aux in (1, one.width):
            numbers = {key: float(to_digits(x, 4)) for key, x in vars(one).items() if key != "kind"}
            parameter = replace(parameter, constraint=replace(one, **numbers))  # type: ignore[arg-type]
        return replace(parameter, init=value) if parameter.lower < value < parameter.upper else parameter


def _is_per_bin_gaussian(parameter: Parameter) -> bool:
    one = parameter.constraint
    return one is not None and one.kind == "gaussian" and parameter.name.endswith("]")


def _pois_of(spec: ModelSpec, sample: Sample) -> frozenset[str]:
    return frozenset(sample.names().intersection(spec.pois))


def _cells(model: BinnedModel, x: Array) -> tuple[Array, Any]:
    """From a copy, so that the model does not hold on to a second compiled form of itself."""
    return cells_and_slopes(model.replace(), x)


def _background(model: BinnedModel, x: Array) -> tuple[Array, Any]:
    """The background's yield in each bin, and their sparse Jacobian."""
    values, jacobian = _cells(model, x)
    is_background = [np.full(len(s.yields), not model.spec.is_signal(s)) for _, s in model.spec.samples()]
    kept = sparse.diags(1.0 * np.concatenate([[], *is_background]))
    sums = summing_matrix(model.network.last.rows, len(model.bins)) @ kept
    return sums @ values, sums @ jacobian


def _bin_errors(model: BinnedModel, x: Array, background: Array) -> Array:
    """The change of each yield that a fit feels: its Poisson error, and less if it is nearly empty or far off."""
    seen, yields = model.observations, np.abs(background)
    errors = yields / np.sqrt(yields + 1)
    errors /= np.maximum(1, np.abs(seen.counts - model.yields(x)) / np.sqrt(yields + 1) / 2)
    for rows, covariance in seen.gaussian:
        errors[rows] = np.diag(np.linalg.inv(covariance)) ** -0.5
    return errors


def _gaussian(parameter: Parameter, spread: float) -> Parameter:
    """A counted constraint as a Gaussian, which batches can rotate. Its group says that it is still statistical."""
    one = parameter.constraint
    if one is None or one.kind != "poisson" or isinstance(one, SharedWithSignal) or parameter.fixed:
        return parameter
    constraint = Constraint("gaussian", before_fit(parameter), float(to_digits(spread, 3)))
    groups = parameter.groups if parameter.name.endswith("]") else (*parameter.groups, "stat")
    return replace(parameter, constraint=constraint, groups=groups)
