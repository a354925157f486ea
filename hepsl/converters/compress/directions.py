"""A linear Gaussian model does not notice a rotation of its nuisance parameters, so one for each bin is enough."""

from collections.abc import Container

import numpy as np

from hepsl.models.added_signal import unused_name
from hepsl.models.arrays import Array
from hepsl.models.parameters import Constraint, Parameter

_NEGLIGIBLE = 1e-6
_REACH = 8.0


def principal_directions(shifts: Array, least: float | None = None) -> Array:
    """For shifts of shape (bins, unit normals): the fewest orthonormal combinations that do all that those do.

    One whose shifts add up in quadrature to under `least` is left out.
    """
    if not shifts.any():
        return np.zeros((shifts.shape[1], 0))
    if least is None:
        sigma = np.linalg.norm(shifts, axis=1, keepdims=True)
        shifts, least = shifts / np.where(sigma > 0, sigma, 1), _NEGLIGIBLE
    _, sizes, directions = np.linalg.svd(shifts, full_matrices=False)
    directions = directions[sizes > least]
    # The signs are the linear algebra library's choice, and should not show in a file.
    largest = directions[np.arange(len(directions)), np.abs(directions).argmax(axis=1)]
    return directions.T * np.sign(largest)


def unit_normals(stem: str, starts: Array, taken: Container[str]) -> list[Parameter]:
    return [
        Parameter(
            unused_name(f"{stem}_{at}", taken),
            z,
            min(z, 0) - _REACH,
            max(z, 0) + _REACH,
            constraint=Constraint(),
        )
        for at, z in enumerate(starts.tolist())
    ]
