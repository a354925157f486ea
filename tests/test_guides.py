"""Follows the guides for a new reader, exporter and modifier, with the very text of their pages."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys

import pyhf
import pytest

from tests.support import ROOT


def section(page, heading):
    """Its text, and its first block of each language."""
    text = (ROOT / page).read_text(encoding="utf-8").partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
    return text, dict(reversed(re.findall(r"^```(\w+)\n(.*?)^```", text, re.M | re.S)))


def python(folder, *arguments, path=()):
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, [folder, *path]))}
    command = [sys.executable, *arguments]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def follow(heading, folder, *flags):
    """Installs the section's module with its entry point, as pip would, and runs its command."""
    text, blocks = section("docs/plugins.md", heading)
    (folder / re.search(r"`(hepsl_\w+\.py)`", text)[1]).write_text(blocks["python"])
    (folder / "guide-1.0.dist-info").mkdir()
    (folder / "guide-1.0.dist-info/METADATA").write_text("Metadata-Version: 2.1\nName: guide\nVersion: 1.0\n")
    points = blocks["toml"].replace("project.entry-points.", "").replace('"', "")
    (folder / "guide-1.0.dist-info/entry_points.txt").write_text(points)
    return python(folder, "-m", *shlex.split(blocks["sh"]), *flags, path=[ROOT])


def pyhf_cls(signal, error):
    model = pyhf.simplemodels.uncorrelated_background([signal], [50.0], [error])
    return pytest.approx(float(pyhf.infer.hypotest(1.0, [53.0, *model.config.auxdata], model)), rel=1e-3)


def test_the_reader_gives_pyhfs_cls(tmp_path):
    (tmp_path / "search.txt").write_text("counts 6 50 53\n")
    assert json.loads(follow("A reader", tmp_path, "--json"))["observed"] == pyhf_cls(6.0, 0.14 * 50)


def test_the_exporter_writes_the_background(tmp_path):
    record = {
        "format": "hepsl.sl",
        "version": 1,
        "bins": ["A", "B"],
        "m1": [10.26, 2.04],
        "m2": [[4, 0], [0, 1]],
    }
    (tmp_path / "sl.json").write_text(json.dumps(record))
    follow("An exporter", tmp_path)
    assert (tmp_path / "background.csv").read_text().split() == ["bin,background", "A,10.3", "B,2.0"]


def test_the_modifier_is_read_and_kept_in_an_slls(tmp_path):
    for folder in ("hepsl", "schemas", "tools"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    package = tmp_path / "hepsl/models/modifiers"
    (package / "squared.py").write_text(section("CONTRIBUTING.md", "Add a modifier")[1]["python"])
    with (package / "__init__.py").open("a") as file:
        file.write('from .squared import Squared\nMODIFIERS["squared"] = Squared\n')
    python(tmp_path, "-m", "tools.write_schemas")
    samples = [
        {"name": "signal", "yields": 6, "modifiers": [{"type": "scale", "parameter": "mu"}]},
        {"name": "background", "yields": 20, "modifiers": [{"type": "squared", "parameter": "k"}]},
    ]
    model = {
        "format": "hepsl.model",
        "version": 1,
        "pois": ["mu"],
        "parameters": [{"name": "mu", "bounds": [0, 20]}, {"name": "k", "bounds": [0, 5]}],
        "channels": [
            {"name": "SR", "observed": 92, "samples": samples},
            {"name": "CR", "observed": 80, "samples": samples[1:]},
        ],
    }
    (tmp_path / "model.json").write_text(json.dumps(model))
    python(tmp_path, "-m", "hepsl", "convert", "model.json", "--to", "slls", "-o", "slls.json")
    found = json.loads(python(tmp_path, "-m", "hepsl", "fit", "slls.json", "--json"))["parameters"]
    # 20 k² = 80, and 6 μ + 80 = 92.
    assert (found["k"], found["mu"]) == pytest.approx((2, 2), rel=1e-3)
