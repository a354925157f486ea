"""Exporters of another package, found through its metadata by a fresh process, as after `pip install`."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT
from tests.workspaces import SMALLEST_SL, written

ENTRY_POINTS = """[hepsl.exporters]
csv = csv_plugin:CsvExporter
folder = odd_plugins:Folder
text = odd_plugins:Text
undecorated = odd_plugins:Undecorated
missing = no_such_module:Exporter
pyhf = odd_plugins:Text
"""
ODD_PLUGINS = """
from dataclasses import dataclass
from hepsl.exporters import Exported, Options, option

@dataclass(frozen=True)
class Shared(Options):
    seed: int = option(0, "As hepsl's.", type=int)
    sqrts: float = option(0.0, "As SModelS's.", type=float)

class Folder:
    options, file_name = Shared, "folder.zip"
    def export(self, request):
        stated = f"{request.options.seed} {request.options.sqrts}"
        return Exported({"a/b/stated.txt": stated.encode()}, {"observed_limit_error": 0.25})

class Text:
    options, file_name = Options, "text.txt"
    def export(self, request):
        return Exported({"good.txt": b"bytes", "bad.txt": "text"})

class Undecorated(Text):
    class options(Options):
        width: int = option(1, "Not a field.", type=int)
"""


@pytest.fixture
def python(tmp_path):
    site = tmp_path / "site"
    (info := site / "hepsl_csv-1.0.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: hepsl-csv\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(ENTRY_POINTS)
    shutil.copy(Path(__file__).with_name("csv_plugin.py"), site)
    (site / "odd_plugins.py").write_text(ODD_PLUGINS)
    written(tmp_path, {**SMALLEST_SL, "m1": [10.1234, 2.0]}, "sl.json")
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join([str(site), str(ROOT)])}

    def run(*arguments, status=0):
        done = subprocess.run(
            [sys.executable, *arguments], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == status, done.stderr
        return done

    return run


def convert(python, *flags, status=0):
    return python("-m", "hepsl", "convert", "sl.json", *flags, status=status)


def test_a_plugin_has_its_flag_and_its_keyword(python, tmp_path):
    convert(python, "--to", "csv", "--decimals", "1", "-o", "flag.csv")
    python(
        "-c",
        "import hepsl, inspect; assert 'decimals' in inspect.signature(hepsl.export).parameters;"
        "hepsl.export('sl.json', 'csv', 'keyword.csv', decimals=3)",
    )
    for name, first in (("flag", "10.1"), ("keyword", "10.123")):
        assert (tmp_path / f"{name}.csv").read_text().split() == ["bin,background", f"SR1,{first}", "SR2,2.0"]
    assert "at least 0" in convert(python, "--to", "csv", "--decimals", "-1", "-o", "x.csv", status=2).stderr


def test_the_help_lists_a_plugin_and_imports_no_numpy(python):
    done = python("-X", "importtime", "-m", "hepsl", "convert", "--help-all")
    assert "|csv|" in done.stdout and "The decimals of the CSV export." in done.stdout
    assert "hepsl.exporters.protocol" in done.stderr and "numpy" not in done.stderr


def test_a_plugin_shares_options_gives_a_loss_and_overwrites_nothing_of_the_users(python, tmp_path):
    flags = ["--to", "folder", "--seed", "7", "--sqrts", "13.6", "--decimals", "1", "-o", "out", "--json"]
    result = json.loads(convert(python, *flags).stdout)
    assert (tmp_path / "out/a/b/stated.txt").read_text() == "7 13.6"
    assert result["loss"] == {"observed_limit_error": 0.25}
    assert [note for note in result["notes"] if "no effect" in note] == [
        "--decimals has no effect without --to csv"
    ]
    (tmp_path / "out/a/b/mine.txt").write_text("mine")
    assert "a/b/mine.txt" in convert(python, *flags, status=2).stderr
    assert (tmp_path / "out/a/b/mine.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("name", "cause"),
    [("missing", "no_such_module"), ("text", "must be bytes"), ("undecorated", "dataclass")],
)
def test_a_broken_plugin_is_named_and_writes_nothing(python, tmp_path, name, cause):
    error = " ".join(convert(python, "--to", name, "-o", "out", status=2).stderr.split())
    assert f"plug-in '{name}'" in error and cause in error and "Traceback" not in error
    assert not (tmp_path / "out").exists()


def test_no_plugin_takes_the_place_of_a_built_in_exporter(python, tmp_path):
    convert(python, "--to", "pyhf", "-o", "out")
    assert json.loads((tmp_path / "out/workspace.json").read_text())["version"] == "1.0.0"
