"""What no schema can know about a covariance, third moments, and the digits that they are given with."""

from collections.abc import Iterator, Sequence

import numpy as np

from hepsl.errors import listing
from hepsl.formats.digits import rounding_steps
from hepsl.models.arrays import Array
from hepsl.models.simplified.sl_coefficients import SKEWNESS_BOUND
from hepsl.validation.check_result import Finding

_ROUNDING_ASYMMETRY = 1e-3
_NOISE = 1e-8
_ROUNDING_EIGENVALUE = 0.05


def covariance_findings(matrix: Array, bins: Sequence[str], place: str) -> Iterator[Finding]:
    names = np.array(bins)
    variance = np.diag(matrix)
    impossible = (variance < 0) | ((variance == 0) & (matrix != 0).any(axis=1))
    if impossible.any():
        message = f"not positive definite: the variance is negative, or 0 beside covariances, in {listing(names[impossible])}"
        # A variance that was rounded to 0 may have been up to half a step.
        step = rounding_steps(matrix)[matrix != 0].min()
        is_rounded = (variance >= 0).all() and (
            matrix[impossible] ** 2 <= np.maximum(variance, step) * step / 2
        ).all()
        cause = "; rounding may explain it" * bool(is_rounded)
        yield Finding("warning" if is_rounded else "error", "definiteness", place, message + cause)
        return
    scale = np.outer(*[np.sqrt(np.where(variance > 0, variance, 1.0))] * 2)
    asymmetry = np.abs(matrix - matrix.T) / scale
    if asymmetry.max() > 1e-12:
        row, column = divmod(int(np.argmax(asymmetry)), len(bins))
        is_grave = asymmetry.max() > _ROUNDING_ASYMMETRY
        # Two equal numbers can be rounded to neighbouring steps.
        is_rounded = (
            asymmetry.max() < 0.02 and (np.abs(matrix - matrix.T) <= 1.01 * rounding_steps(matrix)).all()
        )
        yield Finding(
            "info" if not is_grave else "warning" if is_rounded else "error",
            "symmetry",
            f"{place}, cell ({bins[row]}, {bins[column]})",
            f"not symmetric{'' if is_grave else ', in its last digits'}: {matrix[row, column]:.10g} here, "
            f"and {matrix[column, row]:.10g} in the mirrored cell",
        )
    correlation = (matrix + matrix.T) / 2 / scale
    np.fill_diagonal(correlation, 1.0)
    values, vectors = np.linalg.eigh(correlation)
    worst = listing(names[np.argsort(-np.abs(vectors[:, 0]))[:4]])
    blur = _rounding_blur(matrix, scale)
    if values[0] < -_NOISE:
        is_slight = -values[0] <= max(_ROUNDING_EIGENVALUE, min(blur, 0.03 * np.sqrt(len(bins))))
        cause = (
            "rounding may explain it, and hepsl repairs it" if is_slight else "rounding does not explain that"
        )
        if not is_slight and -values[0] <= blur and len(bins) > 3:
            is_slight, cause = True, "rounding may explain it, but it is too coarse to be repaired"
        message = f"not positive definite: its correlation has the eigenvalue {values[0]:.2g}, mostly in {worst}; {cause}"
        yield Finding("warning" if is_slight else "error", "definiteness", place, message)
    elif values[0] <= _NOISE:
        yield Finding("info", "definiteness", place, f"singular, mostly in {worst}: it cannot be inverted")
    if blur > max(abs(values[0]), _NOISE) and abs(values[0]) > _NOISE:
        yield Finding(
            "warning",
            "rounding",
            place,
            f"digits are lost to rounding, which blurs the eigenvalues of its correlation by {blur:.1g}, "
            f"while the smallest is {values[0]:.2g}; give more digits",
        )


def skewness_findings(variance: Array, m3: Array, bins: Sequence[str], place: str) -> Iterator[Finding]:
    with np.errstate(divide="ignore", invalid="ignore"):
        skewness = np.where(m3 == 0, 0.0, m3 / np.sqrt(np.abs(variance)) ** 3)
    for at in np.flatnonzero(np.abs(skewness) > SKEWNESS_BOUND * (1 + 1e-6)).tolist():
        message = f"m3 = {m3[at]:.4g} with m2 = {variance[at]:.4g} breaks the skewness bound 8·m2³ ≥ m3²"
        yield Finding("error", "skewness", f"{place}, bin '{bins[at]}'", message)


def _rounding_blur(matrix: Array, scale: Array) -> float:
    """Independent roundings make a random matrix, whose eigenvalues reach twice the norm of a row."""
    steps = rounding_steps(matrix) / scale
    if np.allclose(matrix * 20, np.round(matrix * 20)) and (np.diag(matrix) == 1).all():
        steps = np.maximum(steps, 0.05)
    steps[matrix == 0] = 0
    np.fill_diagonal(steps, 0)
    return 2 * float(np.sqrt((steps**2).sum(axis=1).mean() / 12))
