"""Error sources to the moments, partitions and nuisances of a record (Eqs. 4.1, 4.2 and 4.5 of arXiv:1809.05548)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hepsl.diagnostics import note
from hepsl.errors import listing
from hepsl.models.arrays import Array
from hepsl.models.simplified.sl_record import Nuisance, Partition
from hepsl.readers.tables.errors.labels import Meaning, Treatment
from hepsl.readers.tables.errors.sources import ErrorSource, covariance_of


@dataclass(frozen=True, eq=False)
class SourceMoments:
    m2: Array
    m3: Array | None
    partitions: tuple[Partition, ...]


def merged(sources: Sequence[ErrorSource]) -> list[ErrorSource]:
    """For columns that are added up: the shifts of one correlated source add too."""
    found: dict[object, ErrorSource] = {}
    for source in sources:
        is_shared = not source.is_diagonal and not source.covered.any()
        first = found.setdefault((source.key, source.meaning[:2]) if is_shared else source, source)
        if first is not source:
            first.up, first.down = first.up + source.up, first.down + source.down
    return list(found.values())


def as_noise(source: ErrorSource) -> ErrorSource:
    """An error says where the truth lies from a measurement, so the measurement lies the other way from it."""
    return replace(source, up=-source.up, down=-source.down)


def restricted(source: ErrorSource, rows: Array) -> ErrorSource:
    stated = None if source.stated is None else source.stated[:, rows]
    return replace(
        source, up=source.up[rows], down=source.down[rows], covered=source.covered[rows], stated=stated
    )


def release_covered(sources: Sequence[ErrorSource]) -> None:
    """A matrix does not say what share of it a group has."""
    for source in sources:
        if source.covered.any() and source.meaning.group:
            note(
                "error_treatment",
                f"the matrix stands for '{source.label}', so the group '{source.meaning.group}' does not hold it",
            )
            source.meaning = Meaning(Treatment.CORRELATED)


def share_with_signal(sources: Sequence[ErrorSource], of_signal: Sequence[ErrorSource]) -> None:
    """A label on both the signal and the background is one nuisance, which must stay out of the combination."""
    correlated = [source for source in of_signal if source.meaning.treatment is Treatment.CORRELATED]
    for source in sources:
        is_single = source.meaning.treatment is Treatment.NUISANCE
        is_free = source.meaning[:2] == (Treatment.CORRELATED, None) and not source.covered.any()
        for other in correlated:
            if (is_free and other.key == source.key) or (is_single and other.label == source.meaning.group):
                source.meaning = other.meaning = Meaning(
                    Treatment.NUISANCE, source.meaning.group or source.label
                )


def moments_of(sources: Sequence[ErrorSource], size: int) -> SourceMoments:
    """Without what the matrices add."""
    errors = [source for source in sources if source.is_error]
    singles = [source for source in errors if source.meaning.treatment is Treatment.NUISANCE]
    combined = [source for source in errors if source not in singles]
    stated = [source for source in sources if source.meaning.treatment is Treatment.THIRD_MOMENT]
    lopsided = [source.label for source in singles if source.kink.any()]
    if lopsided:
        note(
            "asymmetry_dropped",
            f"a single nuisance is Gaussian, so {listing(lopsided)} is made symmetric, with the same variance",
        )

    def third_moment(group: str | None) -> Array | None:
        if not stated:
            chosen = [source for source in combined if group is None or source.meaning.group == group]
            return sum((source.third_moment for source in chosen), np.zeros(size))
        chosen = [source for source in stated if source.meaning.group == group]
        return sum((s.slope for s in chosen or stated), np.zeros(size)) if chosen or group is None else None

    names = dict.fromkeys(source.meaning.group for source in combined if source.meaning.group)
    partitions = tuple(
        Partition(
            name, covariance_of([s for s in combined if s.meaning.group == name], size), third_moment(name)
        )
        for name in names
    )
    m2 = covariance_of(combined, size) + sum(
        np.outer(shift, shift) for shift in _single_shifts(singles).values()
    )
    return SourceMoments(m2, third_moment(None) if sources else None, partitions)


def nuisances_of(
    sources: Sequence[ErrorSource],
    of_signal: Sequence[ErrorSource],
    bins: Sequence[str],
    taken: Sequence[str],
) -> tuple[Nuisance, ...]:
    """`taken` are the names of the partitions."""
    background = _single_shifts(
        [source for source in sources if source.meaning.treatment is Treatment.NUISANCE]
    )
    signal = {}
    for source in of_signal:
        is_single = source.meaning.treatment is Treatment.NUISANCE
        for name, shifts in unit_shifts(source, bins):
            signal[
                name if is_single or (name not in background and name not in taken) else f"signal {name}"
            ] = shifts
    return tuple(Nuisance(name, background.get(name), signal.get(name)) for name in background | signal)


def unit_shifts(source: ErrorSource, bins: Sequence[str]) -> list[tuple[str, Array]]:
    """The source as symmetric unit Gaussians: one, or one for each bin if it is uncorrelated."""
    if not source.is_error:
        return []
    if source.kink.any():
        note(
            "asymmetry_dropped", "asymmetric errors of the signal are made symmetric, with the same variance"
        )
    shifts = source.symmetric_shifts
    name = source.meaning.group if source.meaning.treatment is Treatment.NUISANCE else None
    if not source.is_diagonal:
        return [(name or source.label, shifts)]
    rows = np.arange(len(bins))
    return [
        (f"{source.label}[{bins[at]}]", np.where(rows == at, shifts, 0.0))
        for at in np.flatnonzero(shifts).tolist()
    ]


def _single_shifts(singles: Sequence[ErrorSource]) -> dict[str, Array]:
    shifts: dict[str, Array] = {}
    for source in singles:
        name = source.meaning.group or source.label
        shifts[name] = shifts.get(name, 0.0) + source.symmetric_shifts
    return shifts
