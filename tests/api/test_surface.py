"""Signatures, docstrings, types and flags say the same, and every example runs."""

import inspect
import re
import subprocess
import sys
import typing

import click
import pytest

import hepsl
from hepsl.cli import hepsl as command_line
from tests.support import ROOT, run_examples
from tools import write_keywords

FUNCTIONS = [name for name in hepsl.__all__ if inspect.isfunction(getattr(hepsl, name))]
each_function = pytest.mark.parametrize("name", FUNCTIONS)
# Sending a submission needs a person's consent, and a server is no function.
COMMANDS = {name: name.replace("-", "_") for name in command_line.commands if name not in ("upload", "serve")}
COMMANDS["convert"] = "export"


@pytest.mark.filterwarnings("ignore::hepsl.HepslWarning")
@pytest.mark.parametrize("name", [name for name in FUNCTIONS if name != "fetch"])
def test_the_example_runs(name, tmp_path, monkeypatch):
    """That of `fetch` runs with the client's tests, which have a server."""
    monkeypatch.chdir(tmp_path)
    run_examples(getattr(hepsl, name))


@each_function
def test_help_describes_each_argument_and_no_other(name):
    function = getattr(hepsl, name)
    described = re.findall(r"^    (\w+): \S", function.__doc__, re.M)
    assert sorted(described) == sorted(inspect.signature(function).parameters)


@each_function
def test_editors_see_the_keywords_that_help_shows(name):
    function = getattr(hepsl, name)
    hints = typing.get_type_hints(function.__wrapped__)
    returned, packed = hints.pop("return"), typing.get_args(hints.pop("options", None))
    assert {*hints, *(packed[0].__annotations__ if packed else ())} == {
        *inspect.signature(function).parameters
    }
    for kind in typing.get_args(returned) or [returned]:
        assert getattr(hepsl, kind.__name__) is kind


def test_the_written_keywords_are_those_of_the_options():
    written = write_keywords.TARGET.read_text(encoding="utf-8")
    assert written == write_keywords.keywords_module(), "run tools/write_keywords.py"


@pytest.mark.parametrize(("command", "name"), COMMANDS.items())
def test_a_function_takes_what_its_command_takes(command, name):
    options = [one for one in command_line.commands[command].params if isinstance(one, click.Option)]
    flags = {max(one.opts, key=len)[2:].replace("-", "_") for one in options} - {"json", "help_all"}
    # A keyword of Python cannot name an argument.
    flags = {"as_" if one == "as" else one for one in flags}
    if name == "grid":
        # The command has these only to refuse them.
        flags -= {"patch", "signal"}
    function = getattr(hepsl, name)
    assert flags <= set(inspect.signature(function).parameters)
    # These two also take the options of what they do first: reading a model, and converting one.
    assert set(function.keywords) <= flags or name in ("check", "prune")


def test_every_public_name_is_there_and_documented():
    assert {name for names in hepsl._HOMES.values() for name in names} <= set(hepsl.__all__)
    for name in set(hepsl.__all__) - {"__version__"}:
        # A dataclass without a docstring gets its signature for one.
        assert not vars(getattr(hepsl, name)).get("__doc__", "x").startswith(f"{name}("), name


def test_the_package_and_the_commands_help_import_nothing_numerical():
    code = "import sys, hepsl.cli; assert not {'numpy', 'scipy', 'pyhf'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT)
