"""What a simplified likelihood in moments states (arXiv:1809.05548)."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from hepsl import caps
from hepsl.errors import InputError, listing
from hepsl.models.arrays import Array


@dataclass(frozen=True, eq=False)
class Partition:
    """A share of m2 and m3 that is combined on its own (Eq. 4.2)."""

    name: str
    m2: Array
    m3: Array | None = None


@dataclass(frozen=True, eq=False)
class Nuisance:
    """A unit Gaussian kept out of the combination (Eq. 4.1), with its shifts in events for +1σ."""

    name: str
    background: Array | None = None
    signal: Array | None = None
    """At μ = 1."""


@dataclass(frozen=True, eq=False)
class ControlRegions:
    """How signal in absorbed control bins lowers the background that they predict."""

    bins: tuple[str, ...]
    transfer: Array
    """(bins of the record, control bins): effective signal = signal + transfer · control signal."""


@dataclass(frozen=True, eq=False)
class SLRecord:
    """m1, m2 and m3 are always the totals: partitions and nuisances say how parts of them are combined."""

    bins: tuple[str, ...]
    m1: Array
    m2: Array
    m3: Array | None = None
    observed: Array | None = None
    signal: Array | None = None
    partitions: tuple[Partition, ...] = ()
    nuisances: tuple[Nuisance, ...] = ()
    statistical_covariance: Array | None = None
    """If given, `observed` holds Gaussian measurements with this covariance, and not counts."""
    control: ControlRegions | None = None
    effective: bool = False
    """Whether the moments are those implied by coefficients matched to a profile likelihood."""

    def check(self) -> None:
        size = len(self.bins)
        if not size:
            raise InputError("the record has no bins")
        caps.require_at_most(size, caps.SL_BINS, "the number of bins of an SL")
        for what, names in (
            ("bin", self.bins),
            (
                "partition or nuisance",
                [part.name for part in self.partitions] + [n.name for n in self.nuisances],
            ),
        ):
            repeated = [name for name, count in Counter(names).items() if count > 1]
            if repeated:
                raise InputError(f"{what} names must differ, but these are repeated: {listing(repeated)}")
        for name, values, shape in self._arrays():
            if values is None:
                continue
            if values.shape != shape:
                found, needed = ("×".join(map(str, s)) for s in (values.shape, shape))
                raise InputError(f"{name} has {found} entries, but the {size} bins need {needed}")
            if not np.isfinite(values).all():
                at = self.bins[np.argwhere(~np.isfinite(values))[0][0]]
                raise InputError(f"{name} is not a finite number in bin '{at}'")
        if self.observed is not None and self.statistical_covariance is None and (self.observed < 0).any():
            at = self.bins[int(np.argmin(self.observed))]
            raise InputError(f"bin '{at}' has {self.observed.min():g} observed events")

    def _arrays(self) -> list[tuple[str, Array | None, tuple[int, ...]]]:
        vector, matrix = (len(self.bins),), (len(self.bins),) * 2
        arrays: list[tuple[str, Array | None, tuple[int, ...]]] = [
            ("m1", self.m1, vector),
            ("m2", self.m2, matrix),
            ("m3", self.m3, vector),
            ("observed", self.observed, vector),
            ("signal", self.signal, vector),
            ("statistical_covariance", self.statistical_covariance, matrix),
        ]
        for part in self.partitions:
            arrays += [(f"m2 of '{part.name}'", part.m2, matrix), (f"m3 of '{part.name}'", part.m3, vector)]
        for one in self.nuisances:
            arrays += [(f"nuisance '{one.name}'", shifts, vector) for shifts in (one.background, one.signal)]
        if self.control is not None:
            arrays.append(("control transfer", self.control.transfer, (*vector, len(self.control.bins))))
        return arrays
