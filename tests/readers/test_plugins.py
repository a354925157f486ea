"""Readers from other packages, found through real entry-point metadata. Each run is a process of its own."""

import json
import os
import struct
import subprocess
import sys
from pathlib import Path

import pyhf
import pytest

import hepsl

COUNTS = """
from dataclasses import dataclass

from hepsl import InputError
from hepsl.readers.plugin import Options, Reader, option


@dataclass(frozen=True)
class CountsOptions(Options):
    counts_error: float = option(0.1, "The background's relative error.", type=float, least=0)


def read(source, options):
    import numpy as np

    if len(source.file.data) != 29:
        raise InputError("it needs three numbers")
    signal, background, observed = np.frombuffer(source.file.data[5:], "<f8").reshape(3, 1)
    scale = {"name": "mu", "type": "normfactor", "data": None}
    error = {"name": "error", "type": "shapesys", "data": options.counts_error * background}
    samples = [
        {"name": "signal", "data": signal, "modifiers": [scale]},
        {"name": "background", "data": background, "modifiers": [error]},
    ]
    return {
        "channels": [{"name": "SR", "samples": samples}],
        "observations": [{"name": "SR", "data": observed}],
        "measurements": [{"name": "search", "config": {"poi": "mu", "parameters": []}}],
        "version": "1.0.0",
    }


def read_summary(source, options):
    found = source.document
    if "m2" not in found:
        return {"mistake": found["m3"]} if "m3" in found else found["m2"]
    return {**found, "format": "hepsl.sl", "version": 1}


COUNTS = Reader(lambda source: source.file.data.startswith(b"CNTS\\0"), read, CountsOptions, (".cnt",))
SUMMARY = Reader(lambda source: source.mapping("format").get("format") == "summary", "counts:read_summary")
RASH = Reader(lambda source: 1 / 0, read)
"""
WORKING = {"counts": "counts:COUNTS", "summary": "counts:SUMMARY"}
SUMMARY = {"format": "summary", "bins": ["SR"], "observed": [12], "signal": [4.0], "m1": [10.0]}


@pytest.fixture
def installed(tmp_path):
    """Installs the package with these entry points, and gives a function that runs Python beside it."""

    def install(points):
        info = tmp_path / "site" / "hepsl_counts-1.0.dist-info"
        info.mkdir(parents=True)
        (info.parent / "counts.py").write_text(COUNTS)
        (info / "METADATA").write_text("Metadata-Version: 2.1\nName: hepsl-counts\nVersion: 1.0\n")
        lines = ["[hepsl.readers]", *(f"{name} = {place}" for name, place in points.items())]
        (info / "entry_points.txt").write_text("\n".join(lines))
        (tmp_path / "search.cnt").write_bytes(b"CNTS\0" + struct.pack("<3d", 6, 50, 53))
        path = os.pathsep.join([str(info.parent), str(Path(hepsl.__file__).parents[1])])

        def run(*arguments, status=0):
            command, environment = [sys.executable, *arguments], {**os.environ, "PYTHONPATH": path}
            done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
            assert done.returncode == status and "Traceback" not in done.stderr, done.stderr
            return done

        return run

    return install


def pyhf_cls(error):
    model = pyhf.simplemodels.uncorrelated_background([6.0], [50.0], [50.0 * error])
    return pytest.approx(float(pyhf.infer.hypotest(1.0, [53.0, *model.config.auxdata], model)), rel=1e-3)


def test_a_binary_format_is_read_and_its_option_is_a_flag_a_keyword_and_a_key(installed, tmp_path):
    run = installed(WORKING)
    found = json.loads(run("-m", "hepsl", "cls", "search.cnt", "--counts-error", "0.3", "--json").stdout)
    assert found["observed"] == pyhf_cls(0.3)
    assert "plugin_reader" in [one["code"] for one in found["diagnostics"]]

    (tmp_path / "folder").mkdir()
    (tmp_path / "folder/search.cnt").write_bytes((tmp_path / "search.cnt").read_bytes())
    (tmp_path / "folder/other.cnt").write_bytes(b"\0\1\2")
    (tmp_path / "recipe.yaml").write_text(
        "format: hepsl.recipe\nversion: 1\nsource: search.cnt\ncounts_error: 0.2\n"
    )
    script = """import hepsl, json
results = hepsl.cls("folder"), hepsl.cls("search.cnt", counts_error=0.05), hepsl.cls("recipe.yaml")
print(json.dumps([[one.observed for one in results], hepsl.load("search.cnt").provenance["source"]]))"""
    values, source = json.loads(run("-c", script).stdout)
    assert values == [pyhf_cls(0.1), pyhf_cls(0.05), pyhf_cls(0.2)]
    assert (source["name"], source["format"]) == ("search.cnt", "counts")


def test_a_plugins_workspace_takes_patches(installed, tmp_path):
    patch = [{"op": "replace", "path": "/channels/0/samples/1/modifiers/0/data", "value": [20.0]}]
    (tmp_path / "wider.json").write_text(json.dumps(patch))
    done = installed(WORKING)("-m", "hepsl", "cls", "search.cnt", "--patch", "wider.json", "--json")
    assert json.loads(done.stdout)["observed"] == pyhf_cls(0.4)


def test_help_lists_its_option_and_imports_no_numpy(installed):
    done = installed(WORKING)("-X", "importtime", "-m", "hepsl", "limit", "--help-all")
    assert "--counts-error" in done.stdout
    assert "hepsl.readers.plugin" in done.stderr and "numpy" not in done.stderr


def test_a_document_with_a_format_of_its_own_and_the_faults_of_files_and_plugins(installed, tmp_path):
    for name, more in {"whole": {"m2": [[4.0]]}, "crash": {}, "nonsense": {"m3": [1]}}.items():
        (tmp_path / f"{name}.json").write_text(json.dumps(SUMMARY | more))
    (tmp_path / "short.cnt").write_bytes(b"CNTS\0")
    script = """import hepsl
print(hepsl.load("whole.json").kind)
for name, options in [("crash.json", {}), ("nonsense.json", {}), ("short.cnt", {}), ("whole.json", {"counts_error": 1}),
                      ("search.cnt", {"mass": 125})]:
    try:
        hepsl.load(name, **options)
    except hepsl.InputError as error:
        print(error)"""
    assert installed(WORKING)("-c", script).stdout.splitlines() == [
        "sl",
        "crash.json: the plug-in 'summary' failed to read it (KeyError: 'm2')",
        "nonsense.json: the reader 'summary' gave a dict that is no pyhf workspace, and in none of hepsl's formats",
        "short.cnt: it needs three numbers",
        "--counts-error applies to counts sources, but whole.json is of the kind 'record'",
        "--mass applies to rooworkspace and combine sources, but search.cnt is of the kind 'workspace'",
    ]


def test_broken_plugins_are_named_and_stop_no_other_format(installed):
    broken = {
        "absent": "no_such_module:READER",
        "shapeless": "counts:read",
        "rash": "counts:RASH",
        "misnamed": "counts:COUNTS",
        "workspace": "counts:RASH",
    }
    found = json.loads(installed(WORKING | broken)("-m", "hepsl", "cls", "search.cnt", "--json").stdout)
    assert found["observed"] == pyhf_cls(0.1)
    warnings = [one["text"] for one in found["diagnostics"] if one["code"] == "broken_plugin"]
    assert sorted(text.split("'")[1] for text in warnings) == sorted(broken)
    assert any("must start with 'misnamed_'" in text for text in warnings)


def test_a_file_that_two_plugins_claim_is_refused(installed, tmp_path):
    (tmp_path / "both.json").write_text(json.dumps(SUMMARY))
    run = installed(WORKING | {"rival": "counts:SUMMARY"})
    assert "'rival' and 'summary'" in run("-m", "hepsl", "fit", "both.json", status=2).stderr
