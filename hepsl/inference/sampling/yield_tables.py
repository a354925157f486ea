"""Yields and their uncertainties, bin by bin: sections 5.3.1 and 5.4.8 of arXiv:1502.02610."""

from collections import defaultdict
from dataclasses import dataclass, field
from math import exp, expm1, hypot, sqrt

import numpy as np

from hepsl import caps
from hepsl.diagnostics import Diagnostic
from hepsl.display import DisplayTable
from hepsl.inference.optimise.minimise import Box
from hepsl.inference.options import SamplingOptions
from hepsl.inference.results import Result
from hepsl.inference.sampling.chunks import Chunk, run, split
from hepsl.inference.sampling.distributions import BAND_SHARES
from hepsl.models.arrays import Array
from hepsl.models.binned import BinnedModel
from hepsl.models.constraints.poisson import PoissonConstraint
from hepsl.models.likelihood import Likelihood
from hepsl.models.modifiers import BinVariations, PooledErrors, Scale, Variation
from hepsl.models.parameters import Parameter, before_fit
from hepsl.models.simplified.sl import SLModel

_VALUES_IN_MEMORY = 30_000_000
"""Of toys × samples × bins: 240 MB."""
_SYSTEMATIC_DRAWS = 20_000
"""Enough for a quantile to about 1% of its spread."""


@dataclass(frozen=True)
class SampleYield:
    """One sample in one bin, or all of its backgrounds."""

    name: str
    nominal: float
    statistical: float
    up: float
    down: float
    """The systematic shifts in events, added in quadrature on each side."""
    generated: tuple[float, float, float]
    """The 16%, 50% and 84% quantiles over the priors."""
    systematics: dict[str, tuple[float, float]]
    """Relative shifts for +1σ and −1σ."""


@dataclass(frozen=True)
class BinYields:
    name: str
    channel: str
    observed: float
    backgrounds: tuple[SampleYield, ...]
    total: SampleYield
    signals: tuple[SampleYield, ...]


@dataclass(frozen=True)
class YieldTable(Result):
    """Each sample's yield and uncertainties in each bin, before any fit."""

    bins: tuple[BinYields, ...]
    mu: float
    toys: int
    seed: int

    def tables(self) -> list[DisplayTable]:
        header = ["sample", "nominal", "statistical", "syst. up", "syst. down", "16%", "median", "84%"]
        return [
            DisplayTable(
                f"{one.name!r}: {one.observed:g} {self.data_label}",
                header,
                [
                    [e.name, e.nominal, e.statistical, e.up, 0.0 - e.down, *e.generated]
                    for e in (*one.backgrounds, one.total, *one.signals)
                ],
            )
            for one in self.bins
        ]


@dataclass(frozen=True)
class BinDraws:
    """What the distributions of one bin are plotted from."""

    yield_table: BinYields
    yields: dict[str, Array]
    background: Array
    counts: tuple[Array, Array]
    """Without and with signal."""
    factors: dict[tuple[str, str], Array]
    """By sample and systematic."""


@dataclass
class _YieldShifts:
    """Of one sample in one bin, in events, by parameter."""

    statistical: dict[str, float] = field(default_factory=dict)
    systematic: dict[str, tuple[float, float]] = field(default_factory=dict)


class SampleYields:
    """Each sample in each bin. A model that has no samples has a background and a signal."""

    def __init__(self, model: Likelihood, mu: float, options: SamplingOptions) -> None:
        self.model, self._mu, self._options = model, mu, options
        parameters, size = model.parameters, len(model.bins)
        # An SLLS starts at its expansion point, which is a fit.
        start = np.array([*map(before_fit, parameters.items)]) if model.kind == "slls" else parameters.init
        self._x = Box.of(model).inside(start)
        self._x[list(parameters.pois[:1])] = mu
        self._channels = list(model.bins)
        self._given: dict[tuple[int, str], Array] = {}
        self._cells = [
            (row, name, name == "signal") for name in ("background", "signal") for row in range(size)
        ]
        if model.has_channels:
            self._describe_samples(model.as_binned())
        self.toys = options.toys or int(np.clip(_VALUES_IN_MEMORY // 3 // len(self._cells), 200, 200_000))
        caps.require_at_most(self.toys * len(self._cells), 10 * _VALUES_IN_MEMORY, "toys × samples × bins")
        chunks = split(self.toys, max(500_000 // (len(self._cells) + len(parameters)), 20), options.seed)
        self._drawn = np.hstack(run(SampleYields._draw, self, chunks, options, "Drawing yields"))
        self._found = []
        if (Box.of(model).holding(*parameters.pois[:1]).free & ~parameters.constrained).any():
            text = "free normalisations are at their initial values, and add no uncertainty here"
            self._found.append(Diagnostic.note("normalisations_held", text))

    def values(self, x: Array) -> Array:
        return np.concatenate(self.model.sample_yields(x))

    def yield_table(self) -> YieldTable:
        nominal, shifts = self._shifts()
        quantiles = _quantiles(self._drawn)
        by_bin = defaultdict(list)
        for cell, (row, name, is_signal) in enumerate(self._cells):
            by_bin[row].append((cell, is_signal, _entry(name, nominal[cell], shifts[cell], quantiles[cell])))
        bins = []
        for row, name in enumerate(self.model.bins):
            cells = [cell for cell, is_signal, _ in by_bin[row] if not is_signal]
            backgrounds, signals = (
                tuple(e for _, s, e in by_bin[row] if s == wanted) for wanted in (False, True)
            )
            # Samples may share a statistical parameter, and then their errors add.
            pooled = {key for cell in cells for key in shifts[cell].statistical}
            statistical = hypot(
                *(sum(shifts[c].statistical.get(key, 0) for c in cells) for key in sorted(pooled))
            )
            up, down = hypot(*(e.up for e in backgrounds)), hypot(*(e.down for e in backgrounds))
            generated = _quantiles(self._drawn[cells].sum(axis=0, keepdims=True))[0]
            total = SampleYield(
                "total background", float(nominal[cells].sum()), statistical, up, down, generated, {}
            )
            observed = float(self.model.observations.counts[row])
            bins.append(BinYields(name, self._channels[row], observed, backgrounds, total, signals))
        return YieldTable(
            tuple(bins), self._mu, self.toys, self._options.seed, diagnostics=tuple(self._found)
        )

    def draws(self, yield_table: YieldTable, rows: range, most_factors: int) -> list[BinDraws]:
        model, rng = self.model, Chunk(self._options.seed, 0, 0).generator("plots")
        sums = np.zeros((2, len(model.bins), self.toys))
        for (row, _, is_signal), values in zip(self._cells, self._drawn, strict=True):
            sums[int(is_signal) :, row] += values
        counts = [model.observations.draw(yields, rng) for yields in sums]
        size = min(_SYSTEMATIC_DRAWS, self.toys, _VALUES_IN_MEMORY // len(self._x))
        priors, nominal = model.parameters.draw_prior(self._x, model.aux, rng, size), self.values(self._x)
        found = []
        for row in rows:
            one = yield_table.bins[row]
            cells = {name: cell for cell, (at, name, _) in enumerate(self._cells) if at == row}
            sizes = {
                (entry.name, name): max(map(abs, shifts)) * abs(entry.nominal)
                for entry in (*one.backgrounds, *one.signals)
                for name, shifts in entry.systematics.items()
                if name in model.parameters
            }
            factors = {}
            for sample, name in sorted(sizes, key=lambda key: -sizes[key])[:most_factors]:
                x, at = np.repeat(self._x[:, None], size, axis=1), model.parameters.index(name)
                x[at] = priors[at]
                factors[sample, name] = self.values(x)[cells[sample]] / nominal[cells[sample]]
            yields = {name: self._drawn[cell] for name, cell in cells.items()}
            found.append(BinDraws(one, yields, sums[0, row], (counts[0][row], counts[1][row]), factors))
        return found

    def _draw(self, chunk: Chunk) -> Array:
        rng = chunk.generator("yields")
        return self.values(self.model.parameters.draw_prior(self._x, self.model.aux, rng, chunk.size))

    def _describe_samples(self, model: BinnedModel) -> None:
        self._cells = []
        for channel, sample in model.spec.samples():
            for at, row in enumerate(model.rows[channel.name]):
                self._channels[row] = channel.name
                for one in sample.modifiers:
                    if isinstance(one, Variation) and one.interpolation == "mclimit":
                        # This interpolation does not pass through a downward shift as it was given.
                        ends = [np.broadcast_to(end, len(sample.yields))[at] for end in (one.up, one.down)]
                        self._given[len(self._cells), one.parameter] = np.array(ends)
                self._cells.append((int(row), sample.name, model.spec.is_signal(sample)))

    def _shifts(self) -> tuple[Array, list[_YieldShifts]]:
        """The nominal yields, and the shifts of each cell."""
        parameters, nominal = self.model.parameters, self.values(self._x)
        shifts, bin_wise = [_YieldShifts() for _ in self._cells], _bin_wise_parameters(self.model)
        sl = self.model if isinstance(self.model, SLModel) else None
        for at in np.flatnonzero(parameters.constrained & ~parameters.fixed):
            name = parameters.names[at]
            if sl and name.startswith("z["):
                continue
            x = np.repeat(self._x[:, None], 2, axis=1)
            x[at] += np.array([1, -1]) * _standard_deviation(parameters.items[at], parameters.spread[at])
            moved = self.values(x) - nominal[:, None]
            cells = np.flatnonzero((np.abs(moved) > 1e-12 * np.abs(nominal[:, None])).any(axis=1)).tolist()
            is_statistical = name in bin_wise and len({self._cells[cell][0] for cell in cells}) == 1
            for cell in cells:
                up, down = (
                    nominal[cell] * self._given[cell, name] if (cell, name) in self._given else moved[cell]
                )
                if is_statistical:
                    shifts[cell].statistical[name] = float(up)
                else:
                    shifts[cell].systematic[name] = (float(up), float(down))
        if sl:
            nominal[: len(sl.bins)] = sl.record.m1
            for name, group in sl.groups.items():
                for row, width in enumerate(np.sqrt(group.b**2 + 2 * group.c**2)):
                    shifts[row].systematic["combined" if len(sl.groups) == 1 else name] = (
                        width,
                        -width,
                    )
        return nominal, shifts


def _bin_wise_parameters(model: Likelihood) -> set[str]:
    """Those that stand for limited statistics if they act on one bin. HistFactory reserves the name lumi."""
    kinds = (Scale, BinVariations, PooledErrors)
    return {name for one in model.modifiers() if isinstance(one, kinds) for name in one.names()} - {"lumi"}


def _standard_deviation(parameter: Parameter, spread: float) -> float:
    constraint = parameter.constraint
    assert constraint is not None
    if constraint.kind == "log_normal":
        return constraint.aux * exp(constraint.width**2 / 2) * sqrt(expm1(constraint.width**2))
    counted = isinstance(constraint.law, PoissonConstraint) and constraint.aux > 0
    return sqrt(constraint.aux) / constraint.width if counted else spread


def _quantiles(values: Array) -> list[tuple[float, float, float]]:
    return list(map(tuple, np.quantile(values, BAND_SHARES[1:4], axis=1).T.tolist()))


def _entry(
    name: str, nominal: float, shifts: _YieldShifts, generated: tuple[float, float, float]
) -> SampleYield:
    ends = shifts.systematic.values()
    return SampleYield(
        name,
        float(nominal),
        hypot(*shifts.statistical.values()),
        hypot(*(max(*pair, 0) for pair in ends)),
        hypot(*(min(*pair, 0) for pair in ends)),
        generated,
        {key: (up / nominal, down / nominal) for key, (up, down) in shifts.systematic.items() if nominal},
    )
