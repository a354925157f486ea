"""What pipelines script against."""

import signal
import subprocess
import sys

import pytest

import hepsl
from tests.workspaces import SMALLEST_SL, written


@pytest.mark.parametrize("arguments", [["--help"], ["release", "--help"], ["limit", "--help"]])
def test_help_imports_no_numerical_library(arguments):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "hepsl", *arguments],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "click" in imported and not imported & {"numpy", "scipy", "pyhf", "matplotlib"}


@pytest.mark.parametrize(
    ("command", "keys"),
    [
        (["fit"], {"pois", "twice_nll"}),
        (["scan", "--mu", "0:2:21"], {"mu", "t"}),
        (["cls", "--mu", "1"], {"observed", "expected"}),
        (["limit", "--cl", "0.9"], {"observed", "expected"}),
        (["significance"], {"p_value", "z"}),
        (["inspect"], {"bins", "parameters"}),
    ],
)
def test_json_keys_and_plain_output(run, tmp_path, command, keys):
    path = written(tmp_path, SMALLEST_SL)
    assert keys <= set(run(*command, path, "--json").json)
    assert not run(*command, path).stdout.startswith("{")


def test_values_of_mu(run, tmp_path):
    path = written(tmp_path, SMALLEST_SL)
    assert run("scan", path, "--mu", "0:0.3:4", "--json").json["mu"] == [0, 0.1, 0.2, 0.3]
    assert run("scan", path, "--mu", "1,-0.2", "--json").json["mu"] == [1, -0.2]
    for text in ("", "0:1", "0:1:2.5", "nan", "0;1"):
        assert "--mu" in run("scan", path, "--mu", text, status=2).stderr


def test_ctrl_c_leaves_no_output(example, tmp_path):
    command = [sys.executable, "-c", _INTERRUPTED, "release", example / "recipe.yaml", "-o", tmp_path / "out"]
    done = subprocess.run([*command, "--skip-reuse", "--forms", "slls"], capture_output=True, text=True)
    assert done.returncode == 128 + signal.SIGINT and "Traceback" not in done.stderr
    assert not (tmp_path / "out").exists()


_INTERRUPTED = """
import os, signal
from hepsl.cli import main
signal.signal(signal.SIGINT, signal.default_int_handler)
os.fsync = lambda descriptor: signal.raise_signal(signal.SIGINT)
main()
"""


def test_the_example_does_not_overwrite_edits(run, tmp_path):
    run("example", tmp_path)
    run("example", tmp_path)
    (tmp_path / "recipe.yaml").write_text("mine")
    run("example", tmp_path, status=2)
    assert (tmp_path / "recipe.yaml").read_text() == "mine"


def test_results_print_in_a_notebook_with_names_as_text(tmp_path):
    path = written(tmp_path, {**SMALLEST_SL, "bins": ["<b>", "x"]})
    assert "&lt;b&gt;" in hepsl.inspect(path)._repr_html_()
    for result in (
        hepsl.load(path),
        hepsl.fit(path),
        hepsl.limit(path),
        hepsl.validate(path, hepsl.convert(path, "slls")),
    ):
        assert result._repr_html_().startswith("<table>")
    with pytest.raises(hepsl.InputError, match="did you mean 'patchset'"):
        hepsl.limit(path, patchsets="x")
