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
from tools import write_codes
from tools.site.contents import parts
from tools.site.keys import key_reference
from tools.site.references import api_reference, command_reference

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.M | re.S)


@pytest.mark.parametrize(
    "page",
    # The tutorials have tests of their own.
    [p for p in PAGES if {"console", "python", "json"} & dict(blocks(p)).keys() and "tutorial" not in p.stem],
    ids=lambda page: page.name,
)
def test_commands_and_snippets_run(page, run, example, released, tmp_path, monkeypatch):
    for name, folder in (("example", example), ("out", released), ("fixtures", ROOT / "fixtures")):
        shutil.copytree(folder, tmp_path / name)
    monkeypatch.chdir(tmp_path)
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
    declared = ["--" + name.replace("_", "-") for name in re.findall(r"(\w+): \w+ = option\(", text)]
    mentioned = re.findall(r"`(--[a-z0-9-]+)", text) + [
        flag
        for line in re.findall(r"\bhepsl [a-z]+ .*", text)
        for flag in re.findall(r" (--[a-z0-9-]+)", line)
    ]
    assert set(mentioned) <= known | {"--help", *declared}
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


def test_the_readme_lists_every_page_once():
    assert sorted(ROOT / path for paths in parts().values() for path in paths) == sorted(PAGES[1:])


def test_a_how_to_page_fits_two_screens():
    pages = [ROOT / path for part, paths in parts().items() if part.startswith("How to") for path in paths]
    texts = {page.name: page.read_text() for page in pages}
    assert texts and not [
        name for name, text in texts.items() if len(text.split()) > 450 or text.count("\n") > 64
    ]


def test_the_pages_that_the_source_names_exist():
    files = [*(ROOT / "hepsl").rglob("*.py"), *(ROOT / "schemas").iterdir(), *(ROOT / "converters").iterdir()]
    named = {name for file in files for name in re.findall(r"docs/[\w-]+\.md", file.read_text())}
    assert named and not [name for name in named if not (ROOT / name).exists()]


def test_the_list_of_roofit_classes_is_current():
    assert write_codes.CLASSES_TARGET.read_text() == write_codes.classes_page(), "run tools/write_codes.py"


def test_every_command_and_public_name_is_in_the_manual():
    written, commands, api = (ROOT / "docs/commands.md").read_text(), command_reference(), api_reference()
    assert all(f"`{name}`" in written and f"## hepsl {name}\n" in commands for name in command_line.commands)
    assert all(re.search(rf":: hepsl\.{name}\b", api) for name in hepsl.__all__ if name != "__version__")


def test_the_reference_of_keys_reaches_nested_ones():
    page = key_reference()["keys-slls-v3.md"]
    assert "\n      - **`bin`** (list of integer)." in page and "\n  - `role` (`signal`, `control`)." in page
