"""The description of a binned model. Every binned format is read into this, and one engine runs it."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from hepsl import caps
from hepsl.errors import InputError, listing
from hepsl.models.arrays import Array
from hepsl.models.modifiers import Formula, Impacts, Modifier, Scale, Variation
from hepsl.models.parameters import Parameter

__all__ = ["Channel", "Formula", "Impacts", "ModelSpec", "Modifier", "Role", "Sample", "Scale", "Variation"]

Role = Literal["signal", "control"]


@dataclass(frozen=True, eq=False)
class Sample:
    """yield = (nominal + Σ shifts) · Π factors."""

    name: str
    yields: Array
    modifiers: tuple[Modifier, ...] = ()

    def names(self) -> set[str]:
        """The parameters that it depends on."""
        return set(self._names)

    @cached_property
    def _names(self) -> frozenset[str]:
        return frozenset(name for modifier in self.modifiers for name in modifier.names())

    @cached_property
    def factor_names(self) -> frozenset[str]:
        """The parameters of its factors. A background is asked for them again with each patch."""
        return frozenset(name for one in self.modifiers if one.is_factor for name in one.names())

    @property
    def impacts(self) -> list[Impacts]:
        """Its linearised systematics."""
        return [modifier for modifier in self.modifiers if isinstance(modifier, Impacts)]

    @property
    def exact(self) -> list[Modifier]:
        """All modifiers but the `impacts`."""
        impacts = self.impacts
        return [modifier for modifier in self.modifiers if modifier not in impacts]


@dataclass(frozen=True, eq=False)
class Channel:
    name: str
    observed: Array
    samples: tuple[Sample, ...]
    labels: tuple[str, ...] | None = None
    """The full names of its bins, if not the default ones."""
    covariance: Array | None = None
    """If given, `observed` holds Gaussian measurements and not counts."""
    role: Role | None = None

    @cached_property
    def bins(self) -> tuple[str, ...]:
        if self.labels is not None:
            return self.labels
        size = len(self.observed)
        return (self.name,) if size == 1 else tuple(f"{self.name}[{index}]" for index in range(size))


@dataclass(frozen=True, eq=False)
class ModelSpec:
    channels: tuple[Channel, ...]
    parameters: tuple[Parameter, ...]
    pois: tuple[str, ...] = ()

    def samples(self) -> Iterator[tuple[Channel, Sample]]:
        """In the order of the engine's cells."""
        return ((channel, sample) for channel in self.channels for sample in channel.samples)

    def is_signal(self, sample: Sample) -> bool:
        return not sample.factor_names.isdisjoint(self.pois)

    def is_signal_norm(self, modifier: Modifier) -> bool:
        """Whether this is a factor that depends on a parameter of interest."""
        return modifier.is_factor and any(name in self.pois for name in modifier.names())

    def with_channels(self, channels: Iterable[Channel]) -> "ModelSpec":
        """With these channels, and without the parameters that then act on nothing."""
        channels = tuple(channels)
        used = {name for channel in channels for sample in channel.samples for name in sample.names()}
        parameters = tuple(parameter for parameter in self.parameters if parameter.name in used)
        return ModelSpec(channels, parameters, tuple(name for name in self.pois if name in used))

    def with_free_pois(self) -> "ModelSpec":
        freed = (replace(p, fixed=False) if p.name in self.pois else p for p in self.parameters)
        return replace(self, parameters=tuple(freed))

    def without_signal(self) -> "ModelSpec":
        return self.with_channels(
            replace(channel, samples=tuple(s for s in channel.samples if not self.is_signal(s)))
            for channel in self.channels
        )

    def check(self) -> None:
        """Refuse what is no likelihood, naming the place."""
        if not self.channels:
            raise InputError("the model has no channels")
        caps.require_at_most(sum(len(c.observed) for c in self.channels), caps.BINS, "the number of bins")
        _require_unique((channel.name for channel in self.channels), "channel names")
        _require_unique((name for channel in self.channels for name in channel.bins), "bin names")
        for channel in self.channels:
            _check_channel(channel)


def _require_unique(names: Iterable[str], what: str) -> None:
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise InputError(f"{what} must differ, but these are repeated: {listing(repeated)}")


def _check_channel(channel: Channel) -> None:
    size = len(channel.observed)
    if not size or len(channel.bins) != size:
        raise InputError(f"channel '{channel.name}' has {size} observations for {len(channel.bins)} bins")
    _require_unique((sample.name for sample in channel.samples), f"sample names in '{channel.name}'")
    bad = ~np.isfinite(channel.observed) | ((channel.observed < 0) & (channel.covariance is None))
    if bad.any():
        at = int(np.argmax(bad))
        raise InputError(f"bin '{channel.bins[at]}' has {channel.observed[at]:g} observed events")
    for sample in channel.samples:
        place = f"sample '{sample.name}' of channel '{channel.name}'"
        if len(sample.yields) != size:
            raise InputError(f"{place} has {len(sample.yields)} bins, but {size} are observed")
        if not np.isfinite(sample.yields).all():
            raise InputError(f"{place} has a yield that is not a finite number")
        for kind in set(map(type, sample.modifiers)):
            if not issubclass(kind, Modifier):
                raise InputError(f"{place} has a {kind.__name__} among its modifiers, which is no modifier")
        if sum(modifier.reshapes for modifier in sample.modifiers) > 1:
            raise InputError(f"{place} has more than one morph or shape; put all its variations into one")
