import csv
import gzip
import io
import itertools
import tracemalloc

import numpy as np
import pytest

import hepsl
from hepsl.formats.documents import digest
from hepsl.inference.signals.background import FittedBackground
from hepsl.pipeline.grid import run as grid
from hepsl.progress import reporting_progress
from tests.workspaces import modifier, normsys, pyhf_cls, sample, signal, sl_record, workspace, written

SIGNALS = np.array([[0.5, 4.0, 2.5], [0.0, 9.0, 0.5], [3.0, 1.0, 6.0]])
BINS = ["CR", "SR[0]", "SR[1]"]


def document(yields=(1.0, 1.0, 1.0)):
    norm = modifier("k", "normfactor")
    return workspace(
        CR=([110], sample("top", [100.0], norm), signal([yields[0]])),
        SR=([14, 3], sample("top", [10.0, 4.0], norm, normsys("theory", 0.8, 1.3)), signal(list(yields[1:]))),
    )


@pytest.fixture
def source(tmp_path):
    return written(tmp_path, document())


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_cls_is_pyhfs_with_the_signal_in_the_workspace(source):
    found = hepsl.cls_batch(source, SIGNALS, mu=1.2)
    assert hepsl.load(source).bins == tuple(BINS)
    for row, yields in enumerate(SIGNALS.tolist()):
        observed, expected = pyhf_cls(document(yields), 1.2)
        np.testing.assert_allclose(
            [found.observed[row], *found.expected[row]], [observed, *expected], rtol=2e-3
        )


@pytest.mark.parametrize(
    ("form", "uncertainty"), [("full", None), ("full", 0.2), ("sl", None), ("sl", 0.2), ("slls", 0.2)]
)
def test_every_form_gives_what_it_gives_for_one_signal(source, tmp_path, form, uncertainty):
    model = hepsl.load(source) if form == "full" else hepsl.convert(source, form)
    table = dict(zip(BINS, SIGNALS.T, strict=True))
    cls = hepsl.cls_batch(model, table, signal_uncertainty=uncertainty)
    limits = hepsl.limit_batch(model, table, cl=0.9, signal_uncertainty=uncertainty)
    np.testing.assert_allclose(limits.nll, cls.nll)
    for row in (0, 1):
        path = tmp_path / "signal.csv"
        path.write_text("bin,signal\n" + "".join(f"{name},{table[name][row]}\n" for name in BINS))
        one = hepsl.load(model, signal=path, signal_uncertainty=uncertainty)
        direct = hepsl.cls(model, signal=path, signal_uncertainty=uncertainty)
        assert direct.observed == pytest.approx(hepsl.cls(one).observed, rel=1e-5)
        for many, alone in ((cls, hepsl.cls(one)), (limits, hepsl.limit(one, 0.9))):
            np.testing.assert_allclose(
                [many.observed[row], *many.expected[row]], [alone.observed, *alone.expected], rtol=3e-4
            )


@pytest.mark.parametrize(
    "content",
    [
        b"m,SR[1],CR,SR[0]\n100,2.5,0.5,4\n200,0.5,0,9\n",
        b"\xef\xbb\xbfA scan\r\n\r\nm;SR[1];CR[0];sr[0];\r\n100;2,5;0,5;4;\r\n;;;\r\n200;0,5;0;9;\r\n",
        "m\tSR[1]\tCR\tSR[0]\n100\t2.5\t0.5\t4\n200\t0.5\t0\t9\n".encode("utf-16"),
        gzip.compress(b"# m SR[1] CR SR[0]\n 100  2.5e0 0.5 4\n# next\n200 0.5 0 9"),
    ],
    ids=["plain", "spreadsheet", "utf-16", "savetxt"],
)
def test_tables_as_people_save_them(source, tmp_path, content):
    (tmp_path / "points").write_bytes(content)
    found = hepsl.cls_batch(source, tmp_path / "points")
    assert found.labels == {"m": ["100", "200"]}
    np.testing.assert_allclose(found.observed, hepsl.cls_batch(source, SIGNALS[:2].tolist()).observed)


def test_the_command_keeps_labels_and_marks_bad_rows(run, source, tmp_path):
    points, output = tmp_path / "points.csv", tmp_path / "limits.csv"
    points.write_text('status,SR[0],SR[1]\n=cmd,4,2.5\n-3,four,1\nc,1\nd,0,0\ne,"1,234",1\nf,9,0.5\n')
    outcome = run("limit-batch", source, "--signals", points, "-o", output, "--json")
    rows = rows_of(output.read_text())
    assert [row["status"] for row in rows] == ["ok", "bad input", "bad input", "no signal", "bad input", "ok"]
    assert [row["input_status"] for row in rows[:2]] == ["'=cmd", "-3"]
    assert "line 3: 'four' in 'SR[0]'" in rows[1]["message"] and "--decimal" in rows[4]["message"]
    assert rows[1]["observed"] == "" and outcome.json["expected"][1] == [None] * 5
    assert "3 of 6 points" in outcome.stderr and "no signal for CR" in outcome.stderr
    wanted = hepsl.limit(written(tmp_path, document([0, 9, 0.5]), "one.json"))
    assert float(rows[5]["observed"]) == pytest.approx(wanted.observed, rel=2e-4)
    assert float(rows[5]["expected_plus1"]) == pytest.approx(wanted.expected[3], rel=2e-4)
    assert len(rows_of(run("cls-batch", source, "--signals", points).stdout)) == 6
    assert "overwrite" in run("cls-batch", source, "--signals", points, "-o", points, status=2).stderr


@pytest.mark.parametrize(
    ("signals", "options", "message"),
    [
        (np.ones((4, 2)), {}, r"\(points, 3\)"),
        ([1.0, 2, 3], {}, r"\(points, 3\)"),
        ([[1, 2, 3], [1]], {}, "same length"),
        ({"SR[0]": [1], "SR1": [2]}, {}, r"no column for SR\[1\].*SR1"),
        ({"SR[0]": [1], "SR[1]": [2, 3]}, {}, "one value for each point"),
        ([{"CR": 1, "CR[0]": 1, "SR[0]": 1, "SR[1]": 1}], {}, "more than one column"),
        (SIGNALS, {"signal": "signal.csv"}, "does not apply"),
        (SIGNALS, {"toys": 100}, "unknown option"),
        (SIGNALS, {"mu": -1}, "0 or more"),
        ("absent.csv", {}, "no such file"),
    ],
)
def test_bad_input_is_refused(source, signals, options, message):
    with pytest.raises(hepsl.InputError, match=message):
        hepsl.cls_batch(source, signals, **options)


def test_workers_change_no_bit_and_progress_is_reported(tmp_path):
    record = written(tmp_path, sl_record([1, 1], [10, 3], np.diag([4, 1.0]), [12, 2]))
    signals, seen = np.random.default_rng(1).uniform(0, 9, (9000, 2)), []
    with reporting_progress(lambda _, done, total: seen.append((done, total))):
        one = hepsl.cls_batch(record, signals)
    assert seen[0] == (0, 9000) and seen[-1] == (9000, 9000) and 0 < seen[1][0] < 9000
    assert hepsl.cls_batch(record, signals, workers=2).to_dict() == one.to_dict()
    assert len(hepsl.limit_batch(record, [])) == 0


@pytest.mark.slow
def test_a_cluster_gives_the_same(source):
    from distributed import LocalCluster

    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        found = hepsl.limit_batch(source, SIGNALS, scheduler=cluster.scheduler_address)
    assert found.to_dict() == hepsl.limit_batch(source, SIGNALS).to_dict()


@pytest.mark.slow
def test_memory_grows_only_by_the_results(tmp_path, monkeypatch):
    size = 30
    record = hepsl.load(written(tmp_path, sl_record([1] * size, [10] * size, np.eye(size), [9] * size)))
    monkeypatch.setattr(FittedBackground, "chunk", 100)

    def peak(points):
        path = tmp_path / "points.csv"
        path.write_text(",".join(record.bins) + "\n" + (",".join(["0.123456"] * size) + "\n") * points)
        tracemalloc.start()
        hepsl.cls_batch(record, path)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    peak(1)
    # A point's results are 14 numbers, held twice as they are joined. Its yields would be 30 more.
    assert peak(1200) - peak(200) < 1000 * 8 * 32


@pytest.mark.slow
def test_a_published_grid_point_by_point(data):
    folder = data / "grids/staus"
    background = hepsl.load(folder / "BkgOnly.json.gz")
    signals = np.random.default_rng(2).uniform(0, 1, (40, 5)) ** 2 * [2, 2, 15, 15, 10]
    found, batch = hepsl.limit_batch(background, signals), FittedBackground(background)
    np.testing.assert_allclose(found.observed, [batch.one(s).observed_limit() for s in signals], rtol=3e-4)


@pytest.mark.parametrize("options", [{"blind": "*"}, {"luminosity": 3}, {"fix": "theory=1"}], ids=str)
def test_edits_of_the_model_act_as_on_one_signal(source, tmp_path, options):
    found = hepsl.cls_batch(source, SIGNALS, **options)
    one = hepsl.cls(written(tmp_path, document(SIGNALS[0].tolist()), "one.json"), **options)
    assert found.observed[0] == pytest.approx(one.observed, rel=3e-4)
    assert found.blinded == one.blinded and ("asimov" in found.columns()) == bool(one.blinded)


def test_few_events_are_warned_of(tmp_path):
    found = hepsl.limit_batch(written(tmp_path, sl_record(1, 0.3, 0.01, 0)), [[2.0]])
    assert any("--method toys" in note for note in found.notes)


def test_a_loaded_model_takes_one_signal_after_another_without_compiling(source, tmp_path, monkeypatch):
    model, path = hepsl.load(source), tmp_path / "signal.csv"
    for yields in SIGNALS.tolist():
        path.write_text("bin,signal\n" + "".join(f"{n},{y}\n" for n, y in zip(BINS, yields, strict=True)))
        found, limit = hepsl.cls(model, signal=path), hepsl.limit(model, signal=path)
        monkeypatch.setattr("hepsl.models.binned.compile_spec", None)
        assert found.observed == pytest.approx(pyhf_cls(document(yields), 1.0)[0], rel=2e-3)
    assert pyhf_cls(document(yields), limit.observed)[0] == pytest.approx(0.05, rel=2e-3)


@pytest.mark.parametrize(("form", "status"), [("sl", "out of scope"), ("slls", "unvalidated")])
def test_a_record_marks_signals_that_lie_mostly_in_control_regions(source, form, status):
    signals = [dict(zip(BINS, yields, strict=True)) for yields in ([0.5, 4, 2], [300, 0.1, 0])]
    found = hepsl.limit_batch(hepsl.convert(source, form), signals)
    assert found.status.tolist() == ["ok", status] and "control" in found.message[1]
    assert np.isnan(found.observed[1]) == (form == "sl")
    assert any(status in note for note in found.notes)


def test_a_grid_of_plain_yields_goes_in_one_batch(tmp_path, monkeypatch):
    whole = document()
    background = {**whole, "channels": [{**c, "samples": c["samples"][:1]} for c in whole["channels"]]}
    patches = [
        {
            "metadata": {"name": f"point_{at}", "values": [at]},
            "patch": [
                {"op": "add", "path": f"/channels/{n}/samples/1", "value": channel["samples"][1]}
                for n, channel in enumerate(document(yields)["channels"])
            ],
        }
        for at, yields in enumerate(SIGNALS.tolist())
    ]
    patches[1]["patch"][1]["value"]["modifiers"].append(normsys("acceptance", 0.7, 1.3))
    metadata = {
        "labels": ["mass"],
        "description": "",
        "references": {},
        "digests": {"sha256": digest(background)},
    }
    patchset, singly = {"metadata": metadata, "patches": patches, "version": "1.0.0"}, []
    one = grid._point
    monkeypatch.setattr(grid, "_point", lambda shared, task: singly.append(task[0].name) or one(shared, task))
    found = hepsl.grid(background, tmp_path / "batch", patchset=patchset, workers=1).points
    assert singly == ["point_1"]
    assert found[2]["full"]["cls"]["observed"] == pytest.approx(
        pyhf_cls(document(SIGNALS[2].tolist()), 1)[0], rel=2e-3
    )
    monkeypatch.setattr(grid, "plain_points", lambda *_: {})
    for ours, theirs in zip(
        found, hepsl.grid(background, tmp_path / "singly", patchset=patchset, workers=1).points, strict=True
    ):
        assert list(ours) == list(theirs)
        for form, what in itertools.product(("full", "sl", "slls"), ("cls", "limit")):
            for key, value in theirs[form][what].items():
                assert ours[form][what][key] == pytest.approx(value, rel=1e-3)


def test_a_point_between_thousands_is_not_read_as_a_decimal_one(source, tmp_path):
    points = tmp_path / "points.csv"
    points.write_text("SR[0];SR[1]\n4;2,5\n1.200;3\n")
    found = hepsl.cls_batch(source, points)
    assert found.status.tolist() == ["ok", "bad input"] and "--decimal" in found.message[1]
    points.write_text("SR[0];SR[1]\n4;2.5\n1.200;3\n")
    assert hepsl.cls_batch(source, points).ok.all()


@pytest.mark.parametrize(("changed", "fitted"), [(None, [2, 1]), ("mu", [2, 2, 1]), ("model", [2, 2, 1])])
def test_a_stopped_batch_goes_on_only_with_the_same_question(source, tmp_path, monkeypatch, changed, fitted):
    signals, output, sizes = np.vstack([SIGNALS, 2 * SIGNALS[:2]]), tmp_path / "cls.csv", []
    real = FittedBackground.cls

    def counted(self, signals, mu):
        sizes.extend([len(signals)] * bool(len(signals)))
        if len(signals) and sizes == [2, 2]:
            raise KeyboardInterrupt
        return real(self, signals, mu)

    monkeypatch.setattr(FittedBackground, "chunk", 2)
    monkeypatch.setattr(FittedBackground, "cls", counted)
    with pytest.raises(KeyboardInterrupt):
        hepsl.cls_batch(source, signals, output=output)
    (kept,) = tmp_path.glob("cls.csv*")
    kept.write_text(kept.read_text() + '\n{"key": "cut o')
    if changed == "model":
        other = document()
        other["channels"][1]["samples"][0]["modifiers"][1]["data"]["hi"] = 1.31
        written(tmp_path, other)
    mu = 1.1 if changed == "mu" else 1.0
    found = hepsl.cls_batch(source, signals, mu=mu, output=output)
    assert sizes[2:] == fitted and list(tmp_path.glob("cls.csv*")) == [output]
    assert ("batch_resumed" in [one.code for one in found.diagnostics]) == (changed is None)
    whole = hepsl.cls_batch(source, signals, mu=mu)
    assert all(np.array_equal(values, whole.arrays()[name]) for name, values in found.arrays().items())
