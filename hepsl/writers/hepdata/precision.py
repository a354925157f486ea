"""How many digits an SL's tables need. The site shows every digit that it is given."""

from dataclasses import dataclass, replace

import numpy as np

from hepsl.errors import HepslError
from hepsl.models.arrays import Array
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.sl_groups import combined_groups
from hepsl.models.simplified.sl_record import Partition, SLRecord
from hepsl.writers.hepdata.tables import FEWEST_DIGITS, MOST_DIGITS

_SHIFT = 3e-4
"""By how many standard deviations rounding may move the background, and by what share its variance, in any direction."""
_MOST_TRIED_BINS = 300


@dataclass(frozen=True)
class Digits:
    """Significant ones."""

    m1: int
    spread: int
    """Of errors and of the higher moments."""

    @classmethod
    def of(cls, record: SLRecord) -> "Digits":
        counting = record.statistical_covariance
        if counting is None:
            counts = record.m1 if record.observed is None else np.minimum(record.m1, record.observed)
            counting = np.diag(np.maximum(counts, 0))
        whiten = _whitening(record.m2 + counting)
        tried = range(FEWEST_DIGITS, MOST_DIGITS)
        m1 = (n for n in tried if np.linalg.norm(whiten @ (_cut(record.m1, n) - record.m1)) <= _SHIFT)
        is_small = len(record.bins) <= _MOST_TRIED_BINS
        spread = (n for n in tried if is_small and _keeps_spread(record, n))
        return cls(next(m1, MOST_DIGITS), next(spread, MOST_DIGITS))


def decomposed(covariance: Array) -> list[Array]:
    """Vectors whose outer products add up to the matrix. Pivoted Cholesky leaves half of their entries zero."""
    from scipy.linalg.lapack import dpstrf

    sigma = np.sqrt(np.maximum(np.diag(covariance), 0))
    if not sigma.any():
        return []
    scale = np.where(sigma > 0, sigma, 1.0)
    factor, pivots, rank, _ = dpstrf(covariance / np.outer(scale, scale), lower=1, tol=1e-12)
    root = np.zeros((len(sigma), rank))
    root[pivots - 1] = np.tril(factor)[:, :rank]
    root[np.abs(root) < 1e-14] = 0
    return list(root.T * sigma)


def _cut(values: Array, digits: int) -> Array:
    unit = 10.0 ** (np.floor(np.log10(np.maximum(np.abs(values), 1e-250))) + 1 - digits)
    return np.round(values / unit) * unit


def _whitening(covariance: Array) -> Array:
    sigma = np.sqrt(np.diag(covariance))
    sigma[sigma == 0] = 1
    values, vectors = np.linalg.eigh(covariance / np.outer(sigma, sigma))
    return (vectors / np.sqrt(np.maximum(values, 1e-14))).T / sigma


def _keeps_spread(record: SLRecord, digits: int) -> bool:
    """Whether each matrix keeps its smallest eigenvalue, and each group its coefficients, without a repair."""
    groups = [Partition("", record.m2, record.m3)]
    groups += combined_groups(record) if record.partitions or record.nuisances else []
    if record.statistical_covariance is not None:
        groups.append(Partition("", record.statistical_covariance))
    for at, group in enumerate(groups):
        size = len(group.m2)
        root = _cut(np.array(decomposed(group.m2)).reshape(-1, size), digits)
        exact = SLRecord(record.bins, record.m1, group.m2, group.m3, np.zeros(size))
        # Only the total is published as a matrix too; the others are error sources, which keep their rank.
        whiten = _whitening(record.m2 if at and group.name else group.m2)
        for m2 in [root.T @ root, *([] if at else [_cut(group.m2, digits)])]:
            cut = replace(exact, m2=m2, m3=None if group.m3 is None else _cut(group.m3, digits))
            change = np.linalg.norm(whiten @ (m2 - group.m2) @ whiten.T, 2)
            if change > _SHIFT or not _has_same_coefficients(exact, cut):
                return False
    return True


def _has_same_coefficients(exact: SLRecord, cut: SLRecord) -> bool:
    try:
        one, other = SLModel(exact), SLModel(cut)
    except HepslError:
        return False
    most = _SHIFT * np.sqrt(np.diag(exact.m2))
    pairs = zip(one.groups.values(), other.groups.values(), strict=True)
    repairs = [[(found.code, found.level) for found in model.diagnostics] for model in (one, other)]
    return repairs[0] == repairs[1] and all((np.abs(a.c - b.c) <= most).all() for a, b in pairs)
