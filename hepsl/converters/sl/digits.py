"""Drops the digits of a large SL that no limit feels. They would be most of its size."""

from dataclasses import replace

import numpy as np

from hepsl.models.arrays import Array
from hepsl.models.rounding import rounded
from hepsl.models.signal import Signal
from hepsl.models.simplified.sl_record import SLRecord, SymmetricMoments

FEWEST_PARAMETERS = 100
"""The SL of a smaller model is short anyway."""
_SHARE = 1e-3
"""Of the narrowest direction of a covariance, or of a signal's yield: how large a step of rounding may be."""
_FINEST = 1e-7
"""Of a bin's σ. With no narrowest direction, as in a singular matrix, rounding must not make one up."""


def finest_step(covariance: Array) -> Array:
    """For each bin, a step in events that is small against every direction of the covariance."""
    sigma = np.sqrt(np.diag(covariance))
    varied = np.flatnonzero(sigma)
    correlation = covariance[np.ix_(varied, varied)] / np.outer(sigma[varied], sigma[varied])
    narrowest = np.linalg.eigvalsh(correlation).min(initial=1)
    return sigma * max(_SHARE * np.sqrt(max(narrowest, 0)), _FINEST)


def with_rounded_moments(record: SLRecord) -> SLRecord:
    """The parts of a covariance must add up to it, so one that has parts keeps its digits."""
    if record.partitions or record.nuisances:
        return record
    symmetric = record.symmetric and SymmetricMoments(record.symmetric.m1, _covariance(record.symmetric.m2))
    return replace(record, m2=_covariance(record.m2), symmetric=symmetric)


def with_rounded_shifts(signal: Signal) -> Signal:
    step = _SHARE / 10 * np.abs(signal.yields)
    shifts, asymmetries = (
        {name: rounded(values, step) for name, values in table.items()}
        for table in (signal.shifts, signal.asymmetries)
    )
    return replace(signal, shifts=shifts, asymmetries=asymmetries)


def _covariance(matrix: Array) -> Array:
    # An entry is a product of two widths, and the errors of a row's entries add up.
    step = finest_step(matrix)
    return rounded(matrix, np.outer(step, step) / _SHARE / len(matrix) ** 0.5)
