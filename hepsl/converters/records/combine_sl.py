"""Several SL records as one: independent, but for the partitions and nuisances that they share."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from hepsl.converters.records.combine_slls import require_distinct
from hepsl.diagnostics import note
from hepsl.errors import InputError
from hepsl.models.arrays import Array
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.sl_record import (
    ControlRegions,
    Nuisance,
    Partition,
    Response,
    SLRecord,
    SymmetricMoments,
)


def combined_sl(
    models: Sequence[SLModel],
    renames: Sequence[Mapping[str, str]],
    prefixes: Sequence[str],
    shared: Collection[str],
) -> SLModel:
    """One SL with the bins of all. m2 is block-diagonal, but for the shared groups.

    Args:
        models: The records.
        renames: For each, new names for its partitions and nuisances.
        prefixes: For each, what the names of its bins gain.
        shared: The groups, by their new names, that are correlated between records.
    """
    records = [
        _renamed(model.record, names, prefix)
        for model, names, prefix in zip(models, renames, prefixes, strict=True)
    ]
    controls = [record.control or ControlRegions((), np.zeros((len(record.bins), 0))) for record in records]
    require_distinct(
        [record.bins + control.bins for record, control in zip(records, controls, strict=True)], "bins"
    )
    for key, what in (
        ("signal", "a signal"),
        ("observed", "observed data"),
        ("statistical_covariance", "Gaussian data"),
    ):
        if len({getattr(record, key) is None for record in records}) > 1:
            raise InputError(f"some of the records have {what} and some have not; they must all be alike")
    sizes = [len(record.bins) for record in records]

    control_sizes = [len(control.bins) for control in controls]
    responses: list[dict[str, int]] = [{} for _ in records]

    def joined(vectors: Sequence[Array | None]) -> Array | None:
        return _joined(vectors, sizes)

    m2 = block_diag(*(record.m2 for record in records))
    partitions, nuisances = [], []
    for name, members in _groups(records, shared).items():
        if any(isinstance(member, Partition) for member in members):
            blocks = [_covariance(member, size) for member, size in zip(members, sizes, strict=True)]
            shifts = [
                _leading_shift(name, member) if sum(m is not None for m in members) > 1 else None
                for member in members
            ]
            own = block_diag(*blocks) + (cross := _cross_terms(shifts, sizes))
            partitions.append(
                Partition(name, own, joined([getattr(member, "m3", None) for member in members]))
            )
        else:
            shifts = [getattr(member, "background", None) for member in members]
            cross = _cross_terms(shifts, sizes)
            first = next(member for member in members if isinstance(member, Nuisance))
            signal, asymmetry = (
                joined([getattr(m, key, None) for m in members]) for key in ("signal", "asymmetry")
            )
            leaked = _joined([getattr(member, "control", None) for member in members], control_sizes)
            alone = sum(member is not None for member in members) == 1
            width = first.width if alone else 1.0
            nuisances.append(
                Nuisance(name, joined(shifts), signal, asymmetry, leaked, first.interpolation, width)
            )
            owner = next(at for at, member in enumerate(members) if member is not None)
            response = records[owner].response
            if response is not None and first.name in response.parameters and first.background is None:
                if alone:
                    responses[owner][name] = response.parameters.index(first.name)
                else:
                    note(
                        "response_not_combined",
                        f"'{name}' is shared between the signals, and no longer correlates them with the backgrounds",
                    )
        m2 = m2 + cross
    statistical = [record.statistical_covariance for record in records]
    return SLModel(
        SLRecord(
            bins=tuple(name for record in records for name in record.bins),
            m1=np.concatenate([record.m1 for record in records]),
            m2=m2,
            m3=joined([record.m3 for record in records]),
            observed=joined([record.observed for record in records]),
            signal=joined([record.signal for record in records]),
            partitions=tuple(partitions),
            nuisances=tuple(nuisances),
            statistical_covariance=None if statistical[0] is None else block_diag(*statistical),
            control=_joined_control(controls),
            response=_joined_response(records, responses),
            symmetric=None if shared else _joined_symmetric(records),
            effective=any(record.effective for record in records),
        )
    )


Group = Partition | Nuisance


def _joined(vectors: Sequence[Array | None], sizes: Sequence[int]) -> Array | None:
    if all(vector is None for vector in vectors):
        return None
    return np.concatenate([np.zeros(n) if v is None else v for v, n in zip(vectors, sizes, strict=True)])


def _joined_control(controls: Sequence[ControlRegions]) -> ControlRegions | None:
    sizes, present = [len(one.bins) for one in controls], [one for one in controls if one.bins]
    if not present:
        return None
    known = all(one.precision is not None for one in present)
    return ControlRegions(
        tuple(name for one in controls for name in one.bins),
        block_diag(*(one.transfer for one in controls)),
        _joined([one.signal for one in controls], sizes),
        _joined([one.expected for one in controls], sizes) if known else None,
        block_diag(*(one.precision for one in present)) if known else None,
        _joined([one.pull for one in controls], sizes),
    )


def _joined_response(records: Sequence[SLRecord], rows: Sequence[Mapping[str, int]]) -> Response | None:
    """`rows` gives, for each record, the combined name and the row of each parameter that its signal shares."""
    if not any(rows):
        return None
    centres, covariances, controls = [], [], []
    for record, own in zip(records, rows, strict=True):
        response = record.response or Response(
            (), np.zeros(0), np.zeros((0, len(record.bins))), np.zeros((0, 0))
        )
        at = list(own.values())
        centres.append(response.centre[at])
        covariances.append(response.covariance[at])
        controls.append(response.control[at])
    names = tuple(name for own in rows for name in own)
    return Response(names, np.concatenate(centres), block_diag(*covariances), block_diag(*controls))


def _joined_symmetric(records: Sequence[SLRecord]) -> SymmetricMoments | None:
    if not any(record.symmetric for record in records):
        return None
    parts = [record.covariance_only() for record in records]
    return SymmetricMoments(
        np.concatenate([part.m1 for part in parts]), block_diag(*(part.m2 for part in parts))
    )


def _renamed(record: SLRecord, names: Mapping[str, str], prefix: str) -> SLRecord:
    return replace(
        record,
        bins=tuple(prefix + name for name in record.bins),
        partitions=tuple(replace(part, name=names.get(part.name, part.name)) for part in record.partitions),
        nuisances=tuple(replace(one, name=names.get(one.name, one.name)) for one in record.nuisances),
        response=record.response
        and replace(record.response, parameters=tuple(names.get(n, n) for n in record.response.parameters)),
        control=record.control
        and replace(record.control, bins=tuple(prefix + name for name in record.control.bins)),
    )


def _groups(records: Sequence[SLRecord], shared: Collection[str]) -> dict[str, list[Group | None]]:
    """For each group of the combination, its part in each record. A repeated name that is not shared gets a number."""
    own: list[list[Group]] = [[*record.partitions, *record.nuisances] for record in records]
    counts = Counter(group.name for groups in own for group in groups)
    combined: dict[str, list[Group | None]] = {}
    for at, groups in enumerate(own):
        for group in groups:
            name = (
                group.name if group.name in shared or counts[group.name] == 1 else f"{group.name} ({at + 1})"
            )
            combined.setdefault(name, [None] * len(records))[at] = group
    return combined


def _covariance(group: Group | None, size: int) -> Array:
    if isinstance(group, Partition):
        return group.m2
    if group is not None and group.signal is not None:
        raise InputError(
            f"'{group.name}' moves the signal in one record and is a partition in another; rename one"
        )
    shift = np.zeros(size) if group is None or group.background is None else group.background
    return np.outer(shift, shift)


def _leading_shift(name: str, group: Group | None) -> Array | None:
    """A covariance does not say which source is which, so only its main direction can be matched."""
    if not isinstance(group, Partition):
        return None if group is None else group.background
    values, vectors = np.linalg.eigh(group.m2)
    shift = vectors[:, -1] * np.sqrt(max(values[-1], 0)) * (np.sign(vectors[:, -1].sum()) or 1)
    if values[-1] < 0.999 * values.sum():
        note(
            "leading_direction_only",
            f"of the partition '{name}', only the leading direction is correlated between the records; in one of them "
            f"it holds {values[-1] / values.sum():.0%} of the variance. Nuisances kept apart with --keep correlate exactly",
        )
    return shift


def _cross_terms(shifts: Sequence[Array | None], sizes: Sequence[int]) -> Array:
    parts = [np.zeros(size) if shift is None else shift for shift, size in zip(shifts, sizes, strict=True)]
    whole = np.concatenate(parts)
    return np.outer(whole, whole) - block_diag(*(np.outer(part, part) for part in parts))
