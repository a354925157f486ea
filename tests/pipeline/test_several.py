"""Several likelihoods, released in one command."""

import json
from xml.etree import ElementTree

import pytest

import hepsl
from hepsl.formats.atomic import write_files, zipped
from hepsl.pipeline.loading.job import Job
from hepsl.pipeline.loading.several import jobs_of
from tests.service.test_uploads import background, patch
from tests.workspaces import normsys, pyhf_cls, sample, signal, workspace, written

REGIONS = {
    name: workspace(SR=([count, 30], signal([9, 5]), sample("b", [50, 28], normsys("x", 0.9, 1.1))))
    for name, count in (("RegionA", 45), ("RegionB", 62))
}
QUICK = ["--skip-reuse", "--forms", "sl"]


@pytest.mark.parametrize(
    ("names", "prefixes"),
    [
        (["simple-counting-experiment", "simple-shapes"], ["simple-counting", "simple-shapes"]),
        (
            ["ATLAS_SUSY_2018_31_sbottom_RegionA", "ATLAS_SUSY_2018_31_sbottom_RegionB"],
            ["ATLAS_SUSY_2018_RegionA", "ATLAS_SUSY_2018_RegionB"],
        ),
    ],
)
def test_long_names_keep_their_fronts_and_what_tells_them_apart(tmp_path, names, prefixes):
    jobs = jobs_of(Job.of([written(tmp_path, background(48), f"{name}.json") for name in names], {}))
    assert list(jobs) == names
    assert [job.hepdata["prefix"] for job in jobs.values()] == prefixes


def test_an_archive_of_regions_gives_one_submission(run, tmp_path):
    members = {f"{name}/BkgOnly.json": json.dumps(one).encode() for name, one in REGIONS.items()}
    (tmp_path / "all.zip").write_bytes(zipped(members))
    out = tmp_path / "out"
    printed = run("release", tmp_path / "all.zip", "-o", out, *QUICK, "--json").json
    assert printed == json.loads((out / "validation.json").read_text())
    for name, source in REGIONS.items():
        assert printed[name] == json.loads((out / name / "validation.json").read_text())
        limit = hepsl.limit(out / "hepdata.zip", table=f"{name} SL error sources").observed
        assert pyhf_cls(source, limit)[0] == pytest.approx(0.05, rel=0.05)
        assert f'href="{name}/report.html"' in (out / "report.html").read_text()
    assert "is partial" in " ".join((out / "hepdata/submission.yaml").read_text().split())
    junit = ElementTree.parse(out / "junit.xml").getroot()
    assert [suite.get("name") for suite in junit] == ["hepsl RegionA SL", "hepsl RegionB SL"]
    assert junit[0][0].get("name").endswith("(partial)") and junit.get("skipped") == "2"
    assert {one["level"] for one in hepsl.check(out).to_dict()["findings"]} <= {"info"}
    table = out / "hepdata/regionb_sl_first_moments.yaml"
    table.write_text(table.read_text().replace("{value: 62}", "{value: 63}"))
    assert "regionb_sl_first_moments" in run("check", out / "hepdata", status=1).stdout


def test_one_that_fails_leaves_the_others_and_fails_the_command(run, tmp_path):
    broken = {**REGIONS["RegionB"], "observations": [{"name": "SR", "data": [1]}]}
    recipe = "format: hepsl.recipe\nversion: 1\nsource: a.json\nhepdata: {prefix: Low mass}\n"
    sources = {"a.json": json.dumps(REGIONS["RegionA"]), "a.yaml": recipe, "b.json": json.dumps(broken)}
    write_files(tmp_path, {name: text.encode() for name, text in sources.items()})
    arguments = ["release", tmp_path / "a.yaml", tmp_path / "b.json", *QUICK, "--json", "-o"]
    found = run(*arguments, tmp_path / "out", status=1).json
    assert found["Low_mass"]["sl"]["passed"] and "b.json" in found["b"]["error"]
    assert (tmp_path / "out/hepdata/low_mass_sl.json").exists()
    (tmp_path / "mine/b").mkdir(parents=True)
    assert "not from a release" in run(*arguments, tmp_path / "mine", status=2).stderr


def test_the_models_of_an_archive_inside_a_submission_are_judged_on_their_loose_patches(tmp_path):
    members = {f"{name}/BkgOnly.json": json.dumps(background(50)).encode() for name in "AB"}
    members |= {
        f"{name}.json": json.dumps(patch(9)).encode() for name in ("A/patch.a", "A/patch.b", "B/patch.c")
    }
    (tmp_path / "record.zip").write_bytes(zipped({"submission.yaml": b"", "models.zip": zipped(members)}))

    def judged(**options):
        found = hepsl.release(tmp_path / "record.zip", tmp_path / "out", forms="slls", **options)
        return {key: [row.name for row in one.deciding.signals] for key, one in found.validations.items()}

    assert judged(member="models.zip") == {"A/slls": ["a", "b"], "B/slls": ["c"]}
    assert judged(member="models.zip/A", patch="patch.a.json") == {"slls": ["a", "b"]}
