import numpy as np
import pytest
from scipy.optimize import brentq

import hepsl
from tests.workspaces import histosys, sample, signal, workspace, written


@pytest.fixture
def record(tmp_path):
    document = workspace(
        SR=(
            [130, 60, 33],
            signal([20, 20, 20]),
            sample("b", [100, 40, 10], histosys("x", [95, 38, 9], [105, 42, 11])),
        )
    )
    return hepsl.convert(written(tmp_path, document), "slls")


def test_reparametrising_only_relabels_the_axis(record):
    c = np.array([-1.0, 0.0, 0.7, 2.0])
    eft = hepsl.load(record, reparametrise="mu=1+0.5*c+0.25*c^2")
    np.testing.assert_allclose(
        hepsl.scan(eft, c).t, hepsl.scan(record, 1 + 0.5 * c + 0.25 * c**2).t, atol=1e-7
    )


def test_the_deeper_of_two_valleys_is_found(tmp_path):
    # The first bin alone is as happy at c = 1 as at c = −9; the second wants −9.
    (tmp_path / "eft.csv").write_text("bin,linear,quadratic\nSR[0],80,10\nSR[1],-1,0\n")
    path = written(tmp_path, workspace(SR=([1090, 109], sample("b", [1000, 100]))))
    model = hepsl.load(path, term={"c": f"{tmp_path}/eft.csv:linear", "c^2": f"{tmp_path}/eft.csv:quadratic"})
    assert hepsl.fit(model).pois[0].value == pytest.approx(-9, abs=1e-5)


def test_a_plane_of_a_linear_gaussian_model_is_an_ellipse(run, tmp_path):
    samples = [
        {"name": "a", "yields": [1, 1], "scale": ["a"]},
        {"name": "b", "yields": [0, 2], "scale": ["b"]},
    ]
    document = {
        "format": "hepsl.slls",
        "version": 1,
        "yields": "linear",
        "profiling": "iterate",
        "pois": ["a", "b"],
        "parameters": [{"name": "a", "value": 0}, {"name": "b", "value": 0}],
        "channels": [{"name": "c", "observed": [1, 3], "covariance": [[1, 0], [0, 1]], "samples": samples}],
    }
    path, design = written(tmp_path, document), np.array([[1, 0], [1, 2]])
    np.testing.assert_allclose(
        run("fit", path, "--json").json["covariance"], np.linalg.inv(design.T @ design), atol=1e-7
    )
    plane = run(
        "scan", path, "--mu", "-2:4:25", "--nu", "-2:4:25", "--json", "--plot", tmp_path / "p.png"
    ).json
    assert plane["best_fit"] == pytest.approx([1, 1])
    for name, level in (("68%", 2.296), ("95%", 5.991)):
        (line,) = plane["contours"][name]
        np.testing.assert_allclose((((np.array(line) - 1) @ design.T) ** 2).sum(axis=1), level, rtol=0.03)
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    assert run("scan", path, "--poi", "b", "--mu", "2", "--json").json["t"] == pytest.approx([2.0])


def test_formulas_survive_in_a_record(record, tmp_path):
    eft = hepsl.load(record, reparametrise="mu=1+a+b^2+a*b")
    hepsl.save(hepsl.convert(eft, "slls"), tmp_path / "eft.yaml")
    again = hepsl.load(tmp_path / "eft.yaml")
    x = again.parameters.init + 0.3
    assert again.twice_nll(x) == eft.twice_nll(x)


def test_impacts_of_a_gaussian_measurement(run, tmp_path):
    from tests.workspaces import sl_record

    nuisances = [{"name": "large", "background": [3.0]}, {"name": "small", "background": [-1.0]}]
    path = written(tmp_path, sl_record(2, 0, 10, 5, nuisances=nuisances, statistical_covariance=[[1]]))
    ranked = run("impacts", path, "--json", "--plot", tmp_path / "i.svg").json["impacts"]
    assert [(one["name"], one["impact"]) for one in ranked] == [
        ("large", pytest.approx(-1.5)),
        ("small", pytest.approx(0.5)),
    ]


def test_a_best_fit_at_the_vertex_of_a_quadratic_has_an_interval(tmp_path):
    path = written(tmp_path, workspace(SR=([90], signal([10]), sample("b", [100]))))
    model = hepsl.convert(path, "slls", reparametrise="mu=(c-0.3)^2")
    half_width = brentq(lambda d: 2 * (10 * d * d - 90 * np.log(1 + d * d / 10)) - 1, 0, 5)
    assert hepsl.fit(model).to_dict()["pois"][0]["interval"] == pytest.approx(
        [0.3 - half_width, 0.3 + half_width], abs=1e-4
    )
