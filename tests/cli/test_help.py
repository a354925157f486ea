import re
from dataclasses import dataclass

import click
import pytest
from click.testing import CliRunner

from hepsl.cli import help as helping
from hepsl.cli import hepsl
from hepsl.cli.common import flags
from hepsl.options import Options, option
from hepsl.readers.options import ReadOptions


def listed(text):
    return re.findall(r"^  (?:-\w, )?(--[a-z][a-z0-9-]*)", text, re.M)


def test_release_shows_about_a_dozen_flags(run):
    shown = set(listed(run("release", "--help").stdout)) - {"--help", "--help-all"}
    assert {"--output", "--patchset", "--patch", "--require", "--json"} <= shown and len(shown) <= 13


@pytest.mark.parametrize("name", hepsl.commands)
def test_help_all_has_every_flag_once(run, name):
    declared = [
        next(flag for flag in param.opts if flag.startswith("--"))
        for param in hepsl.commands[name].params
        if isinstance(param, click.Option) and not param.hidden
    ]
    assert sorted(listed(run(name, "--help-all").stdout)) == sorted([*declared, "--help"])


@pytest.mark.parametrize(("name", "flag"), [("limit", "--toys"), ("prune", "--drop"), ("convert", "--to")])
def test_a_command_keeps_its_own_flags_in_sight(run, name, flag):
    shown = listed(run(name, "--help").stdout)
    assert flag in shown and "--matrix-kind" not in shown


def test_a_new_class_of_options_gets_a_subject_by_itself(monkeypatch):
    @dataclass(frozen=True)
    class BeamEnergyOptions(Options):
        energy: float = option(13.0, "In TeV.", type=float)

    @dataclass(frozen=True)
    class Wider(ReadOptions, BeamEnergyOptions):
        pass

    monkeypatch.setattr(helping, "RECIPE_OPTIONS", (Wider,))
    command = helping.with_help_all(click.command("try")(flags(Wider)(lambda **values: None)))
    assert "--energy" not in CliRunner().invoke(command, ["--help"]).stdout
    assert "Beam Energy:\n  --energy" in CliRunner().invoke(command, ["--help-all"]).stdout
