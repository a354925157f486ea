import numpy as np
import pytest
from scipy.stats import norm

from hepsl.validation.grid_result import GridResult


def answers(z, limit):
    expected = norm.sf(z + 0.25 * np.arange(4, -1, -1)).tolist()
    return {"cls": {"observed": norm.sf(z), "expected": expected}, "limit": {"observed": limit}}


def point(x, y, error=0.0):
    """CLs is 0.05 where x + y is 5.5, and its median where x + y is 6.5."""
    z = norm.isf(0.05) + (5.5 - x - y) / 2
    sides = {"full": answers(z, 2.0), "sl": None if error is None else answers(z, 2 * (1 + error))}
    errors = {"sl": "refused"} if error is None else {}
    return {"name": f"{x}_{y}", "values": [x, 7, y], "errors": errors, **sides}


def grid(points):
    return GridResult.of(["x", "fixed", "y"], points, ["full", "sl"], 0, [])


def test_contours_lie_where_cls_is_five_percent():
    found = grid([point(x, y) for x in range(6) for y in range(6)])
    assert found.to_dict()["contour_axes"] == ["x", "y"] and not found.notes
    for kind, total in (("observed", 5.5), ("expected", 6.5)):
        assert np.vstack(found.contours["full"][kind]).sum(axis=1) == pytest.approx(total, abs=1e-3)


def test_the_summary_of_a_line_of_points():
    found = grid([point(x, 0, error) for x, error in ((1, 0.01), (5, -0.08), (6, 0.03), (2, None))])
    assert found.errors("sl") == pytest.approx([0.01, -0.08, 0.03, None])
    assert found.summary().rows == [["full", 4, 3, "", ""], ["SL", 3, 2, "3.00%", "8.00%"]]
    assert found.tables()[1].rows == [["2_0", "sl", "refused"]] and found.to_dict()["failed"] == ["2_0"]
    assert not found.contours and "exactly two numbers" in found.notes[0]
