import gzip
import json
import shutil

import numpy as np
import pytest
import yaml
from hepdata_validator.full_submission_validator import FullSubmissionValidator
from numpy.testing import assert_allclose

from fixtures.hepdata import make
from hepsl.errors import InputError
from hepsl.formats.atomic import write_files, zipped
from hepsl.formats.files import from_bytes, open_path
from hepsl.inference.asymptotic import Asymptotics
from hepsl.readers.own_formats.records import read_sl, read_slls
from hepsl.writers.hepdata import SimpleTable, submission, submission_files
from hepsl.writers.records import record_document
from tests.readers.hepdata.support import load_yaml, read
from tests.support import ROOT
from tests.workspaces import SMALLEST_SL

FROZEN = ROOT / "fixtures" / "hepdata" / "submission"
VERSION_1 = ROOT / "fixtures" / "formats" / "v1" / "submission"
SLLS = {
    "format": "hepsl.slls",
    "version": 1,
    "yields": "linear",
    "profiling": "iterate",
    "pois": ["mu"],
    "parameters": [{"name": "mu", "value": 0.3}],
    "channels": [
        {
            "name": "SR",
            "observed": [3],
            "samples": [{"name": "s", "yields": [2], "scale": ["mu"]}, {"name": "b", "yields": [4]}],
        }
    ],
}
ODD_NAMES = [
    "no",
    "200-300",
    "1e5",
    "a: b #c",
    "=1+1",
    "é,\"'",
    "null",
    "Data",
    "Total",
    "SR[0]",
    "sr[0]",
    "-",
    "007",
]


def written(folder, *arguments, **keywords):
    write_files(folder, submission_files(*arguments, **keywords))
    validator = FullSubmissionValidator(autoload_remote_schemas=False)
    assert validator.validate(directory=str(folder)), [
        m.message for ms in validator.get_messages().values() for m in ms
    ]
    return folder


def random_document(seed, size=None):
    rng = np.random.default_rng(seed)
    size = size or int(rng.integers(1, 7))
    m1 = 10 ** rng.uniform(0, 5, size)

    def share(rank):
        root = 0.05 * m1[:, None] * rng.normal(size=(size, rank))
        m2 = root @ root.T
        return m2, rng.uniform(-0.3, 0.3, size) * np.diag(m2) ** 1.5 * (seed % 2)

    (m2, m3), (theory_m2, theory_m3), shift = share(size + 2), share(2), 0.02 * m1
    document = {"bins": rng.permutation(ODD_NAMES + [f"b{at}" for at in range(size - 6)])[:size], "m1": m1}
    document |= {"observed": rng.poisson(m1), "signal": 0.2 * m1 * rng.uniform(size=size), "m2": m2, "m3": m3}
    if seed % 3:
        document |= {"m2": m2 + theory_m2 + np.outer(shift, shift), "m3": m3 + theory_m3}
        document["partitions"] = [{"name": "stat, total=1", "m2": theory_m2, "m3": theory_m3}]
        document["nuisances"] = [
            {"name": "m3", "background": shift},
            {"name": "uncor", "signal": 0.1 * document["signal"]},
        ]
    if seed % 4 == 3:
        document["statistical_covariance"] = np.diag(m1) + (seed % 8 == 3) * np.outer(m1, m1) / 1e4
    return json.loads(json.dumps({"format": "hepsl.sl", "version": 1, **document}, default=np.ndarray.tolist))


def assert_same(found, expected):
    """Documents, to the digits that a table keeps."""
    if isinstance(expected, dict):
        keys = {key for key, value in expected.items() if key != "provenance" and (key != "m3" or any(value))}
        assert found.keys() - {"provenance"} == keys
        for key in keys:
            assert_same(found[key], expected[key])
    elif isinstance(expected, list) and isinstance(expected[0], dict):
        for one, other in zip(found, expected, strict=True):
            assert_same(one, other)
    elif np.asarray(expected).dtype.kind in "if":
        assert_allclose(
            found, expected, rtol=5e-4, atol=1e-4 * np.abs(expected).max() * (np.ndim(expected) == 2)
        )
    else:
        assert found == expected


@pytest.mark.parametrize("seed", range(8))
def test_the_error_source_table_alone_gives_the_record_back(tmp_path, seed):
    document = random_document(seed)
    model = read_sl(document)
    shutil.copy(
        written(tmp_path / "hepdata", model, None, {}, {}) / "sl_error_sources.yaml", tmp_path / "x.yaml"
    )
    found = read(tmp_path / "x.yaml")
    assert_same(record_document(found), document)
    assert Asymptotics(found).limit(0.95).observed == pytest.approx(
        Asymptotics(model).limit(0.95).observed, rel=1e-3
    )


def test_the_frozen_submission_opens_and_is_what_we_write_today(tmp_path):
    assert_same(record_document(read(FROZEN)), make.RECORD)
    assert_same(record_document(read(VERSION_1)), make.RECORD)
    assert make.files() == {path.name: path.read_bytes() for path in FROZEN.iterdir()}
    (tmp_path / "hepdata.zip").write_bytes(zipped(make.files()))
    assert_same(record_document(read(tmp_path / "hepdata.zip")), make.RECORD)


def test_anyone_can_rebuild_the_moments_with_equation_4_5_from_the_papers_labels(run, tmp_path):
    run("convert", FROZEN / "sl.json", "--to", "hepdata", "--m3-label", "-o", tmp_path)
    assert_same(record_document(read(tmp_path / "sl_error_sources.yaml")), make.RECORD)
    cells = load_yaml(tmp_path / "sl_error_sources.yaml")["dependent_variables"][1]["values"]
    rows = [{error["label"]: error["symerror"] for error in cell["errors"]} for cell in cells]
    m2 = [
        [sum(a[label] * b.get(label, 0) for label in a if not label.startswith("m3")) for b in rows]
        for a in rows
    ]
    assert_allclose(m2, make.RECORD["m2"], rtol=1e-4)
    assert [row["m3"] for row in rows] == make.RECORD["m3"]


def test_the_moment_tables_give_the_totals():
    record = read(*(FROZEN / f"sl_{order}_moments.yaml" for order in ("first", "second", "third"))).record
    for key in ("observed", "signal", "m1", "m2", "m3"):
        assert_allclose(getattr(record, key), make.RECORD[key])


@pytest.mark.parametrize("m3_label", [False, True])
def test_every_table_keeps_the_signs_of_the_third_moments(tmp_path, m3_label):
    theory = {"name": "theory", "m2": [[1.0, 0.1], [0.1, 0.2]], "m3": [0.25, -0.02]}
    model = read_sl({**SMALLEST_SL, "m3": [-1.5, 0.1], "partitions": [theory]})
    written(tmp_path, model, None, {}, {"m3_label": m3_label})
    (column,) = load_yaml(tmp_path / "sl_third_moments.yaml")["dependent_variables"]
    assert [cell["value"] for cell in column["values"]] == [-1.5, 0.1]
    record = read(tmp_path / "sl_error_sources.yaml").record
    assert record.m3.tolist() == [-1.5, 0.1] and record.partitions[0].m3.tolist() == theory["m3"]


def test_a_new_signal_loses_what_its_control_region_takes(tmp_path):
    (tmp_path / "s.csv").write_text("bin,signal,stat\nSR high,3,0\nSR mid,2,0\nSR low,1,0.5\nCR top,10,1\n")
    record = read(VERSION_1, signal=tmp_path / "s.csv").record
    assert_allclose(record.signal, [-1, 1.5, 2.9])
    shifts = [one.signal for one in record.nuisances if one.signal is not None]
    assert_allclose(shifts, [[0.5, 0, 0], [-0.2, -0.05, -0.01]])


@pytest.mark.parametrize(
    ("limit", "matrix"), [(25_000, "sl_second_moments.yaml"), (9_000, "sl_second_moments.csv")]
)
def test_large_matrices_stay_within_the_limit_of_a_data_file(tmp_path, monkeypatch, limit, matrix):
    monkeypatch.setattr(submission, "DATA_FILE_BYTES", limit)
    document = random_document(1, size=20)
    written(tmp_path, read_sl(document), None, {}, {})
    assert max(path.stat().st_size for path in tmp_path.glob("*.yaml")) <= limit
    assert_same(record_document(read(tmp_path)), document)
    assert_allclose(
        read(tmp_path / "sl_first_moments.yaml", covariance=tmp_path / matrix).record.m2,
        document["m2"],
        rtol=5e-5,
    )
    with pytest.raises(InputError, match="give them all"):
        read(tmp_path / "sl_error_sources_1.yaml")


def test_names_stay_text_for_any_yaml_reader(tmp_path):
    names = [*ODD_NAMES[2:], "no", "$\\tau$", "a\nb\t\x7f\x85\u2028", "😀", "{[", " x" * 200]
    written(tmp_path, None, None, {}, {}, [SimpleTable("T", "", {"x": names}, {"y": [1e-5] * len(names)})])
    table = yaml.safe_load((tmp_path / "t.yaml").read_text(encoding="utf-8"))
    assert [cell["value"] for cell in table["independent_variables"][0]["values"]] == names
    assert table["dependent_variables"][0]["values"][0] == {"value": 1e-5}


def test_a_submission_too_large_to_upload_is_refused(monkeypatch):
    monkeypatch.setattr(submission, "UPLOAD_BYTES", 1000)
    with pytest.raises(InputError, match="HEPData allows 1,000"):
        make.files()


def test_an_slls_alone(tmp_path):
    written(tmp_path, None, read_slls(SLLS), {"slls.json": json.dumps(SLLS).encode()}, {})
    columns = load_yaml(tmp_path / "slls_yields.yaml")["dependent_variables"]
    assert {c["header"]["name"]: c["values"][0]["value"] for c in columns} == {
        "Observed": 3,
        "Background": 4,
        "Signal": 2,
    }
    assert read(tmp_path).kind == "slls"
    with pytest.raises(InputError, match=r"slls.json"):
        read(tmp_path / "slls_yields.yaml")


def test_simple_tables_and_metadata(tmp_path):
    metadata = {
        "prefix": "www/../A",
        "location": "Figure 3",
        "keywords": {"cmenergies": 13000, "phrases": ["SUSY"]},
        "qualifiers": [{"name": "Luminosity", "value": 139, "units": "fb$^{-1}$"}],
        "license": {"name": "CC BY", "url": "https://example.invalid"},
        "links": [{"location": "https://example.invalid", "description": "Code"}],
    }
    contour = SimpleTable("Contour", "Excluded", {"m [GeV]": np.array([1e-5, 200.0])}, {"CLs": [None, 0.04]})
    written(tmp_path, None, None, {"sl.json": b"{}"}, metadata, [contour])
    head, table = yaml.safe_load_all((tmp_path / "submission.yaml").read_text())
    assert (table["name"], table["location"]) == ("www/../A Contour", "Figure 3")
    assert "www" not in head["additional_resources"][0]["location"]
    assert load_yaml(tmp_path / table["data_file"])["dependent_variables"][0]["values"] == [
        {"value": "-"},
        {"value": 0.04},
    ]
    with pytest.raises(InputError, match="did you mean 'license'"):
        submission_files(None, None, {}, {"licence": {}}, [contour])


def test_adding_to_a_submission_leaves_the_rest_untouched(tmp_path):
    old = {
        "submission.yaml": b"# ours\r\nadditional_resources: [{location: m.json.gz, description: Model}]\r\n---\r\n"
        b"{name: Table 1, description: x, keywords: [], data_file: t.yaml}",
        "t.yaml": b"independent_variables: []\ndependent_variables: [{header: {name: Background}, values: [{value: 1}]}]",
        "m.json.gz": gzip.compress(b"{}"),
    }
    write_files(tmp_path / "old", old)
    model, attached = read_sl(make.RECORD), {"sl.json": b"{}"}
    for existing in (
        open_path(tmp_path / "old"),
        from_bytes("old.zip", zipped({f"a/{n}": d for n, d in old.items()})),
    ):
        new = written(tmp_path / "new", model, None, attached, {}, existing=existing)
        assert all((new / name).read_bytes() == old[name] for name in ("t.yaml", "m.json.gz"))
        text = (new / "submission.yaml").read_bytes()
        assert text.startswith(b"# ours\r\n") and old["submission.yaml"].partition(b"---")[2] in text
        resources = next(yaml.safe_load_all(text))["additional_resources"]
        assert [one["location"] for one in resources] == ["m.json.gz", "sl.json"]
    assert_same(record_document(read(new)), make.RECORD)
    with pytest.raises(InputError, match=r"already has.*prefix"):
        submission_files(model, None, attached, {}, existing=open_path(new))
    both = written(
        tmp_path / "both",
        read_sl(random_document(0)),
        None,
        attached,
        {"prefix": "B"},
        existing=open_path(new),
    )
    with pytest.raises(InputError, match="--table"):
        read(both)
    assert_same(record_document(read(both, table="B SL error sources")), random_document(0))


@pytest.mark.parametrize(
    "head",
    [
        "",
        "---\n",
        "# A note\ncomment: |\n  Two\n  lines\n---\n",
        "---\nadditional_resources:\n  # kept\n  - location: http://example.invalid\n    description: Page\ncomment: x\n---\n",
        "additional_resources:\n- {location: 'http://example.invalid', description: Page} # kept\n\n---\n",
    ],
)
def test_added_records_belong_to_the_whole_record_whatever_its_first_document(tmp_path, head):
    table = b"independent_variables: []\ndependent_variables: [{header: {name: N}, values: [{value: 1}]}]"
    text = head + "name: Table 1\ndescription: x\nkeywords: []\ndata_file: t.yaml\n"
    write_files(tmp_path / "old", {"submission.yaml": text.encode(), "t.yaml": table})
    existing = open_path(tmp_path / "old")
    new = written(tmp_path / "new", read_sl(make.RECORD), None, {"sl.json": b"{}"}, {}, existing=existing)
    lines = iter((new / "submission.yaml").read_text().splitlines())
    assert all(line in lines for line in text.splitlines())
    first = next(yaml.safe_load_all((new / "submission.yaml").read_text()))
    assert "name" not in first and first["additional_resources"][-1]["location"] == "sl.json"


def test_digits_follow_what_the_limit_needs(tmp_path):
    m1 = np.array([1234567.891, 2345678.912, 987654.321])
    m2 = np.outer(m1, m1) / 91.7 + np.diag(m1) / 7.3
    document = {**make.RECORD, "m1": m1.tolist(), "m2": m2.tolist(), "observed": [1230000, 2337500, 983000]}
    document = {key: document[key] for key in ("format", "version", "bins", "observed", "m1", "m2")}
    model = read_sl(document | {"signal": [3000.123456, 0, 100]})
    written(tmp_path, model, None, {}, {})
    for names in (["sl_error_sources"], ["sl_first_moments", "sl_second_moments"]):
        found = read(*(tmp_path / f"{name}.yaml" for name in names))
        assert Asymptotics(found).limit(0.95).observed == pytest.approx(
            Asymptotics(model).limit(0.95).observed, rel=1e-3
        )
