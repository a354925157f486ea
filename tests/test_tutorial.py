"""Each tutorial runs, and its page, figures and notebook show what it gives."""

import io
import re

import pytest
from PIL import Image

from tools import write_tutorial as tutorial

STALE = "run `python tools/write_tutorial.py`"
NUMBER = re.compile(r"([+-]?\d+\.\d+)")


def agree(shown, found):
    """The same words and whole numbers. Machines may differ in a last digit, or by 0.1%."""
    ours, theirs = (NUMBER.split(" ".join(text.split())) for text in (shown, found))
    return ours[::2] == theirs[::2] and all(
        abs(float(a) - float(b)) <= max(1.01 * 10.0 ** -len(a.partition(".")[2]), 1e-3 * abs(float(a)))
        for a, b in zip(ours[1::2], theirs[1::2], strict=True)
    )


def drawn(step):
    return Image.open(io.BytesIO(step.png)).info["Description"] if step.picture else ""


@pytest.fixture(params=tutorial.PAGES, ids=lambda page: page.name)
def page(request):
    return request.param


@pytest.fixture
def shown(page):
    return tutorial.parsed(page.read_text(encoding="utf-8"))


def test_the_page_shows_what_its_steps_give(shown, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = tutorial.steps_of(tutorial.executed(shown))
    assert any("hepsl release" in step.code for step in found)
    for old, new in zip(tutorial.steps_of(shown), found, strict=True):
        assert agree(old.output, new.output), f"{old.code} gives\n{new.output}{STALE}"
        assert agree(drawn(old), drawn(new)), f"{old.picture} is stale; {STALE}"


def test_the_notebook_is_the_page(page, shown):
    assert tutorial.page(shown) == page.read_text(encoding="utf-8")
    is_current = tutorial.notebook(shown) == page.with_suffix(".ipynb").read_text(encoding="utf-8")
    assert is_current, STALE


@pytest.mark.parametrize(
    ("found", "same"),
    [
        ("SL  PASSED 0.71541 +0.26% 9", True),
        ("SL PASSED 0.71837 +0.25% 9", False),
        ("SL PASSED 0.71537 -0.25% 9", False),
        ("SL PASSED 0.71537 +0.25% 8", False),
        ("SL FAILED 0.71537 +0.25% 9", False),
    ],
)
def test_only_rounding_may_differ(found, same):
    assert agree("SL PASSED 0.71537 +0.25% 9", found) is same
