"""Sums of an SL's bins, of which a selection of bins is a special case."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hepsl.models.arrays import Array
from hepsl.models.simplified.sl_coefficients import Coefficients
from hepsl.models.simplified.sl_record import Partition, SLRecord, SymmetricMoments


def summed_record(
    record: SLRecord, groups: Mapping[str, Coefficients], sums: Array, names: tuple[str, ...]
) -> SLRecord:
    """The record of `sums @ yields`, whose bins are `names`. `groups` are the coefficients of `record`.

    The third moment of a sum needs the off-diagonal ones, which no record holds. They are taken from the
    SL's own form a + bθ + cθ², for which they are known exactly.
    """

    def third(name: str) -> Array:
        group = groups[name]
        rho, result = group.rho, np.zeros(len(sums))
        for at, weights in enumerate(sums):
            rows = np.flatnonzero(weights)
            b, c, block = (weights * group.b)[rows], (weights * group.c)[rows], rho[np.ix_(rows, rows)]
            bent = c[:, None] * block
            result[at] = 6 * c @ (block @ b) ** 2 + 8 * np.trace(bent @ bent @ bent)
        return result

    def vector(values: Array | None) -> Array | None:
        return None if values is None else sums @ values

    def matrix(values: Array) -> Array:
        return sums @ values @ sums.T

    thirds = {name: third(name) for name in groups}
    statistical = record.statistical_covariance
    return replace(
        record,
        bins=names,
        m1=sums @ record.m1,
        m2=matrix(record.m2),
        m3=None if record.m3 is None else sum(thirds.values(), np.zeros(len(sums))),
        observed=vector(record.observed),
        signal=vector(record.signal),
        partitions=tuple(
            Partition(p.name, matrix(p.m2), None if p.m3 is None else thirds[p.name])
            for p in record.partitions
        ),
        nuisances=tuple(
            replace(
                n, background=vector(n.background), signal=vector(n.signal), asymmetry=vector(n.asymmetry)
            )
            for n in record.nuisances
        ),
        statistical_covariance=None if statistical is None else matrix(statistical),
        control=record.control and replace(record.control, transfer=sums @ record.control.transfer),
        response=record.response and replace(record.response, covariance=record.response.covariance @ sums.T),
        symmetric=record.symmetric
        and SymmetricMoments(sums @ record.symmetric.m1, matrix(record.symmetric.m2)),
    )
