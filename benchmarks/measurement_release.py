"""A measurement's release with 30 parameters of interest, against the same model with one."""

import json
import tempfile
from pathlib import Path

from benchmarks.common import HEPSL, process_seconds
from hepsl.display import DisplayTable
from hepsl.examples.unfolding import names, workspace

_POIS, _MOST = 30, 5


def run() -> list[DisplayTable]:
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "workspace.json")
        source.write_text(json.dumps(workspace(_POIS)))
        command = [
            *HEPSL,
            "release",
            source,
            "-o",
            Path(folder, "out"),
            "--as",
            "measurement",
            "--workers",
            1,
        ]
        # With one parameter of interest, the other 29 are free normalisations.
        one, many = (
            process_seconds([*command, "--poi", ",".join(names(_POIS)[:count])]) for count in (1, _POIS)
        )
    row = [f"{one:.3g} s", f"{many:.3g} s", f"{many / one:.1f}×", f"at most {_MOST}×", many <= _MOST * one]
    header = ["1 POI", f"{_POIS} POIs", "Ratio", "Target", "Met"]
    return [DisplayTable(f"Release of an unfolding with {_POIS} true bins", header, [row])]
