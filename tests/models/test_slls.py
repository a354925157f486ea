import numpy as np
import pytest

import hepsl
from hepsl.inference.profile import Profile
from hepsl.readers.own_formats.records import read_slls
from tests.workspaces import model_of


def figure_1(yields="linear", profiling="iterate"):
    background = {"name": "b", "yields": [1.0], "impacts": {"parameter": ["np"], "bin": [0], "value": [0.25]}}
    return read_slls(
        {
            "format": "hepsl.slls",
            "version": 1,
            "yields": yields,
            "profiling": profiling,
            "pois": ["s"],
            "parameters": [
                {"name": "s", "value": 1, "bounds": [0, 10]},
                {"name": "np", "value": 0, "aux": 0, "sigma": 1},
            ],
            "channels": [
                {
                    "name": "c",
                    "observed": [2],
                    "samples": [{"name": "s", "yields": [1], "scale": ["s"]}, background],
                }
            ],
        }
    )


def closed_form(s, n=2, variance=0.25**2):
    """Eqs. 8 and 9, with the constraint's term that Eq. 9 leaves out."""
    b = (np.sqrt((s + 1 - variance) ** 2 + 4 * variance * n) - (s - 1 + variance)) / 2
    return b, 2 * (s + b - n - n * np.log((s + b) / n)) + (b - 1) ** 2 / variance


def test_figure_1_matches_the_closed_form():
    s = np.linspace(0, 6, 7)
    b, t = closed_form(s)
    np.testing.assert_allclose(hepsl.scan(figure_1(), s).t, t, atol=1e-9)
    np.testing.assert_allclose([1 + 0.25 * Profile(figure_1()).at(value).x[1] for value in s], b, atol=1e-8)


def test_one_step_is_equations_3_to_6():
    for s in (0.0, 3.0):
        q, p = (s + 1 - 2) * 0.25 / (s + 1), 2 * (0.25 / (s + 1)) ** 2
        theta = -q / (1 + p)
        mean = s + np.exp(0.25 * theta)
        expected = 2 * (mean - 2 - 2 * np.log(mean / 2)) + theta**2
        assert hepsl.scan(figure_1("exponential", "one-step"), [s]).t[0] == pytest.approx(expected, abs=1e-9)


def test_a_linear_model_is_kept_exactly():
    from tests.workspaces import histosys, sample, signal, workspace

    full = model_of(
        workspace(SR=([12, 3], signal([4, 2]), sample("b", [10, 2], histosys("a", [8, 2.5], [12, 1.5]))))
    )
    record = hepsl.convert(full, "slls")
    assert set(record.parameters.names) == {"mu", "a"}
    np.testing.assert_allclose(hepsl.scan(record, [0, 1, 3]).t, hepsl.scan(full, [0, 1, 3]).t, atol=1e-8)
