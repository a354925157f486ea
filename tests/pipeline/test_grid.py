import csv
import json
import os
from signal import SIGKILL

import numpy as np
import pytest
import yaml

import hepsl
from hepsl.pipeline.grid.points import PointStore
from tests.workspaces import normsys, pyhf_cls, sample, signal, workspace, written


@pytest.fixture(scope="module")
def serial(example, tmp_path_factory):
    folder = tmp_path_factory.mktemp("grid")
    hepsl.grid(example / "workspace.json", folder, patchset=example / "patchset.json", workers=1)
    return folder


def points(folder):
    return json.loads((folder / "grid.json").read_text())["points"]


def test_points_agree_with_pyhf_and_with_the_csv(serial, example):
    rows = list(csv.DictReader((serial / "grid.csv").read_text().splitlines()))
    assert len(rows) == 12
    for point, row in list(zip(points(serial), rows, strict=True))[5::7]:
        patched = hepsl.load(
            example / "workspace.json", patchset=example / "patchset.json", patch=point["name"]
        ).workspace
        observed, expected = pyhf_cls(patched, 1)
        assert [point["full"]["cls"]["observed"], *point["full"]["cls"]["expected"]] == pytest.approx(
            [observed, *expected], rel=5e-3
        )
        assert pyhf_cls(patched, point["full"]["limit"]["observed"])[0] == pytest.approx(0.05, rel=5e-3)
        for form in ("sl", "slls"):
            assert float(row[f"{form}_limit_observed"]) == pytest.approx(
                point["full"]["limit"]["observed"], rel=0.03
            )


def test_contours_part_excluded_from_allowed_points(serial):
    from hepdata_validator.full_submission_validator import FullSubmissionValidator

    grid = json.loads((serial / "grid.json").read_text())
    assert set(grid["contours"]) == {"full", "sl", "slls"}
    line = np.array(grid["contours"]["full"]["observed"][0])
    edge = line[np.argmin(line[:, 1]), 0]
    assert all(
        (p["full"]["cls"]["observed"] < 0.05) == (p["values"][0] < edge)
        for p in grid["points"]
        if p["values"][1] == 0
    )
    assert FullSubmissionValidator().validate(directory=str(serial / "hepdata"))
    table = yaml.safe_load((serial / "hepdata/signal_grid.yaml").read_text())
    assert [axis["header"]["name"] for axis in table["independent_variables"]][-1] == "Patch"
    assert table["dependent_variables"][0]["header"]["name"] == "Observed CLs (full model)"
    assert "Exclusion contours" in (serial / "report.html").read_text()


def test_a_bad_point_stops_nothing_and_a_run_resumes(run, serial, example, tmp_path):
    patchset = json.loads((example / "patchset.json").read_text())
    patchset["patches"][2]["patch"][0]["path"] = "/channels/99/samples/0"
    patchset["patches"][2]["metadata"]["name"] = "=bad()"
    out = tmp_path / "out"
    arguments = ["grid", example / "workspace.json", "-o", out, "--json", "--patchset"]
    result = run(*arguments, written(tmp_path, patchset), status=1).json
    assert (
        result["failed"] == ["=bad()"] and sum(point["full"] is not None for point in result["points"]) == 11
    )
    assert "\n'=bad()," in (out / "grid.csv").read_text()
    next((out / "points").iterdir()).write_text("{cut short")
    assert "10 points were finished already" in run(*arguments, example / "patchset.json").stderr
    assert points(out) == points(serial)


def test_dask_with_a_worker_killed_gives_the_serial_result(serial, example, tmp_path):
    from distributed import Client, LocalCluster, WorkerPlugin

    mark = tmp_path / "killed"

    class DieOnce(WorkerPlugin):
        def transition(self, key, start, finish, **_):
            if finish == "executing" and not mark.exists():
                mark.touch()
                os.kill(os.getpid(), SIGKILL)

    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        client.register_plugin(DieOnce())
        hepsl.grid(
            example / "workspace.json",
            tmp_path / "grid",
            patchset=example / "patchset.json",
            scheduler=cluster.scheduler_address,
        )
    assert mark.exists()
    assert (tmp_path / "grid/grid.json").read_bytes() == (serial / "grid.json").read_bytes()


def test_a_signal_that_the_sl_refuses_is_no_failure(run, example, tmp_path):
    patchset = json.loads((example / "patchset.json").read_text())
    patchset["patches"] = patchset["patches"][:3]
    in_control = patchset["patches"][1]["patch"][0]["value"]
    in_control["data"] = [3000.0]
    in_control["modifiers"] = [one for one in in_control["modifiers"] if one["type"] == "normfactor"]
    arguments = ["--patchset", written(tmp_path, patchset), "--forms", "sl", "-o", tmp_path / "out", "--json"]
    result = run("grid", example / "workspace.json", *arguments).json
    point = result["points"][1]
    assert (
        not result["failed"]
        and point["full"]
        and point["sl"] is None
        and "use the SLLS" in point["refused"]["sl"]
    )
    assert all(
        "use the SLLS" in (tmp_path / "out" / name).read_text() for name in ("grid.csv", "report.html")
    )


class TestResuming:
    BACKGROUND = workspace(SR=([12, 7], sample("b", [10.0, 8.0], normsys("x", 0.8, 1.2))))

    @pytest.fixture
    def again(self, tmp_path):
        """Runs a grid of two points in one folder. Gives it, and the codes that explain what was computed again."""

        def again(background=self.BACKGROUND, second=(2.0, 5.0), **options):
            patches = [
                {
                    "metadata": {"name": name, "values": [at]},
                    "patch": [{"op": "add", "path": "/channels/0/samples/0", "value": signal(yields)}],
                }
                for at, (name, yields) in enumerate({"first": (4.0, 3.0), "second": second}.items())
            ]
            patchset = {"metadata": {"labels": ["m"], "digests": {}}, "patches": patches, "version": "1.0.0"}
            options = {"forms": "slls", "workers": 1, "patchset": patchset, **options}
            result = hepsl.grid(background, tmp_path, **options)
            return result, {
                one.code for one in result.diagnostics if one.code.startswith(("grid_other", "grid_point"))
            }

        assert again()[1] == set()
        return again

    def test_an_unchanged_grid_computes_nothing(self, again, monkeypatch):
        monkeypatch.setattr(PointStore, "keep", None)
        result, why = again()
        assert (result.resumed, why) == (2, set())

    def test_other_code_under_the_same_version(self, again, monkeypatch, tmp_path):
        published = (tmp_path / "grid.json").read_bytes()
        monkeypatch.setattr(f"{PointStore.__module__}.code_digest", lambda: "other")
        result, why = again()
        assert (result.resumed, why) == (0, {"grid_other_code"})
        assert (tmp_path / "grid.json").read_bytes() == published
        assert again()[1] == set()

    def test_an_earlier_releases_points_are_of_other_code(self, again, tmp_path):
        for path in (tmp_path / "points").iterdir():
            point = json.loads(path.read_text())
            del point["made_with"]
            path.write_text(json.dumps({**point, "records_sha256": "0"}))
        result, why = again()
        assert (result.resumed, why) == (0, {"grid_other_code"})

    @pytest.mark.parametrize(
        ("change", "resumed", "codes"),
        [
            ({"seed": 5}, 0, {"grid_other_options"}),
            (
                {"background": {**BACKGROUND, "observations": [{"name": "SR", "data": [9, 7]}]}},
                0,
                {"grid_other_workspace"},
            ),
            ({"forms": "sl"}, 2, {"grid_other_records"}),
            ({"second": (3.0, 5.0)}, 1, {"grid_other_patch"}),
        ],
    )
    def test_the_cause_is_named(self, again, change, resumed, codes):
        result, why = again(**change)
        assert (result.resumed, why) == (resumed, codes)

    def test_a_damaged_point(self, again, tmp_path):
        next((tmp_path / "points").iterdir()).write_text("[]")
        result, why = again()
        assert (result.resumed, why) == (1, {"grid_point_damaged"})
