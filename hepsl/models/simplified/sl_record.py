"""What a simplified likelihood in moments states (arXiv:1809.05548)."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from hepsl import caps
from hepsl.errors import InputError, listing
from hepsl.models.arrays import Array
from hepsl.models.parameters import Constraint
from hepsl.models.signal import Signal, unused_name

SIGNAL_INTERPOLATIONS = ("exponential", "normsys", "histosys", "scale", "shapesys")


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
    """At μ = 1. The shifts for ±1σ are asymmetry ± signal."""
    asymmetry: Array | None = None
    control: Array | None = None
    """The shifts of the signal in the control bins."""
    interpolation: str = "exponential"
    """How the signal follows it: one of `SIGNAL_INTERPOLATIONS`."""
    width: float = 1.0
    """Of a parameter shared with the background: its constraint's width with this signal, over that without."""


@dataclass(frozen=True, eq=False)
class ControlRegions:
    """How signal in absorbed control bins lowers the background that they predict."""

    bins: tuple[str, ...]
    transfer: Array
    """(bins of the record, control bins): effective signal = signal + transfer · control signal."""
    signal: Array | None = None
    """The record's own signal in the control bins."""
    expected: Array | None = None
    """Their fitted background."""
    precision: Array | None = None
    pull: Array | None = None
    """By themselves, beyond the normalisations, they add pull · s + ½ s · precision · s to −ln L for a signal s."""

    def measurement(self) -> Constraint | None:
        """That term for the record's own signal, as a Gaussian measurement of μ."""
        if self.signal is None or self.expected is None or self.precision is None or self.pull is None:
            return None
        information = float(self.signal @ self.precision @ self.signal)
        if information <= 1e-6 * np.sum(self.signal**2 / (np.abs(self.expected) + 1)):
            return None
        return Constraint("gaussian", -float(self.pull @ self.signal) / information, information**-0.5)


@dataclass(frozen=True, eq=False)
class Response:
    """How the full model's named parameters go with the background, once the control regions are absorbed.

    Each is in units of its constraint. Their own covariance is 1 − control · controlᵀ.
    """

    parameters: tuple[str, ...]
    centre: Array
    covariance: Array
    """(parameters, bins): with the linear part bθ of each bin's background, in events."""
    control: Array
    free: tuple[str, ...] = ()
    """The background's other parameters, which no signal can share."""


@dataclass(frozen=True, eq=False)
class SymmetricMoments:
    """For programs that take no third moments, and fitted for that."""

    m1: Array
    m2: Array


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
    response: Response | None = None
    symmetric: SymmetricMoments | None = None

    def moments_only(self) -> "SLRecord":
        """What a program has that reads the three moments and the data."""
        return SLRecord(
            self.bins,
            self.m1,
            self.m2,
            self.m3,
            self.observed,
            statistical_covariance=self.statistical_covariance,
        )

    def without_signal(self) -> "SLRecord":
        nuisances = tuple(
            Nuisance(one.name, one.background) for one in self.nuisances if one.background is not None
        )
        control = self.control and replace(self.control, signal=None)
        return replace(self, signal=None, nuisances=nuisances, control=control)

    def with_signal(self, signal: Signal) -> "SLRecord":
        """With the signal's true yields. Those in absorbed control regions stand beside the transfer."""
        record = self.without_signal()
        own, control = signal.on(record.bins), record.control
        leaked = signal.on(control.bins if control else ())
        leaks = leaked.yields.any() or any(shift.any() for shift in leaked.shifts.values())
        # An uncertainty that the record keeps apart under the same name is the same uncertainty.
        nuisances = {one.name: one for one in record.nuisances}
        taken = {part.name for part in record.partitions}
        for name, shift in own.shifts.items():
            in_control, width = leaked.shifts[name], signal.widths.get(name, 1.0)
            if shift.any() or in_control.any() or width != 1 or name in own.asymmetries:
                one = nuisances.get(name, Nuisance(unused_name(name, taken)))
                # A table's errors are linear in a full model, and so in an SL that has been matched to one.
                default = "exponential" if record.response is None else "histosys"
                nuisances[name] = replace(
                    one,
                    signal=shift,
                    asymmetry=own.asymmetries.get(name),
                    control=in_control if in_control.any() else None,
                    interpolation=signal.interpolations.get(name, default),
                    width=width,
                )
        control = replace(control, signal=leaked.yields) if control and leaks else control
        return replace(record, signal=own.yields, nuisances=tuple(nuisances.values()), control=control)

    def with_signal_uncertainty(self, relative: float, name: str) -> "SLRecord":
        """With a nuisance that scales the whole signal, in the control regions too, by 1 + relative·η."""
        assert self.signal is not None
        leaked = self.control.signal if self.control else None
        taken = [*(one.name for one in self.nuisances), *(self.response.parameters if self.response else ())]
        extra = Nuisance(
            unused_name(name, taken),
            signal=relative * self.signal,
            control=None if leaked is None else relative * leaked,
            interpolation="scale",
        )
        return replace(self, nuisances=(*self.nuisances, extra))

    def covariance_only(self) -> "SLRecord":
        """Without third moments: the moments that were fitted for that, if the record has them."""
        if self.symmetric is None:
            return replace(self, m3=None, partitions=tuple(replace(p, m3=None) for p in self.partitions))
        nuisances = tuple(replace(one, background=None) for one in self.nuisances if one.signal is not None)
        moments = {"m1": self.symmetric.m1, "m2": self.symmetric.m2, "m3": None, "symmetric": None}
        return replace(self, **moments, partitions=(), nuisances=nuisances, response=None)  # type: ignore[arg-type]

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
                row = np.argwhere(~np.isfinite(values))[0][0]
                place = f" in bin '{self.bins[row]}'" if len(values) == size else ""
                raise InputError(f"{name} is not a finite number{place}")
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
        control = (len(self.control.bins) if self.control else 0,)
        for one in self.nuisances:
            name = f"nuisance '{one.name}'"
            arrays += [(name, shifts, vector) for shifts in (one.background, one.signal, one.asymmetry)]
            arrays.append((f"control of {name}", one.control, control))
        if self.control is not None:
            arrays += [
                ("control transfer", self.control.transfer, vector + control),
                ("control signal", self.control.signal, control),
                ("control expected", self.control.expected, control),
                ("control pull", self.control.pull, control),
                ("control precision", self.control.precision, control * 2),
            ]
        if self.response is not None:
            named = (len(self.response.parameters),)
            arrays += [
                ("response centre", self.response.centre, named),
                ("response covariance", self.response.covariance, named + vector),
                ("response control", self.response.control, named + self.response.control.shape[-1:]),
            ]
        if self.symmetric is not None:
            arrays += [
                ("symmetric m1", self.symmetric.m1, vector),
                ("symmetric m2", self.symmetric.m2, matrix),
            ]
        return arrays
