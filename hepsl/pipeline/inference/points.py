"""The profile likelihood at points that come as an array or a table."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hepsl.diagnostics import note
from hepsl.errors import InputError, listing
from hepsl.formats.atomic import write_file
from hepsl.formats.columns import Columns, column_numbers, given_columns, read_columns
from hepsl.formats.fields import naming
from hepsl.formats.files import open_file
from hepsl.inference.checks import check_bounds
from hepsl.inference.joint_profile import JointProfile
from hepsl.inference.points import ProfileResult, profile_points
from hepsl.models.arrays import Array
from hepsl.pipeline.inference.checks import check_curve, with_findings
from hepsl.writers.signal_points import points_csv


def profile(joint: JointProfile, given: Any, output: str | os.PathLike[str] | None) -> ProfileResult:
    model = joint.model
    points, labels = _points(given, [model.parameters.names[at] for at in joint.pois])
    result = replace(profile_points(joint, points), labels=labels)
    if output is not None:
        write_file(os.fspath(output), points_csv(result))  # type: ignore[arg-type]
    found = check_curve(model, result.t, points[:, 0] < result.best_fit[0])
    return with_findings(result, model, check_bounds(model, {"the best fit": joint.best.x}) + found)


def _points(given: Any, pois: Sequence[str]) -> tuple[Array, Columns]:
    """(N, POIs), and a table's other columns. A cell that is no number becomes NaN."""
    if isinstance(given, str | os.PathLike):
        file = open_file(os.fspath(given))
        with naming(file.name):
            return _by_name(read_columns(file, pois), pois)
    if isinstance(given, Sequence) and given and all(isinstance(row, Mapping) for row in given):
        given = {name: [row.get(name) for row in given] for name in given[0]}
    if isinstance(given, np.ndarray) and given.dtype.names:
        given = {name: given[name] for name in given.dtype.names}
    if hasattr(given, "keys"):
        return _by_name(given_columns(given), pois)
    try:
        array = np.array(np.ma.filled(given, np.nan) if np.ma.is_masked(given) else given, dtype=float)
    except (TypeError, ValueError):
        raise InputError("the points must be numbers, with a row of the same length for each") from None
    if array.ndim < 2 and (len(pois) == 1 or array.size in (0, len(pois))):
        array = array.reshape(-1, len(pois))
    if array.shape[1:] != (len(pois),):
        raise InputError(
            f"the points have the shape {array.shape}, but (points, {len(pois)}) is needed: a row for each, "
            f"with the values of {listing(pois)}"
        )
    return array, {}


def _by_name(columns: Columns, pois: Sequence[str]) -> tuple[Array, Columns]:
    labels = {name: cells for name, cells in columns.items() if name not in pois}
    if lacking := [name for name in pois if name not in columns]:
        raise InputError(f"the points have no column for {listing(lacking)}; theirs are {listing(columns)}")
    if labels:
        note(
            "table_layout",
            f"the columns {listing(labels)} are no parameters of interest, and are kept as labels",
        )
    return np.column_stack([column_numbers(columns[name]) for name in pois]), labels
