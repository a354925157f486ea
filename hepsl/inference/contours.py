"""Lines of equal value, on a grid or through scattered points."""

import numpy as np

from hepsl.models.arrays import Array

Line = list[list[float]]
_FINENESS = 121


def grid_contours(x: Array, y: Array, values: Array, level: float) -> list[Line]:
    """`values[i, j]` belongs to (x[i], y[j]); NaN marks a hole."""
    from contourpy import LineType, contour_generator

    if min(values.shape) < 2:
        return []
    generator = contour_generator(x, y, np.ma.masked_invalid(values.T), line_type=LineType.Separate)
    return [np.asarray(line).tolist() for line in generator.lines(level)]


def scattered_contours(points: Array, values: Array, level: float) -> list[Line]:
    """Linear between neighbouring points, and nothing outside them. No lines if the points span no area."""
    from scipy.interpolate import LinearNDInterpolator
    from scipy.spatial import QhullError

    known = np.isfinite(values)
    if known.sum() < 3 or not np.ptp(points[known], axis=0).all():
        return []
    try:
        surface = LinearNDInterpolator(points[known], values[known], rescale=True)
    except QhullError:
        return []
    x, y = (np.linspace(column.min(), column.max(), _FINENESS) for column in points[known].T)
    return grid_contours(x, y, surface(*np.meshgrid(x, y, indexing="ij")), level)
