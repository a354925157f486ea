"""SHIM: import from hepsl.inference.checks."""

from typing import Any

from hepsl.inference.checks import check_bounds, check_counts

bound_notes = check_bounds


def low_count_warning(*arguments: Any) -> str | None:
    return next((one.text for one in check_counts(*arguments)), None)
