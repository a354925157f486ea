"""Dropping and rescaling the partitions and single nuisances of an SL (Eqs. 4.1 and 4.2 of arXiv:1809.05548)."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from hepsl.errors import InputError, suggestion
from hepsl.messages import note
from hepsl.models.arrays import Array
from hepsl.models.simplified.sl import combined_groups
from hepsl.models.simplified.sl_record import Nuisance, Partition, SLRecord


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
            "the record's moments are matched to the profile likelihood as a whole; a changed group is approximate"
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
