"""A release's submission, as the site shows it and as it is read back."""

import csv
import io
import json
import shutil
from copy import deepcopy

import numpy as np
import pytest
import yaml

import hepsl
from hepsl.models.validated import Validated
from hepsl.readers.own_formats.records import read_sl
from hepsl.writers.hepdata.scope import scope
from tests.readers.hepdata.support import load_yaml
from tests.workspaces import SMALLEST_SL, normsys, pyhf_cls, sample, signal, workspace, written


def documents(folder):
    return list(yaml.safe_load_all((folder / "submission.yaml").read_text()))


def columns(path):
    return {one["header"]["name"]: one for one in load_yaml(path)["dependent_variables"]}


def values(column):
    return [cell["value"] for cell in column["values"]]


def warnings(result):
    return " ".join(note for note in result.notes if note.startswith("warning: "))


@pytest.fixture(scope="module")
def record(released):
    return json.loads((released / "sl.json").read_text())


def test_the_site_draws_the_right_error_bars_under_the_right_headers(released, record):
    head, *tables = documents(released / "hepdata")
    for table in tables:
        listed = load_yaml(released / "hepdata" / table["data_file"])["dependent_variables"]
        assert all(one["qualifiers"] == listed[0]["qualifiers"] for one in listed)
        assert len({one["header"]["name"] for one in listed}) == len(listed)
    found = columns(released / "hepdata/sl_error_sources.yaml")
    bars = [np.linalg.norm([e["symerror"] for e in cell["errors"]]) for cell in found["Background"]["values"]]
    assert bars == pytest.approx(np.sqrt(np.diag(record["m2"])), rel=1e-4)
    assert values(found["Third moment $m_3$"]) == pytest.approx(record["m3"], rel=1e-4)
    assert found["Background"]["header"]["units"] == "events"
    assert all(float(f"{value:.6g}") == value for value in values(found["Background"]))
    attached = {one["location"]: one.get("type") for one in head["additional_resources"]}
    assert attached.keys() >= {"sl.json", "slls.json", "hepsl_report.html"}
    assert (released / "hepdata/hepsl_report.html").read_bytes() == (released / "report.html").read_bytes()
    thumbnail = tables[0]["additional_resources"][1]["location"]
    assert thumbnail.startswith("thumb_") and (released / "hepdata" / thumbnail).read_bytes()[1:4] == b"PNG"


def test_the_signal_is_the_workspaces_own(released, example):
    patched = hepsl.load(example / "recipe.yaml").workspace
    poi = patched["measurements"][0]["config"]["poi"]
    true = [
        value
        for channel in patched["channels"]
        for one in channel["samples"]
        if any(modifier["name"] == poi for modifier in one["modifiers"])
        for value in one["data"]
    ]
    listed = [
        value
        for name in ("error_sources", "control_regions")
        for value in values(columns(released / f"hepdata/sl_{name}.yaml")["Signal"])
    ]
    linearised = values(columns(released / "hepdata/slls_yields.yaml")["Signal"])
    for found in (listed, linearised):
        assert sorted(filter(None, found)) == pytest.approx(sorted(filter(None, true)), rel=1e-4)


def test_a_control_region_that_a_free_factor_absorbs_shows_zeros_and_not_noise(released):
    found = columns(released / "hepdata/sl_control_regions.yaml")
    assert values(found["Pull"]) == values(found["Precision: CR_top"]) == [0, 0]


@pytest.mark.parametrize("source", ["hepdata", "hepdata.zip"])
def test_it_reads_back_as_the_record(released, example, source):
    patchset = example / "patchset.json"
    patch = json.loads(patchset.read_text())["patches"][1]["metadata"]["name"]
    for options in ({}, {"signal": example / "signal.csv"}, {"patchset": patchset, "patch": patch}):
        found, expected = (hepsl.limit(released / name, **options) for name in (source, "sl.json"))
        assert found.observed == pytest.approx(expected.observed, rel=1e-3)
        assert warnings(found) == warnings(expected)


def test_tables_alone_give_all_but_the_response_and_say_so(released, record, tmp_path):
    folder = shutil.copytree(released / "hepdata", tmp_path / "hepdata")
    (folder / "sl.json").unlink()
    bare = deepcopy({key: value for key, value in record.items() if key != "response"})
    found = hepsl.limit(folder)
    assert found.observed == pytest.approx(hepsl.limit(read_sl(bare)).observed, rel=1e-3)
    assert "without the attached record" in warnings(found)
    assert "control-region signal" in warnings(hepsl.limit(folder / "sl_error_sources.yaml"))
    assert "third moments" in warnings(hepsl.limit(folder, table="SL first moments"))


def test_an_attached_record_that_differs_from_the_tables_is_not_used(released, record, tmp_path):
    folder = shutil.copytree(released / "hepdata", tmp_path / "hepdata")
    changed = deepcopy(record)
    changed["control"]["transfer"][0][0] *= 1.01
    (folder / "sl.json").write_text(json.dumps(changed))
    assert "differs from them: control transfer" in warnings(hepsl.load(folder))
    assert not hepsl.check(folder).passed
    assert hepsl.check(released).to_dict()["findings"] == []


def test_the_covariance_only_tables_are_read_with_their_own_matrix(released, record):
    files = [released / f"hepdata/sl_symmetric_{name}.yaml" for name in ("yields", "covariance")]
    for found in (hepsl.load(files), hepsl.load(released / "hepdata.zip", table="SL symmetric yields")):
        np.testing.assert_allclose(found.record.m1, record["symmetric"]["m1"], rtol=1e-4)
        np.testing.assert_allclose(found.record.m2, record["symmetric"]["m2"], rtol=1e-4)
        assert found.record.m3 is None
    mixed = hepsl.load([files[0], released / "hepdata/sl_second_moments.yaml"])
    assert "two different fits" in warnings(mixed)


def test_each_table_gives_the_figures_of_its_use(released):
    described = {table["name"]: table["description"] for table in documents(released / "hepdata")[1:]}
    validation = json.loads((released / "validation.json").read_text())
    for name, form, use in (
        ("SL third moments", "sl", "yields"),
        ("SL symmetric covariance", "sl", "covariance"),
        ("SL control regions", "sl", "patch"),
        ("SLLS yields", "slls", "any"),
    ):
        signals = validation[form]["uses"][use]["patches"]
        assert f"on {signals['judged']} signal points" in described[name]
        assert f"{max(signals['worst'], 0.001):.1%} at worst" in described[name]
    assert f"{validation['sl']['omission']['worst']:.1%} at worst" in described["SL first moments"]


FAILED = {"passed": False, "kind": "probes", "judged": 9, "refused": 2, "median": 0.07, "worst": 0.92}


@pytest.mark.parametrize(
    ("validated", "words"),
    [
        (None, "not validated"),
        ({"passed": True, "partial": True, "uses": {}}, "is partial"),
        ({"passed": True, "measurement": True, "uses": {}}, "on no other signal"),
        ({"passed": True, "uses": {"covariance": FAILED}}, "WARNING: it failed"),
        (
            {"passed": True, "uses": {"covariance": FAILED}},
            "7.0% at the median and 92.0% at worst; it refuses 2",
        ),
        ({"passed": True, "uses": {}}, "limit by an amount that was not measured"),
    ],
)
def test_a_description_claims_no_more_than_was_found(validated, words):
    model = read_sl(SMALLEST_SL).with_provenance({"validated": validated})
    assert words in scope(model, "covariance")


def test_empty_keywords_are_warned_of(run, released, tmp_path):
    assert "no keywords" in run("convert", released / "sl.json", "--to", "hepdata", "-o", tmp_path).stderr


def with_units(header):
    return header["name"] + f" [{header.get('units')}]" * ("units" in header)


def exported(table, data):
    """A table as the site's CSV export writes it: a block for each column, and two columns for each error."""
    text = io.StringIO()
    text.write(f"#: name: {table['name']}\n#: description: {table['description']}\n")
    writer, axes = csv.writer(text, lineterminator="\n"), {}
    for axis in data["independent_variables"]:
        name, cells = with_units(axis["header"]), axis["values"]
        axes[name] = [
            cell["value"] if "value" in cell else (cell["low"] + cell["high"]) / 2 for cell in cells
        ]
        axes |= {
            f"{name} {end.upper()}": [cell[end] for cell in cells]
            for end in ("low", "high")
            if end in cells[0]
        }
    for one in data["dependent_variables"]:
        text.writelines(f"#: {mark['name']},{mark['value']}\n" for mark in one["qualifiers"])
        rows = [{error["label"]: error for error in cell.get("errors", ())} for cell in one["values"]]
        labels = list(dict.fromkeys(label for row in rows for label in row))
        writer.writerow([*axes, with_units(one["header"]), *(f"{x} {sign}" for x in labels for sign in "+-")])
        for *place, value, row in zip(*axes.values(), values(one), rows, strict=True):
            sizes = [row.get(label, {}).get("symerror", 0) for label in labels]
            pairs = [
                row.get(label, {}).get("asymerror", {"plus": size, "minus": -size})
                for label, size in zip(labels, sizes, strict=True)
            ]
            writer.writerow([*place, value, *(pair[side] for pair in pairs for side in ("plus", "minus"))])
        text.write("\n")
    return text.getvalue()


def test_the_sites_csv_export_reads_as_the_tables_do(released, record, tmp_path):
    for table in documents(released / "hepdata")[1:3]:
        data = load_yaml(released / "hepdata" / table["data_file"])
        (tmp_path / f"{table['name'].replace(' ', '')}.csv").write_text(exported(table, data))
    bare = read_sl({key: value for key, value in record.items() if key != "response"})
    assert hepsl.limit(tmp_path).observed == pytest.approx(hepsl.limit(bare).observed, rel=1e-3)


@pytest.mark.parametrize("channels", [["A"], ["A", "B"]])
def test_the_sites_csv_export_keeps_the_names_of_bins_with_edges(tmp_path, channels):
    bins = [f"{channel}[{at}]" for channel in channels for at in range(2)]
    m1, m2 = 10.0 + np.arange(len(bins)), np.eye(len(bins)) + 0.5
    source = {
        "format": "hepsl.sl",
        "version": 1,
        "bins": bins,
        "m1": m1.tolist(),
        "m2": m2.tolist(),
        "observed": [9] * len(bins),
    }
    binning = {"*": {"observable": "m", "units": "GeV", "edges": [0, 50, 200]}}
    hepsl.export(source, "hepdata", tmp_path / "out", hepdata={"binning": binning})
    paths = [tmp_path / f"{at}.csv" for at in range(3)]
    for path, table in zip(paths, documents(tmp_path / "out")[1:], strict=False):
        path.write_text(exported(table, load_yaml(tmp_path / "out" / table["data_file"])))
    for model in (hepsl.load(paths[0]), hepsl.load(paths[1], covariance=paths[2])):
        assert list(model.bins) == bins
        assert model.record.m2 == pytest.approx(m2, rel=1e-4)


def test_the_yields_by_process_are_not_offered_as_a_likelihood(released, run):
    contents = run("inspect", released / "hepdata", "--json").json["contents"]
    assert "Yields by process" in [table["name"] for table in contents["tables"]]
    assert "Yields by process" not in [name for one in contents["likelihoods"] for name in one["tables"]]


def test_the_attached_workspace_gives_the_full_limit_in_pyhf(released, example):
    (attached,) = [one for one in documents(released / "hepdata")[0]["additional_resources"] if "type" in one]
    assert attached["type"] == "HistFactory" and "generated signals not used" in attached["description"]
    small = json.loads((released / "hepdata" / attached["location"]).read_text())
    full = json.loads((example / "workspace.json").read_text())
    for one in (small, full):
        one["measurements"][0]["config"]["poi"] = "mu"
        (channel,) = [channel for channel in one["channels"] if channel["name"] == "SR_4jets"]
        channel["samples"].append(signal([2, 6, 9, 8]))
    limit = hepsl.limit(full).observed
    assert pyhf_cls(small, limit)[0] == pytest.approx(0.05, rel=0.05)


def test_a_workspace_that_is_off_is_left_out(tmp_path, monkeypatch):
    def region(count):
        return workspace(SR=([count], sample("b", [50], normsys("x", 0.9, 1.1))))

    monkeypatch.setattr("hepsl.pipeline.publish.attached_workspace.small_workspace", lambda _: region(60))
    result = hepsl.release(written(tmp_path, region(52)), tmp_path / "out", forms="sl")
    assert result.passed and "no pyhf workspace is attached" in " ".join(result.notes)
    assert "HistFactory" not in (tmp_path / "out/hepdata/submission.yaml").read_text()


@pytest.mark.parametrize(
    ("stored", "said", "unsaid"),
    [
        ({"passed": None, "full_model": False}, "not validated against a full model", "differs from"),
        ({"low_counts": "the limit rests on 2 events"}, "Caveat: the limit rests on 2 events.", "WARNING"),
        ({"stand_in": "flat, a stand-in of 12 events"}, "a stand-in of 12 events", "WARNING"),
        ({"uses": {"any": {"passed": True, "judged": 0}}}, "Not validated for", "Validated for"),
        ({"uses": {"any": {"passed": True, "judged": 9, "unseen": False}}}, "on 9 signals,", "not used to"),
    ],
)
def test_a_description_claims_only_what_was_tested(released, stored, said, unsaid):
    record = hepsl.load(released / "slls.json")
    text = scope(record.replace(validated=Validated.of({**record.validated.stored, **stored})), "any")
    assert said in text and unsaid not in text
