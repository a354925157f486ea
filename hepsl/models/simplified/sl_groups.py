"""The partitions and single nuisances of an SL (Eqs. 4.1 and 4.2 of arXiv:1809.05548): listed, dropped or rescaled."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from hepsl.diagnostics import note
from hepsl.errors import InputError, suggestion
from hepsl.models.arrays import Array
from hepsl.models.simplified.sl_coefficients import checked_covariance
from hepsl.models.simplified.sl_record import Nuisance, Partition, SLRecord

REST = "rest"
"""The group of what no partition or nuisance claims."""
_NEGLIGIBLE_REST = 1e-6
"""The share of a bin's variance below which what is left over is rounding."""


def combined_groups(record: SLRecord) -> list[Partition]:
    """The record's partitions, and the rest of its moments as one more."""
    groups = [
        replace(p, m2=checked_covariance(p.m2, record.bins, f"m2 of '{p.name}'")) for p in record.partitions
    ]
    shifts = [one.background for one in record.nuisances if one.background is not None]
    if not groups and not shifts:
        return [Partition(REST, record.m2, record.m3)]
    m2 = record.m2 - sum(group.m2 for group in groups) - sum(np.outer(shift, shift) for shift in shifts)
    claimed_m3 = sum(group.m3 for group in groups if group.m3 is not None)
    m3 = (np.zeros(len(m2)) if record.m3 is None else record.m3) - claimed_m3
    spent = np.abs(np.diag(m2)) <= _NEGLIGIBLE_REST * np.diag(record.m2)
    unclaimed = spent & (np.abs(m3) > 1e-4 * np.diag(record.m2) ** 1.5)
    if unclaimed.any():
        raise InputError(
            f"in bin '{record.bins[int(np.argmax(unclaimed))]}' the partitions' m3 do not add up to m3"
        )
    if spent.all():
        return groups
    m2[spent] = m2[:, spent] = m3[spent] = 0
    m2 = checked_covariance(m2, record.bins, "m2, less its partitions and nuisances,")
    taken = any(group.name == REST for group in groups)
    return [*groups, Partition(f"{REST} of m2" if taken else REST, m2, m3)]


def drop_groups(record: SLRecord, names: Iterable[str]) -> SLRecord:
    """Without these partitions or nuisances. The mean m1 stays."""
    return scale_groups(record, dict.fromkeys(names, 0.0))


def scale_groups(record: SLRecord, factors: Mapping[str, float]) -> SLRecord:
    """With each named group's errors multiplied by its factor f: its m2 by f², and its m3 by f³."""
    if not factors:
        return record
    groups = combined_groups(record)
    _require_known(factors, [group.name for group in groups] + [one.name for one in record.nuisances])
    groups = [_scaled_group(group, factors.get(group.name, 1.0)) for group in groups]
    nuisances = [_scaled_nuisance(one, factors.get(one.name, 1.0)) for one in record.nuisances]
    if record.effective:
        note(
            "approximate_group",
            "the record's moments are matched to the profile likelihood as a whole; a changed group is approximate",
        )
    # Adding up what remains, and not subtracting what goes, leaves no rounding behind.
    m2 = np.zeros_like(record.m2) + sum(group.m2 for group in groups)
    m2 = m2 + sum(np.outer(one.background, one.background) for one in nuisances if one.background is not None)
    thirds = [group.m3 for group in groups if group.m3 is not None]
    named = {partition.name for partition in record.partitions}
    # Each bin's response follows its error. The moments for programs without m3 were fitted for the old errors.
    growth = np.sqrt(
        np.divide(np.diag(m2), np.diag(record.m2), out=np.ones(len(m2)), where=np.diag(record.m2) > 0)
    )
    return replace(
        record,
        response=record.response and replace(record.response, covariance=record.response.covariance * growth),
        symmetric=record.symmetric if np.allclose(growth, 1) else None,
        m2=m2,
        m3=None if record.m3 is None else np.zeros(len(m2)) + sum(thirds),
        partitions=tuple(group for group in groups if group.name in named and factors.get(group.name) != 0),
        nuisances=tuple(one for one in nuisances if factors.get(one.name) != 0),
    )


def _require_known(factors: Mapping[str, float], known: list[str]) -> None:
    for name, factor in factors.items():
        if name not in known:
            raise InputError(f"the SL has no partition or nuisance '{name}'; {suggestion(name, known)}")
        if not math.isfinite(factor) or factor < 0:
            raise InputError(f"the factor for '{name}' must be zero or positive, not {factor:g}")


def _scaled_group(group: Partition, factor: float) -> Partition:
    return Partition(group.name, factor**2 * group.m2, _times(factor**3, group.m3))


def _scaled_nuisance(one: Nuisance, factor: float) -> Nuisance:
    shifts = {
        key: _times(factor, getattr(one, key)) for key in ("background", "signal", "asymmetry", "control")
    }
    return replace(one, **shifts)  # type: ignore[arg-type]


def _times(factor: float, values: Array | None) -> Array | None:
    return None if values is None else factor * values
