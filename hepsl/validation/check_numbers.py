"""What no schema can know about a covariance, third moments, and the digits that they are given with."""

from collections.abc import Iterator, Sequence

import numpy as np

from hepsl.errors import listing
from hepsl.models.arrays import Array
from hepsl.models.simplified.sl_coefficients import SKEWNESS_BOUND
from hepsl.validation.check_result import Finding

_ROUNDING_ASYMMETRY = 1e-3
_NOISE = 1e-8
_ROUNDING_EIGENVALUE = 0.05
_MOST_DIGITS = 12


def covariance_findings(matrix: Array, bins: Sequence[str], place: str) -> Iterator[Finding]:
    names = np.array(bins)
    variance = np.diag(matrix)
    impossible = (variance < 0) | ((variance == 0) & (matrix != 0).any(axis=1))
    if impossible.any():
        message = f"not positive definite: the variance is negative, or 0 beside covariances, in {listing(names[impossible])}"
        yield Finding("error", "definiteness", place, message)
        return
    scale = np.outer(*[np.sqrt(np.where(variance > 0, variance, 1.0))] * 2)
    asymmetry = np.abs(matrix - matrix.T) / scale
    if asymmetry.max() > 1e-12:
        row, column = divmod(int(np.argmax(asymmetry)), len(bins))
        is_grave = asymmetry.max() > _ROUNDING_ASYMMETRY
        yield Finding(
            "error" if is_grave else "info",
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


def last_digits(numbers: Array) -> Array:
    """The unit of each number's last significant digit, or 0 for a zero."""
    magnitudes = np.abs(numbers)
    safe = np.where(magnitudes > 0, magnitudes, 1.0)
    leading = 10.0 ** np.floor(np.log10(safe) + 1e-13)
    units = leading * 10.0**-_MOST_DIGITS
    for digits in reversed(range(_MOST_DIGITS)):
        unit = leading * 10.0**-digits
        units = np.where(np.abs(safe - np.round(safe / unit) * unit) <= 1e-14 * safe, unit, units)
    return np.where(magnitudes > 0, units, 0.0)


def rounding_steps(numbers: Array) -> Array:
    """To what each was rounded, if all have as many decimals or as many digits: 0.5 among 0.47s is 0.50."""
    units = last_digits(numbers)
    given = units > 0
    if not given.any():
        return units
    leading = 10.0 ** np.floor(np.log10(np.where(given, np.abs(numbers), 1.0)))
    by_digits = leading * (units[given] / leading[given]).min()
    return np.maximum(units[given].min(), np.where(given, by_digits, 0.0))


def _rounding_blur(matrix: Array, scale: Array) -> float:
    """Independent roundings make a random matrix, whose eigenvalues reach twice the norm of a row."""
    steps = rounding_steps(matrix) / scale
    if np.allclose(matrix * 20, np.round(matrix * 20)) and (np.diag(matrix) == 1).all():
        steps = np.maximum(steps, 0.05)
    steps[matrix == 0] = 0
    np.fill_diagonal(steps, 0)
    return 2 * float(np.sqrt((steps**2).sum(axis=1).mean() / 12))
