"""OpTHyLiC's cards as the likelihood of Eq. 3 of arXiv:1502.02610."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from hepsl.diagnostics import note, warn
from hepsl.errors import InputError, listing
from hepsl.formats.files import File, as_file
from hepsl.models.arrays import Array
from hepsl.models.binned import BinnedModel
from hepsl.models.blinding import Blinding
from hepsl.models.modifiers import Mode, Modifier, Scale, Variation
from hepsl.models.parameters import Constraint, Parameter
from hepsl.models.spec import Channel, ModelSpec, Sample
from hepsl.readers.opthylic.card import OpthylicCard, OpthylicProcess, parse
from hepsl.readers.opthylic.options import OpthylicOptions
from hepsl.readers.protocol import Source

# The engine's name for each, and whether its shifts add by default.
_INTERPOLATIONS = {
    "linear": ("floored_linear", True),
    "expo": ("piecewise_exponential", False),
    "polyexpo": ("opthylic_poly_exponential", False),
    "mclimit": ("mclimit", True),
}
_GAMMAS = {
    "gamma-uniform": "poisson",
    "gamma-jeffreys": "gamma_jeffreys",
    "gamma-hyperbolic": "gamma_hyperbolic",
}
_SYSTEMATIC_RANGE = 5.0


def read(source: Source, options: OpthylicOptions) -> BinnedModel:
    cards: dict[str, tuple[File, OpthylicCard]] = {}
    for file in map(as_file, source.opened):
        if any(file.name == other.name for other, _ in cards.values()):
            raise InputError(f"{file.name} is given twice, which would count its data twice")
        stem = file.basename.removesuffix(".gz").rsplit(".", 1)[0] or file.basename
        cards[_unused(stem, cards)] = file, parse(file)
    processes = [process for _, card in cards.values() for process in _processes(card)]
    builder = _Builder(options, [name for process in processes for name, _, _ in process.systematics])
    if builder.systematics and options.interpolation is None:
        note(
            "default_assumed",
            "OpTHyLiC cards name no interpolation; polyexpo is used, and --interpolation picks another",
        )
    if any(process.errors.any() for process in processes) and options.stat_constraint is None:
        note(
            "default_assumed",
            "statistical uncertainties are taken as gamma-hyperbolic; --stat-constraint picks another law",
        )
    channels = [builder.channel(name, file, card) for name, (file, card) in cards.items()]
    model = BinnedModel(ModelSpec((), tuple(builder.parameters), (builder.poi,)).with_channels(channels))
    latex = {
        "channels": {name: card.latex for name, (_, card) in cards.items() if card.latex},
        "samples": {process.name: process.latex for process in processes if process.latex},
    }
    absent = tuple(name for name, (_, card) in cards.items() if card.observed is None)
    return model.with_origin(latex=latex).replace(blinding=Blinding(absent=absent))


class _Builder:
    def __init__(self, options: OpthylicOptions, systematics: Sequence[str]) -> None:
        self.interpolation, adds = _INTERPOLATIONS[options.interpolation or "polyexpo"]
        adds = adds if options.combination is None else options.combination == "additive"
        self.mode: Mode = "relative" if adds else "multiply"
        self.law = options.stat_constraint or "gamma-hyperbolic"
        self.systematics = sorted(set(systematics))
        self.poi = _unused("mu", self.systematics)
        self.parameters = [Parameter(self.poi, 1.0, lower=0.0)] + [
            Parameter(name, 0.0, -_SYSTEMATIC_RANGE, _SYSTEMATIC_RANGE, constraint=Constraint())
            for name in self.systematics
        ]

    def channel(self, name: str, file: File, card: OpthylicCard) -> Channel:
        kept = _kept_bins(file, card)
        labels = tuple(f"{name}_bin{at + 1}" for at in kept) if card.has_histograms else (name,)
        observed = np.zeros(len(kept)) if card.observed is None else card.observed[kept]
        samples: dict[str, Sample] = {}
        for process in _processes(card):
            sample = self._sample(
                _unused(process.name, samples), process, kept, labels, process is card.signal
            )
            samples[sample.name] = sample
        return Channel(name, observed, tuple(samples.values()), labels)

    def _sample(
        self, name: str, process: OpthylicProcess, kept: Array, labels: Sequence[str], is_signal: bool
    ) -> Sample:
        yields, errors = process.yields[kept], process.errors[kept]
        modifiers: list[Modifier] = [Scale((self.poi,))] if is_signal else []
        for systematic, up, down in process.systematics:
            if up[kept].any() or down[kept].any():
                modifiers.append(Variation(systematic, self.interpolation, down[kept], up[kept], self.mode))
        if errors.any():
            names = [
                f"stat[{label},{name}]" if error else None
                for label, error in zip(labels, errors, strict=True)
            ]
            self.parameters += [
                self._statistical(one, yields[at], errors[at]) for at, one in enumerate(names) if one
            ]
            modifiers.append(Scale(tuple(names)))
        # An empty bin is its error times a parameter that starts at 0.
        return Sample(name, np.where(yields == 0, errors, yields), tuple(modifiers))

    def _statistical(self, name: str, nominal: float, error: float) -> Parameter:
        """The ratio of a yield to its nominal value."""
        if nominal == 0:
            return Parameter(name, 0.0, lower=0.0, constraint=Constraint())
        relative = min(max(float(error / abs(nominal)), 1e-12), 1e12)
        if nominal < 0:
            note(
                "negative_yield",
                "a negative yield takes a normal statistical uncertainty, with no cut at zero",
            )
            return Parameter(name, 1.0, constraint=Constraint("gaussian", 1.0, relative))
        if self.law == "normal":
            return Parameter(name, 1.0, lower=0.0, constraint=Constraint("gaussian", 1.0, relative))
        if self.law == "log-normal":
            median, width = 1 / math.hypot(1, relative), math.sqrt(math.log1p(relative**2))
            return Parameter(name, 1.0, lower=1e-30, constraint=Constraint("log_normal", median, width))
        count = relative**-2
        return Parameter(name, 1.0, lower=0.0, constraint=Constraint(_GAMMAS[self.law], count, count))


def _processes(card: OpthylicCard) -> list[OpthylicProcess]:
    return [*([card.signal] if card.signal else []), *card.backgrounds]


def _kept_bins(file: File, card: OpthylicCard) -> Array:
    def filled(process: OpthylicProcess) -> Array:
        return (process.yields != 0) | (process.errors != 0)

    if not card.has_histograms:
        return np.zeros(1, dtype=int)
    kept = np.any([filled(process) for process in card.backgrounds], axis=0)
    if card.signal is not None:
        kept &= filled(card.signal)
    if not kept.any():
        raise InputError(f"{file.name}: no bin holds both signal and background")
    if not kept.all():
        dropped = listing(np.flatnonzero(~kept) + 1)
        warn(
            "bins_left_out",
            f"{file.name}: as in OpTHyLiC, bins with no signal or no background are left out: {dropped}",
        )
    return np.flatnonzero(kept)


def _unused(name: str, taken: Collection[str]) -> str:
    return next(
        one for n in range(1, len(taken) + 2) if (one := name if n == 1 else f"{name}_{n}") not in taken
    )
