import base64
import html
import json
import re

import numpy as np
import pytest

import hepsl
from hepsl.plots.figures import style
from hepsl.plots.records import sl_yield_figure
from hepsl.plots.signal_grid import GridPanel, grid_figure, slices_of
from tests.service.test_page import page as browser  # noqa: F401
from tests.workspaces import SMALLEST_SL, normsys, sample, signal, workspace, written


def words(page):
    return " ".join(re.sub(r"<[^>]*>", " ", page).split())


def figures(page):
    return [base64.b64decode(data).decode() for data in re.findall(r'src="data:[^,]*,([^"]*)"', page)]


def test_the_report_stands_alone_and_goes_from_the_verdict_to_the_detail(released, example):
    page = (released / "report.html").read_text()
    order = ["SL: PASSED", "SLLS: PASSED", "<h2>The grid", "<img", "<h2>The worst shape", "<h2>One signal"]
    assert sorted(order, key=page.index) == order
    assert len(figures(page)) == page.count("src=")
    assert "href=" not in page and "<script" not in page
    lead = words(page[: page.index("<h2>The grid")])
    for validation in json.loads((released / "validation.json").read_text()).values():
        unseen = validation["untuned"]
        assert f"{unseen['median']:.1%} median error of the limit {unseen['worst']:.1%} worst error" in lead
        assert " ".join(f"{edge:.1%}" for edge in unseen["band_median"]) in lead
    labels = json.loads((example / "patchset.json").read_text())["metadata"]["labels"]
    assert all(text in figures(page)[0] for text in [*labels, "set aside for training", "full, expected"])


def test_the_worst_signal_is_named_at_the_top_and_leads_its_table(released):
    page = (released / "report.html").read_text()
    cards = re.findall(r"<section.*?</section>", page, re.S)
    for card, (form, one) in zip(
        cards, json.loads((released / "validation.json").read_text()).items(), strict=True
    ):
        errors = {
            row["name"]: max(abs(row["observed_error"]), abs(row["expected_error"]))
            for row in one["untuned"]["signals"]
        }
        assert f"The worst is {max(errors, key=errors.get)} " in words(card)
        table = page.partition(f"<summary>The {form.upper()}, for")[2].partition("</table>")[0]
        listed = [errors[name] for name in re.findall(r'<td class="name">(.*?)<', table)]
        assert listed == sorted(errors.values(), reverse=True)
    assert "blinded" not in page.lower() and "<h3>Harder signals" in page


def test_the_signal_is_drawn_on_top_of_the_background(tmp_path):
    record = hepsl.load(written(tmp_path, SMALLEST_SL)).record
    (drawn,) = (one for one in sl_yield_figure(record).axes[0].patches if "signal" in one.get_label())
    top, _, bottom = drawn.get_data()
    assert bottom.tolist() == SMALLEST_SL["m1"]
    assert top == pytest.approx(np.add(SMALLEST_SL["m1"], SMALLEST_SL["signal"]))


@pytest.fixture(scope="module")
def blinded_reports(tmp_path_factory, example):
    """Of tables, a measurement, several likelihoods and a grid."""
    folder = tmp_path_factory.mktemp("blinded")
    counts = workspace(SR=([52], signal([9]), sample("b", [50], normsys("x", 0.9, 1.1))))
    sources = [
        written(folder, SMALLEST_SL, "tables.json"),
        written(folder, counts, f"{'long_name' * 8}.json"),
    ]
    hepsl.release(sources, folder / "several", blind=True, forms="sl", skip_reuse=True)
    hepsl.release(sources[1], folder / "measurement", inject=1, as_="measurement", forms="measurement")
    hepsl.grid(example / "recipe.yaml", folder / "grid", blind=True, forms="slls")
    return sorted(folder.rglob("report.html"))


def test_every_kind_of_report_says_blinded_on_its_first_line(blinded_reports):
    assert len(blinded_reports) == 5
    for path in blinded_reports:
        assert words(path.read_text().partition("<body>")[2]).startswith("Blinded.")


def test_nothing_is_off_the_screen_of_a_phone(browser, released, blinded_reports):  # noqa: F811
    browser.set_viewport_size({"width": 390, "height": 800})
    for path in (released / "report.html", *blinded_reports):
        browser.set_content(path.read_text().replace("<details", "<details open"))
        edges = "[...document.body.querySelectorAll('*')].map(one => one.getBoundingClientRect().right)"
        assert max(*browser.evaluate(edges), browser.evaluate("document.documentElement.scrollWidth")) <= 390


def test_one_bin_has_no_unseen_shape(tmp_path):
    one = workspace(SR=([52], signal([9]), sample("b", [50], normsys("x", 0.9, 1.1))))
    hepsl.release(written(tmp_path, one), tmp_path / "out", forms="sl")
    page = (tmp_path / "out/report.html").read_text()
    assert "Only one shape of yields exists, so none is unseen" in page and "The worst shape" not in page
    assert "only one shape" in words((tmp_path / "out/hepdata/submission.yaml").read_text())


def test_the_rule_is_stated_with_the_tolerances_and_only_as_far_as_it_was_applied(tmp_path):
    source = written(tmp_path, workspace(SR=([52], signal([9]), sample("b", [50], normsys("x", 0.9, 1.1)))))
    pages = []
    for partial in (False, True):
        hepsl.release(source, tmp_path / "out", forms="slls", limit_tolerance=0.1, skip_reuse=partial)
        pages.append(words((tmp_path / "out/report.html").read_text()))
    assert "95% of the unseen signals have an error of at most 6%, and none has one beyond 10%" in pages[0]
    assert "partial" not in pages[0].partition("PASSED")[2]
    assert "SLLS: PASSED (partial)" in pages[1] and "95% of the unseen" not in pages[1]


def test_a_warning_is_shown_with_its_code_and_missing_keywords_are_not_published(tmp_path):
    source = written(tmp_path, {**SMALLEST_SL, "m3": [30.0, 0.1]})
    result = hepsl.release(source, tmp_path / "out", forms="sl", skip_reuse=True)
    page = html.unescape(words((tmp_path / "out/report.html").read_text()))
    (warning,) = (one for one in hepsl.load(source).diagnostics if one.is_warning)
    assert f"Warning: {warning.text} [{warning.code}]" in page.partition("SL: PASSED")[0]
    assert "no_keywords" in [one.code for one in result.diagnostics] and "keywords" not in page


def test_three_masses_are_cut_into_the_planes_that_the_grid_has():
    fixed = {f"a{x}_{y}": (x, y, 60) for x in (400, 600, 800) for y in (200, 300, 350)}
    tied = {f"b{x}_{y}": (x, y, y - 130) for x in (400, 600) for y in (230, 280, 330)}
    found = slices_of(["sb", "n2", "n1"], {**tied, **fixed, "stray": (1, 2, 3)})
    assert [(one.condition, one.labels, set(one.points)) for one in found] == [
        ("n1 = 60", ("sb", "n2"), set(fixed)),
        ("n2 − n1 = 130", ("sb", "n2"), set(tied)),
    ]
    assert slices_of(["model"], {"a": ("wino",), "b": ("higgsino",)}) == []


def row(name, full, simplified):
    limits, error = {"full": full, "simplified": simplified}, simplified / full - 1
    errors = {"observed_error": error, "expected_error": error}
    return {"name": name, "limit": limits, "median_limit": limits, **errors, "refused": False, "passed": True}


@pytest.mark.parametrize("heights", [(0, 50, 100), (0,)])
def test_contours_lie_where_the_limit_is_one(heights):
    points = {f"{x},{y}": (x, y) for x in range(0, 1000, 100) for y in heights}
    rows = [
        row(name, np.exp((x - 480) / 200), np.exp((x - 520) / 200)) for name, (x, _) in points.items() if x
    ]
    with style():
        axes = grid_figure(slices_of(["x", "y"], points)[0], GridPanel("", rows), 0.05).axes[0]
    drawn = {line.get_label(): line.get_xydata() for line in axes.lines}
    for name, edge in (("full, observed", 480), ("simplified, observed", 520)):
        x, y = drawn[name].T
        assert (x if heights[1:] else x - 200 * np.log(y)) == pytest.approx(edge)
    assert set(drawn["changes sides"][:, 0]) == {500} and set(drawn["set aside for training"][:, 0]) == {0}
