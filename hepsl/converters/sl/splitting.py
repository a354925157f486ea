"""Shares out an SL's moments among groups of nuisance parameters: Eqs. 4.1 and 4.2 of arXiv:1809.05548."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hepsl.converters.partition import parameter_groups
from hepsl.converters.roles import matching
from hepsl.converters.sl.control_fit import ControlFit
from hepsl.converters.sl.effective import c_over_sigma_along
from hepsl.models.arrays import Array
from hepsl.models.simplified.sl_coefficients import REPAIRED_SKEWNESS
from hepsl.models.simplified.sl_record import Nuisance, Partition, SLRecord
from hepsl.option_values import Assignment

_RANK = 1e-12
"""Relative to the largest, an eigenvalue of a correlation matrix that is rounding."""


def named_groups(
    control_fit: ControlFit, partition: Sequence[Assignment[str]], keep: Sequence[str]
) -> tuple[dict[str, Array], list[int]]:
    """The members of each group, by option or else as the model labels them, and the parameters kept apart."""
    parameters = control_fit.model.parameters
    usable = control_fit.free & parameters.constrained
    names = [name for name, ok in zip(parameters.names, usable, strict=True) if ok]
    kept = matching(keep, names, "constrained nuisance parameter")
    apart = [parameters.index(name) for name in kept]
    groups = {
        name: [at for at in members if usable[at] and at not in apart]
        for name, members in parameter_groups(control_fit.model, partition).items()
    }
    return {name: np.array(members) for name, members in groups.items() if members}, apart


def split(record: SLRecord, control_fit: ControlFit, groups: dict[str, Array], kept: list[int]) -> SLRecord:
    """The totals stay. Each group gets the share of m2 that its auxiliary measurements cause."""
    if not groups and not kept:
        return record
    root_precision = np.sqrt(control_fit.prior_precision)
    shifts = (control_fit.response * root_precision[:, None]).T
    to_record = covariance_map(control_fit.covariance, record.m2)
    m2 = {
        name: (to_record @ shifts[:, members]) @ (to_record @ shifts[:, members]).T
        for name, members in groups.items()
    }
    singles = to_record @ shifts[:, kept]
    names = [control_fit.model.parameters.names[at] for at in kept]
    nuisances = tuple(Nuisance(name, shift) for name, shift in zip(names, singles.T, strict=True))
    m2 = {name: matrix for name, matrix in m2.items() if matrix.any()}
    if record.m3 is None:
        return replace(record, partitions=tuple(map(Partition, m2, m2.values())), nuisances=nuisances)

    variances = np.array([np.diag(matrix) for matrix in m2.values()]).reshape(len(m2), len(record.m1))
    rest = np.diag(record.m2) - variances.sum(axis=0) - (singles**2).sum(axis=1)
    variances = np.vstack([variances, np.where(rest > 1e-4 * np.diag(record.m2), rest, 0)])
    thirds = np.zeros(variances.shape)
    for at, name in enumerate(m2):
        members = groups[name]
        sigma = np.linalg.norm(shifts[:, members], axis=1)
        scale = np.where(sigma > 0, sigma, 1.0)
        gradients = np.zeros(control_fit.response.shape)
        gradients[members] = root_precision[members, None] * shifts[:, members].T
        thirds[at] = (
            6
            * variances[at] ** 1.5
            * c_over_sigma_along(control_fit, control_fit.precision.solve(gradients), scale)
        )
    # What no group causes alone goes to the rest, or else to the groups by their weight.
    most = REPAIRED_SKEWNESS * variances**1.5
    thirds = np.clip(thirds, -most, most)
    thirds[-1] = np.clip(record.m3 - thirds.sum(axis=0), -most[-1] / 2, most[-1] / 2)
    weights = variances**2 / np.where(variances.any(axis=0), (variances**2).sum(axis=0), 1)
    thirds = np.clip(thirds + weights * (record.m3 - thirds.sum(axis=0)), -most, most)
    partitions = tuple(map(Partition, m2, m2.values(), thirds))
    return replace(record, m3=thirds.sum(axis=0), partitions=partitions, nuisances=nuisances)


def covariance_map(linear: Array, m2: Array) -> Array:
    """The map A with A·linear·Aᵀ = m2, as far as the rank of `linear` allows: it whitens, and then colours."""

    def scale_and_power(matrix: Array, exponent: float) -> tuple[Array, Array]:
        sigma = np.sqrt(np.maximum(np.diag(matrix), 0))
        scale = np.where(sigma > 0, sigma, 1.0)
        values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
        kept = values > _RANK * max(values.max(), 0)
        return scale, (vectors[:, kept] * values[kept] ** exponent) @ vectors[:, kept].T

    (old, whitening), (new, root) = scale_and_power(linear, -0.5), scale_and_power(m2, 0.5)
    return new[:, None] * (root @ whitening) / old
