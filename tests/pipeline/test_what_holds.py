"""A release publishes what holds, and ends each failure with what to do."""

import json

import pytest

import hepsl
from tests.template_cards import template_card
from tests.workspaces import normsys, pyhf_cls, sample, signal, workspace

BACKGROUND = sample("b", [40, 12, 4], normsys("x", 0.85, 1.15))
COUNTS = [43, 11, 5]


def codes(result):
    return {one.code for one in result.diagnostics}


@pytest.fixture(scope="module")
def leaking(tmp_path_factory):
    """The control region measures the signal better than the signal region does."""
    source = workspace(
        SR=(COUNTS, signal([4, 4, 3]), BACKGROUND),
        CR=([30], signal([60]), sample("b", [30], normsys("x", 0.85, 1.15))),
    )
    folder = tmp_path_factory.mktemp("leaking")
    return source, folder, hepsl.release(source, folder)


def test_an_sl_that_cannot_carry_its_signal_is_published_as_a_background(leaking):
    _, folder, result = leaking
    sl = result.validations["sl"]
    assert sl.passed and sl.background_only and not sl.uses["patch"].passed
    assert "published_as_background" in codes(result)
    record = json.loads((folder / "hepdata/sl.json").read_text())
    assert "signal" not in record and "signal" not in record["provenance"]
    assert "published_as_background" in [one["code"] for one in record["provenance"]["diagnostics"]]
    assert "as a background" in (folder / "report.html").read_text()
    assert "signal" in json.loads((folder / "slls.json").read_text())["provenance"]


def test_that_background_is_right_for_the_signals_yields(leaking):
    _, folder, _ = leaking
    limit = hepsl.limit(folder / "sl.json", signal=[4, 4, 3]).observed
    cut_down = workspace(
        SR=(COUNTS, signal([4, 4, 3]), BACKGROUND), CR=([30], sample("b", [30], normsys("x", 0.85, 1.15)))
    )
    assert pyhf_cls(cut_down, limit)[0] == pytest.approx(0.05, abs=0.004)


def test_validating_gives_the_same_verdict_unless_the_record_carries_the_signal(leaking):
    source, folder, _ = leaking
    assert hepsl.validate(source, folder / "sl.json").passed
    carrying = hepsl.validate(source, hepsl.convert(source, "sl"))
    assert not carrying.passed and "as a background" in carrying.failures[-1]


def test_an_sl_that_can_carry_its_signal_does(tmp_path):
    result = hepsl.release(workspace(SR=(COUNTS, signal([4, 4, 3]), BACKGROUND)), tmp_path, forms=["sl"])
    sl = result.validations["sl"]
    assert sl.passed and not sl.background_only
    assert json.loads((tmp_path / "sl.json").read_text())["signal"] == pytest.approx([4, 4, 3])
    assert "the model's own yields" in [one.name for one in sl.deciding.signals]


SKEWED = workspace(SR=([9, 1], signal([3, 2]), sample("b", [6, 2], normsys("x", 0.45, 2.2))))


@pytest.mark.parametrize(
    ("form", "options", "flag"),
    [("sl", {"symmetric": True}, "--symmetric"), ("slls", {"yields": "linear"}, "--yields")],
)
def test_a_failure_names_the_option_to_drop_and_has_tried_that(tmp_path, form, options, flag):
    failures = hepsl.release(SKEWED, tmp_path, forms=[form], **options).validations[form].failures
    assert f"without {flag}: hepsl has tried that, and it passes" in failures[-1]
    assert "What to do" in (tmp_path / "report.html").read_text()
    assert hepsl.release(SKEWED, tmp_path, forms=[form]).passed


def test_a_remedy_that_does_not_help_is_not_promised(tmp_path):
    result = hepsl.release(SKEWED, tmp_path, symmetric=True, limit_tolerance=1e-3)
    step = result.validations["sl"].failures[-1]
    assert "fails without --symmetric too" in step and step.endswith("use the SLLS, slls.json")


def test_a_validation_alone_tries_nothing():
    failures = hepsl.validate(SKEWED, hepsl.convert(SKEWED, "sl", symmetric=True)).failures
    assert "without --symmetric, which hepsl has not tried" in failures[-1]


def test_a_free_normalisation_gets_control_bins_of_its_own(tmp_path):
    """Both channels are signal regions, and only their first bins fix the normalisation."""
    result = hepsl.release(template_card(tmp_path, 2, free=True), tmp_path / "out", forms=["sl"])
    assert result.passed and "control_bins_chosen" in codes(result)
    assert "ee[0]" not in result.records["sl"].bins or "mm[0]" not in result.records["sl"].bins


def test_a_record_warns_beyond_what_was_compared(tmp_path):
    source = workspace(
        SR=([43, 11, 16], signal([4, 4, 0]), sample("b", [40, 12, 4], normsys("x", 0.85, 1.15)))
    )
    record = hepsl.release(source, tmp_path, forms=["slls"]).records["slls"]
    limit = hepsl.limit(record).observed
    assert "beyond_validated" not in codes(hepsl.cls(record, limit)) | codes(hepsl.significance(record))
    assert "beyond_validated" in codes(hepsl.cls(record, 4 * limit))
    assert "beyond_validated" in codes(hepsl.significance(record, signal=[0, 0, 1]))
    for last, is_warned in ((limit, False), (4 * limit, True)):
        results = (
            hepsl.scan(record, [0, last]),
            hepsl.profile(record, [[0], [last]]),
            hepsl.cls(record, [limit / 2, last]),
            hepsl.cls_batch(record, [[4, 4, 0]], last),
        )
        assert ["beyond_validated" in codes(one) for one in results] == [is_warned] * 4


def test_a_huge_sl_is_made_only_on_request(tmp_path, monkeypatch):
    monkeypatch.setattr("hepsl.caps.SL_BINS_UNASKED", 2)
    source = workspace(SR=(COUNTS, signal([4, 4, 3]), BACKGROUND))
    result = hepsl.release(source, tmp_path, skip_reuse=True)
    assert result.passed and list(result.records) == ["slls"]
    assert "--require sl" in result.validations["sl"].failures[0]
    assert "sl" in hepsl.release(source, tmp_path, skip_reuse=True, require=["sl"]).records


def test_no_published_file_names_the_folder_of_its_tables(tmp_path):
    home = tmp_path / "private place"
    home.mkdir()
    (tmp_path / "link").symlink_to(home)
    (home / "yields.csv").write_text("bin,observed,background,signal\nlow,43,40,4\nhigh,11,12,4\n")
    (home / "covariance.csv").write_text("36,9\n9,4\n")
    for folder in (home, tmp_path / "link"):
        hepsl.release(folder / "yields.csv", tmp_path / "out", covariance=folder / "covariance.csv")
        texts = [path.read_bytes() for path in (tmp_path / "out").rglob("*.*")]
        assert any(b"covariance.csv" in text for text in texts)
        assert not any(tmp_path.name.encode() in text for text in texts)
