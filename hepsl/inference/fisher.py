"""The Fisher information on the parameters of interest, and the combinations of them that it measures."""

from dataclasses import replace

import numpy as np
from scipy.linalg import qr

from hepsl.inference.optimise.minimise import Box
from hepsl.inference.optimise.newton import preconditioner
from hepsl.inference.optimise.objective import Objective
from hepsl.inference.results import Fisher
from hepsl.models.arrays import Array, dense
from hepsl.models.likelihood import Likelihood
from hepsl.models.parameters import ParameterSet

_FLAT = 1e-10
"""With each parameter's own information scaled to 1, an eigenvalue below this is rounding."""
_INVOLVED = 1e-4
"""A parameter with a smaller share in a flat direction is not moved by it."""


def fisher_matrix(model: Likelihood, x: Array) -> Array:
    """The expected information at `x`, with the nuisance parameters profiled. For Gaussian data it is AᵀV⁻¹A."""
    pois = list(model.parameters.pois)
    with np.errstate(all="ignore"):
        local = Objective(model.asimov(x)).local(x)
    slopes = dense(local.jacobian[:, pois])
    weighted = local.weight[:, None] * slopes
    mixed = local.jacobian.T @ weighted
    response = preconditioner(local, Box.of(model).holding(*pois).free).solve(mixed)
    # As a sum of squares, the matrix keeps its flat directions exactly.
    left = slopes - local.jacobian @ response
    diagonal = np.maximum(local.diagonal, 0)
    matrix = left.T @ (local.weight[:, None] * left) + response.T @ (diagonal[:, None] * response)
    return np.nan_to_num(matrix + np.diag(diagonal[pois]), posinf=0, neginf=0)


def fisher_directions(model: Likelihood, best: Array) -> tuple[Fisher, list[int]]:
    """Also the positions of the parameters that take part in a flat direction.

    A prediction's coefficients are put at 0, where only its linear terms count. Other parameters are at `best`.
    """
    pois, matrix = model.parameters.pois, fisher_matrix(model, _standard_model(model, best))
    flat, (values, vectors) = _flat_directions(matrix), np.linalg.eigh(matrix)
    values[: flat.shape[1]] = 0
    vectors *= np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(len(pois))])
    found = Fisher(tuple(np.maximum(values[::-1], 0).tolist()), tuple(map(tuple, vectors.T[::-1].tolist())))
    return found, [poi for poi, row in zip(pois, flat, strict=True) if np.linalg.norm(row) > _INVOLVED]


def without_flat_directions(model: Likelihood) -> Likelihood:
    """With one coefficient of a linear prediction fixed for each flat direction. The best −ln L stays the same.

    A fit would otherwise follow the rounding of the prediction's numbers to huge values.
    """
    parameters, pois = model.parameters, np.array(model.parameters.pois)
    if not model.has_linear_coefficients or len(pois) < 2:
        return model
    flat = _flat_directions(fisher_matrix(model, _standard_model(model, parameters.init)))
    involved = pois[np.linalg.norm(flat, axis=1) > _INVOLVED]
    if not len(involved) or np.isfinite([parameters.lower[involved], parameters.upper[involved]]).any():
        return model
    held = pois[qr(flat.T, pivoting=True)[2][: flat.shape[1]]]
    items = [replace(one, fixed=True) if at in held else one for at, one in enumerate(parameters.items)]
    return model.replace(parameters=ParameterSet(items, [items[at].name for at in pois if at not in held]))


def _standard_model(model: Likelihood, x: Array) -> Array:
    is_coefficient = np.isin(model.parameters.names, model.coefficients)
    return np.where(is_coefficient & ~model.parameters.fixed, 0.0, x)


def _flat_directions(matrix: Array) -> Array:
    """As columns, in units in which each parameter alone has the error 1."""
    own = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0))
    shares, combinations = np.linalg.eigh(matrix / np.outer(own, own))
    return combinations[:, shares < _FLAT]
