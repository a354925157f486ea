"""A record's background with its samples merged, and at most one constrained parameter for each bin.

A linear Gaussian model does not notice a rotation of its nuisance parameters, so that much is exact. What is not
linear becomes one exponential in each bin.
"""

from dataclasses import dataclass

import numpy as np

from hepsl.converters.records.flatten import FlatRecord
from hepsl.models.arrays import Array
from hepsl.models.parameters import Parameter
from hepsl.models.spec import Channel

_NEGLIGIBLE = 1e-6
"""A direction that moves no bin by this share of its uncertainty."""


@dataclass(frozen=True, eq=False)
class CompressedBackground:
    """With unit normals z, δ = z − start, and the free parameters f:

    background = yields + slopes·δ + sizes·(exp(exponents·δ) − 1 − exponents·δ) + free_slopes·(f − their start)
    """

    channels: tuple[Channel, ...]
    """Without samples."""
    yields: Array
    start: Array
    slopes: Array
    sizes: Array
    exponents: Array
    free: tuple[Parameter, ...]
    free_slopes: Array
    rotation: Array
    """(constrained parameters of the source, z): the steps that z stands for, in units of their constraints."""

    @classmethod
    def linear(cls, flat: FlatRecord) -> "CompressedBackground":
        background, (constrained, widths, pulls) = flat.components[0], constraints_of(flat)
        shifts = background.slopes[:, constrained] * widths
        rotation = principal_directions(shifts)
        slopes = shifts @ rotation
        free = ~constrained & background.slopes.any(axis=0)
        return cls(
            flat.channels,
            background.yields,
            pulls @ rotation,
            slopes,
            np.zeros(len(slopes)),
            np.zeros(slopes.shape),
            tuple(p for p, kept in zip(flat.nuisances, free, strict=True) if kept),
            background.slopes[:, free],
            rotation,
        )

    def signal(self, flat: FlatRecord, component: int) -> tuple[Array, Array, Array]:
        """A signal of a model with this background: its yields at z = 0, its shifts for each z, and those for
        each of the model's constrained parameters that z does not account for."""
        constrained, widths, pulls = constraints_of(flat)
        background, shifts = (flat.components[at].slopes[:, constrained] * widths for at in (0, component))
        # The model may have other parameters than the background had, so z is found by what it does to the bins.
        variance = (self.slopes**2).sum(axis=1, keepdims=True)
        left, _, right = np.linalg.svd(
            background.T @ (self.slopes / np.where(variance > 0, variance, 1)), full_matrices=False
        )
        rotation = left @ right
        shared = shifts @ rotation
        return flat.components[component].yields - shifts @ pulls, shared, shifts - shared @ rotation.T


def constraints_of(flat: FlatRecord) -> tuple[Array, Array, Array]:
    """Which nuisance parameters have a constraint; and the widths and pulls of those."""
    held = [(p.init, p.constraint) for p in flat.nuisances if p.constraint]
    return (
        np.array([p.constraint is not None for p in flat.nuisances], dtype=bool),
        np.array([constraint.width for _, constraint in held]),
        np.array([(value - constraint.aux) / constraint.width for value, constraint in held]),
    )


def principal_directions(shifts: Array) -> Array:
    """For shifts of shape (bins, unit normals): the fewest orthonormal combinations that do all that those do."""
    sigma = np.linalg.norm(shifts, axis=1, keepdims=True)
    if not sigma.any():
        return np.zeros((shifts.shape[1], 0))
    _, sizes, directions = np.linalg.svd(shifts / np.where(sigma > 0, sigma, 1), full_matrices=False)
    directions = directions[sizes > _NEGLIGIBLE]
    # The signs are the linear algebra library's choice, and should not show in a file.
    largest = directions[np.arange(len(directions)), np.abs(directions).argmax(axis=1)]
    return directions.T * np.sign(largest)
