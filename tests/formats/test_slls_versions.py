"""How an SLLS treats a patch's signal is stored outside its provenance, and older records get it on reading."""

import json

import pytest

import hepsl
from hepsl.readers.own_formats.records import read_slls
from hepsl.writers.records import record_document
from tests.support import ROOT

PATCHES = [{"name": "p", "sha256": "ab12"}]
LINEAR = {
    "format": "hepsl.slls",
    "version": 2,
    "yields": "linear",
    "profiling": "iterate",
    "pois": [],
    "parameters": [{"name": "x", "value": 0, "aux": 0, "sigma": 1}],
    "channels": [
        {
            "name": "SR",
            "observed": [9],
            "samples": [
                {"name": "b", "yields": [8], "impacts": {"parameter": ["x"], "bin": [0], "value": [2]}}
            ],
        }
    ],
}


def rule(record):
    return record.linearises_signals, record.patch_digests


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(
    ("provenance", "expected"),
    [
        ({}, (True, ())),
        ({"patches": PATCHES}, (True, ())),
        ({"exact": [], "patches": PATCHES}, (True, ("ab12",))),
        ({"exact": [], "variations": 4}, (False, ())),
        ({"exact": [], "patches": "anything"}, (True, ())),
    ],
)
def test_an_older_record_gets_the_rule_that_its_release_followed(version, provenance, expected):
    record = read_slls({**LINEAR, "version": version, "provenance": provenance})
    assert rule(record) == expected
    written = record_document(record)
    assert written["version"] == (2 if expected == (True, ()) else 3)
    written.pop("provenance", None)
    assert rule(read_slls(written)) == expected


def test_version_3_ignores_its_provenance():
    provenance = {"exact": [], "variations": 4, "patches": PATCHES}
    record = read_slls({**LINEAR, "version": 3, "linearises_signals": True, "provenance": provenance})
    assert rule(record) == rule(read_slls(record_document(record))) == (True, ())


def test_a_record_with_exact_modifiers_stays_readable_by_older_releases():
    record = hepsl.load(ROOT / "fixtures/formats/v2/slls.json")
    assert not record.is_linear and record_document(record)["version"] == 2


def test_a_record_stores_its_diagnostics_beside_its_notes(tmp_path):
    hepsl.save(hepsl.load(ROOT / "fixtures/formats/v2/slls.json", fix="b_tagging"), tmp_path / "slls.json")
    provenance = json.loads((tmp_path / "slls.json").read_text())["provenance"]
    (fixed,) = (one for one in provenance["diagnostics"] if one["code"] == "fixed_parameters")
    assert fixed["level"] == "note" and fixed["text"] in provenance["notes"]
