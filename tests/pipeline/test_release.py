import json
import zipfile
from xml.etree import ElementTree

import jsonschema
import pytest

import hepsl
from tests.support import ROOT
from tests.workspaces import (
    histosys,
    modifier,
    normsys,
    pyhf_cls,
    reference_case,
    sample,
    signal,
    workspace,
    written,
)

SMALL = workspace(
    SR=(
        [12, 3],
        signal([4, 2]),
        sample("b", [10, 2], normsys("x", 0.8, 1.25), modifier("g", "shapesys", [1, 0.5])),
    )
)


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }


def test_outputs_satisfy_their_schemas_and_hepdata(released):
    from hepdata_validator.full_submission_validator import FullSubmissionValidator

    validation = json.loads((released / "validation.json").read_text())
    for name, document in [("validation", v) for v in validation.values()] + [
        (f, json.loads((released / f"{f}.json").read_text())) for f in ("sl", "slls")
    ]:
        schema = ROOT / f"schemas/{name}.v{document['version']}.schema.json"
        jsonschema.validate(document, json.loads(schema.read_text()))
    assert list(validation) == ["sl", "slls"]
    assert all(
        one["passed"] and one["referee"]["agreed"] and not one["signal"]["tuned"]
        for one in validation.values()
    )
    assert FullSubmissionValidator().validate(archive=str(released / "hepdata.zip"))
    with zipfile.ZipFile(released / "hepdata.zip") as archive:
        assert {name: archive.read(name) for name in archive.namelist()} == contents(released / "hepdata")
        assert archive.read("slls.json") == (released / "slls.json").read_bytes()


def test_reported_numbers_are_those_of_pyhf_and_of_the_records(run, released, example):
    validation = json.loads((released / "validation.json").read_text())
    assert pyhf_cls(hepsl.load(example / "recipe.yaml").workspace, validation["sl"]["limit"]["full"])[
        0
    ] == pytest.approx(0.05, rel=2e-3)
    for form, reported in validation.items():
        assert run("limit", released / f"{form}.json", "--json").json["observed"] == pytest.approx(
            reported["limit"]["simplified"], rel=1e-5
        )
    again = run("validate", example / "recipe.yaml", released / "slls.json", "--json").json
    assert again["limit"] == pytest.approx(validation["slls"]["limit"], rel=1e-5)
    assert again["untuned"]["passed"] == validation["slls"]["untuned"]["passed"]


def test_a_second_run_gives_the_same_bytes(run, released, example, tmp_path):
    printed = run("release", example / "recipe.yaml", "-o", tmp_path, "--json").json
    assert contents(tmp_path) == contents(released)
    assert printed == json.loads((tmp_path / "validation.json").read_text())
    assert not any(str(example).encode() in content for content in contents(tmp_path).values())


@pytest.mark.parametrize("form", ["sl", "slls"])
def test_a_background_scaled_by_one_and_a_half_fails(run, released, example, tmp_path, form):
    record = json.loads((released / f"{form}.json").read_text())
    holders = (
        [(record, "m1")]
        if form == "sl"
        else [(s, "yields") for c in record["channels"][2:] for s in c["samples"] if "scale" not in s]
    )
    for holder, key in holders:
        holder[key] = [1.5 * value for value in holder[key]]
    arguments = [
        "validate",
        example / "recipe.yaml",
        written(tmp_path, record),
        "--skip-reuse",
        "--junit",
        tmp_path / "j.xml",
        "--json",
    ]
    result = run(*arguments, status=1).json
    assert not result["passed"] and result["blame"]["bins"] and result["blame"]["parameters"]
    assert ElementTree.parse(tmp_path / "j.xml").getroot().get("failures") == "1"


def test_the_blame_falls_on_the_bin_and_parameter_at_fault(tmp_path):
    wild = sample("rare", [0.01, 0.5], normsys("wild", 0.05, 12))
    path = written(
        tmp_path,
        workspace(
            SR=([50, 9], signal([3, 6]), sample("b", [50, 4], histosys("tame", [48, 3.9], [52, 4.1])), wild)
        ),
    )
    found = hepsl.validate(path, hepsl.convert(path, "slls", slls_method="paper"), skip_reuse=True).document
    assert not found["passed"]
    assert (found["blame"]["bins"][0]["name"], found["blame"]["parameters"][0]["name"]) == ("SR[1]", "wild")


def test_only_what_passed_is_submitted(run, tmp_path):
    path, out = written(tmp_path, SMALL), tmp_path / "out"
    run("release", path, "-o", out, "--skip-reuse")
    tight = ["--skip-reuse", "--sl-method", "analytic", "--limit-tolerance", "0.004"]
    verdicts = run("release", path, "-o", out, *tight, "--json").json
    assert (verdicts["sl"]["passed"], verdicts["slls"]["passed"]) == (False, True)
    assert (
        (out / "sl.json").exists()
        and "sl.json" not in contents(out / "hepdata")
        and "slls.json" in contents(out / "hepdata")
    )
    run("release", path, "-o", out, *tight, "--require", "sl", status=1)
    run("release", path, "-o", out, "--t-tolerance", "0", status=1)
    assert not (out / "hepdata").exists() and not (out / "hepdata.zip").exists()
    assert "most responsible" in (out / "report.html").read_text()


def test_pyhf_catches_a_wrong_engine(tmp_path, monkeypatch):
    from hepsl.models.interpolations.poly_exponential import PolyExponential

    right = PolyExponential.coefficients
    monkeypatch.setattr(PolyExponential, "coefficients", lambda self, down, up: right(self, down, 1.01 * up))
    release = hepsl.release(written(tmp_path, SMALL), tmp_path / "out", skip_reuse=True)
    assert not release.passed and release.to_dict()["slls"]["referee"]["agreed"] is False


def test_pyhf_can_do_the_fits(tmp_path):
    path = written(tmp_path, SMALL)
    record = hepsl.convert(path, "slls")
    ours, theirs = (
        hepsl.validate(path, record, engine=engine, skip_reuse=True).document for engine in ("hepsl", "pyhf")
    )
    assert theirs["passed"] and theirs["referee"]["engine"] == "pyhf"
    assert (
        theirs["limit"]["full"] == pytest.approx(ours["limit"]["full"], rel=0.002)
        and theirs["limit"]["full"] != ours["limit"]["full"]
    )


def test_toys_on_request_and_a_warning_of_low_counts(tmp_path):
    few = workspace(SR=([2], signal([3]), sample("b", [1.5], normsys("x", 0.8, 1.25))))
    release = hepsl.release(
        written(tmp_path, few), tmp_path / "out", toy_check=300, forms="slls", skip_reuse=True
    )
    document = release.to_dict()["slls"]
    assert document["toys"] and document["low_counts"] in release.notes
    assert "by toys" in (tmp_path / "out/report.html").read_text()


def test_a_real_release_with_a_patch_that_removes_channels(data, tmp_path):
    case, source, options = reference_case(data, "sbottom_1400_550_60")
    release = hepsl.release(source, tmp_path, **options)
    assert all(one["passed"] and one["referee"]["agreed"] for one in release.to_dict().values())
    assert hepsl.limit(tmp_path / "hepdata.zip").observed == pytest.approx(case["limit"], rel=0.05)


def test_names_stay_text(tmp_path):
    name = "<script>alert(1)</script> $\\bad{$ & ../x"
    document = workspace(**{name: ([12, 3], signal([4, 2]), sample("b", [10, 2], normsys(name, 0.8, 1.25)))})
    assert hepsl.release(written(tmp_path, document), tmp_path / "out", title=name).passed
    page = (tmp_path / "out/report.html").read_text()
    assert "<script" not in page and "&lt;script&gt;" in page
    assert ElementTree.parse(tmp_path / "out/junit.xml").getroot().get("failures") == "0"
    assert hepsl.load(tmp_path / "out/hepdata").bins[0] == f"{name}[0]"


def test_inputs_and_strangers_files_are_never_overwritten(run, tmp_path):
    path = written(tmp_path, SMALL, "sl.json")
    before = path.read_bytes()
    assert "overwrite the input" in run("release", path, "-o", tmp_path, status=2).stderr
    assert "overwrite the input" in run("convert", path, "--to", "sl", "-o", path, status=2).stderr
    (tmp_path / "mine/hepdata").mkdir(parents=True)
    assert "not from a release" in run("release", path, "-o", tmp_path / "mine", status=2).stderr
    assert contents(tmp_path) == {"sl.json": before}
