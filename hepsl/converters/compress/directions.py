"""A linear Gaussian model does not notice a rotation of its nuisance parameters, so one for each bin is enough."""

from collections.abc import Container

import numpy as np

from hepsl.converters.compress.thresholds import MIN_SINGULAR_VALUE, NORMAL_RANGE
from hepsl.models.arrays import Array
from hepsl.models.parameters import Constraint, Parameter
from hepsl.models.signal import unused_name


def principal_directions(shifts: Array, least: float | None = None) -> Array:
    """The principal components of `shifts`, which is (bins, unit normals), as orthonormal columns.

    One whose shifts add up in quadrature to under `least` is left out.
    """
    if not shifts.any():
        return np.zeros((shifts.shape[1], 0))
    if least is None:
        sigma = np.linalg.norm(shifts, axis=1, keepdims=True)
        shifts, least = shifts / np.where(sigma > 0, sigma, 1), MIN_SINGULAR_VALUE
    _, sizes, directions = np.linalg.svd(shifts, full_matrices=False)
    directions = directions[sizes > least]
    # The signs are the linear algebra library's choice, and should not show in a file.
    largest = directions[np.arange(len(directions)), np.abs(directions).argmax(axis=1)]
    return directions.T * np.sign(largest)


def unit_normals(stem: str, starts: Array, taken: Container[str]) -> list[Parameter]:
    """Unit Gaussian parameters `stem`_0, `stem`_1, … that start at `starts`, and avoid the names `taken`."""
    return [
        Parameter(
            unused_name(f"{stem}_{at}", taken),
            z,
            min(z, 0) - NORMAL_RANGE,
            max(z, 0) + NORMAL_RANGE,
            constraint=Constraint(),
        )
        for at, z in enumerate(starts.tolist())
    ]
