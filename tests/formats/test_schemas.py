"""The schemas follow their one set of definitions, and the guide's additions reach them."""

import json
import re
import shutil
import subprocess
import sys

import jsonschema
import numpy as np
import pytest

from hepsl.formats.schemas import FOLDER
from tests.support import ROOT
from tools.write_schemas import schema_files

ROUND_TRIP = """
import hepsl
hepsl.save(hepsl.convert("model.json", "slls", exact="*"), "slls.json")
record = hepsl.load("slls.json")
x = record.parameters.init.copy()
x[record.parameters.index("mu")], x[record.parameters.index("a")] = 0, 2
print(record.yields(x)[0])
"""


def test_the_files_are_fresh():
    for name, text in schema_files().items():
        assert (FOLDER / name).read_text() == text, "run `python -m tools.write_schemas`"


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("fixtures/formats/v*/sl*.json")), ids=lambda p: p.parent.name + p.stem
)
def test_a_plain_validator_takes_one_file_by_itself(path):
    document = json.loads(path.read_text())
    name = f"{document['format'].removeprefix('hepsl.')}.v{document['version']}.schema.json"
    schema = json.loads((FOLDER / name).read_text())
    jsonschema.validate(document, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({**document, "misspelt": 1}, schema)


def test_the_guides_interpolation_gives_an_slls_that_reopens(tmp_path):
    """In a copy of the checkout, do what CONTRIBUTING.md says."""
    for folder in ("hepsl", "schemas", "tools"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    guide = (ROOT / "CONTRIBUTING.md").read_text().partition("## Add an interpolation")[2]
    package = tmp_path / "hepsl/models/interpolations"
    (package / "saturating.py").write_text(re.search(r"```python\n(.*?)```", guide, re.S)[1])
    with (package / "__init__.py").open("a") as file:
        file.write('from .saturating import Saturating\nINTERPOLATIONS["saturating"] = Saturating()\n')
    curve = {"type": "variation", "parameter": "a", "interpolation": "saturating", "down": -0.1, "up": 0.1}
    samples = [
        {"name": "signal", "yields": 3, "modifiers": [{"type": "scale", "parameter": "mu"}]},
        {"name": "background", "yields": 20, "modifiers": [curve]},
    ]
    model = {
        "format": "hepsl.model",
        "version": 1,
        "pois": ["mu"],
        "parameters": [{"name": "mu", "bounds": [0, 20]}, {"name": "a", "constraint": "gaussian"}],
        "channels": [{"name": "SR", "observed": 22, "samples": samples}],
    }
    (tmp_path / "model.json").write_text(json.dumps(model))

    def python(*arguments):
        done = subprocess.run([sys.executable, *arguments], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    python("-m", "tools.write_schemas")
    assert float(python("-c", ROUND_TRIP)) == pytest.approx(20 * (1 + 0.1 * np.tanh(2) / np.tanh(1)))
