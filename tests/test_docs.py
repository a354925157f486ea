"""The manual's commands and snippets run, and its links lead somewhere.

A ```console block's `$` lines and a ```python block are run. A ```json block is a model that loads.
Commands in other blocks cannot run here, but their flags must exist.
"""

import re
import shlex
import shutil

import pytest
import yaml

import hepsl
from hepsl.cli import hepsl as command_line
from hepsl.formats.schemas import problems
from tests.support import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.M | re.S)


@pytest.mark.parametrize(
    "page",
    # The tutorial has tests of its own.
    [p for p in PAGES if {"console", "python", "json"} & dict(blocks(p)).keys() and p.stem != "tutorial"],
    ids=lambda page: page.name,
)
def test_commands_and_snippets_run(page, run, example, released, tmp_path, monkeypatch):
    for name, folder in (("example", example), ("out", released), ("fixtures", ROOT / "fixtures")):
        shutil.copytree(folder, tmp_path / name)
    monkeypatch.chdir(tmp_path)
    if "diphoton/" in page.read_text():
        run("example", "diphoton", "--kind", "diphoton")
    names = {}
    for kind, text in blocks(page):
        if kind == "python":
            exec(compile(text, page.name, "exec"), names)
        elif kind == "json":
            (tmp_path / "snippet.json").write_text(text)
            assert hepsl.fit("snippet.json").converged
        elif kind == "console":
            for line in re.findall(r"^\$ (.*)", text.replace("\\\n", ""), re.M):
                program, *arguments = shlex.split(line, comments=True)
                assert program == "hepsl"
                run(*arguments)


@each_page
def test_flags_and_recipes_exist(page):
    known = {
        flag
        for command in command_line.commands.values()
        for option in command.params
        for flag in option.opts
    }
    text = page.read_text()
    mentioned = re.findall(r"`(--[a-z0-9-]+)", text) + [
        flag
        for line in re.findall(r"\bhepsl [a-z]+ .*", text)
        for flag in re.findall(r" (--[a-z0-9-]+)", line)
    ]
    assert set(mentioned) <= known | {"--help"}
    for document in (yaml.safe_load(text) for kind, text in blocks(page) if kind == "yaml"):
        if isinstance(document, dict) and document.get("format") == "hepsl.recipe":
            assert not problems(document, "recipe")


@each_page
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(), flags=re.S)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]


@each_page
def test_equations_are_math_blocks(page):
    """GitHub eats backslashes between dollar signs, and the site would show them as text."""
    assert not re.search(
        r"\$\$|\$[^$\n]*[\\_^][^$\n]*\$", re.sub(r"```.*?```|`[^`]*`", "", page.read_text(), flags=re.S)
    )


def test_the_citation_is_for_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == hepsl.__version__


def test_every_command_and_public_name_is_in_the_manual():
    assert all(f"`{name}" in (ROOT / "docs/commands.md").read_text() for name in command_line.commands)
    assert all(
        f"`{name}" in (ROOT / "docs/api.md").read_text() for name in hepsl.__all__ if name != "__version__"
    )
