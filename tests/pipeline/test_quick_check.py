"""`convert` compares its record once with the source, and `check` fails a release in which nothing passed."""

import json

import pytest

from hepsl.pipeline.check.records import verdict_findings
from tests.summaries import FROZEN

# A factor of 8 either way is far from linear, so an SLLS with nothing exact is far off.
CARD = """\
imax 1
jmax 1
kmax 1
bin a
observation {observed}
bin a a
process s b
process 0 1
rate {signal} 20
wide lnN {of_signal} {of_background}
"""
SEARCH = {"observed": 20, "signal": 10, "of_signal": "-", "of_background": 8}
MEASUREMENT = {"observed": 420, "signal": 400, "of_signal": 1.8, "of_background": "-"}


@pytest.mark.parametrize("card", [SEARCH, MEASUREMENT], ids=["search", "measurement"])
@pytest.mark.parametrize("is_linear", [True, False])
def test_a_record_that_is_far_off_gets_a_warning(run, tmp_path, card, is_linear):
    (tmp_path / "card.txt").write_text(CARD.format(**card))
    options = ["--exact", "none", "--yields", "linear"] if is_linear else []
    result = run(
        "convert", tmp_path / "card.txt", "--to", "slls", "-o", tmp_path / "r.json", "--json", *options
    )
    assert ("conversion_far_off" in [one["code"] for one in result.json["diagnostics"]]) == is_linear


@pytest.mark.parametrize(
    ("passed", "failed"),
    [
        ({"sl": False, "slls": False}, 1),
        ({"sl": False, "slls": True}, 0),
        ({"sl": None, "slls": None}, 0),
        ({"a/sl": True, "b/sl": False, "b/slls": False}, 1),
    ],
)
def test_each_likelihood_needs_a_form_that_did_not_fail(passed, failed):
    assert (
        len(list(verdict_findings({form: {"passed": one} for form, one in passed.items()}, "here"))) == failed
    )


def test_check_fails_a_release_in_which_no_form_passed(run, tmp_path):
    results = json.loads((FROZEN.parent / "v2" / "validation.json").read_text())
    path = tmp_path / "validation.json"
    path.write_text(json.dumps({form: {**results[form], "passed": False} for form in ("sl", "slls")}))
    assert "no form passed" in run("check", path, status=1).stdout
