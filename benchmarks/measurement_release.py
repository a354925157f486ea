"""Releases of measurements: the errors on real ones, and the time for 30 parameters of interest against one."""

import json
import tempfile
from pathlib import Path
from typing import Any

import hepsl
from benchmarks.common import DATA, HEPSL, process_seconds
from hepsl.display import DisplayTable
from hepsl.examples.unfolding import names, workspace

_POIS, _MOST = 30, 5


def run() -> list[DisplayTable]:
    return [_errors(), _time()]


def _errors() -> DisplayTable:
    answers = json.loads((DATA / "measurements/answers.json").read_text())
    zh, hww = (answers[name]["combine_options"] for name in ("zh_stxs_counting", "hww_stxs"))
    sources: dict[str, Any] = {
        "measurements/atlas_ttz/ttz_3l4l.json.gz": {"poi": ",".join(answers["atlas_ttz"]["pois"])},
        # The card's own bounds hold three of its best-fit values.
        "measurements/zh_stxs_counting/combined_ratesOnly.txt.gz": {
            "poi_map": [one.replace("-5,5", "-50,50") for one in zh]
        },
        "measurements/hww_stxs/combined.txt.gz": {"poi_map": hww},
        "census/atlas_ttz_3l/workspace.json.gz": {},
        "census/cms_ttgamma_2l/workspace.json.gz": {},
    }
    rows = []
    for path, options in sources.items():
        with tempfile.TemporaryDirectory() as folder:
            found = hepsl.release(DATA / path, folder, **options).validations
        row = [path.split("/")[1]]
        for _, verdict, measured in found["slls"].compared + found["measurement"].compared:
            one = measured.directions
            assert one is not None and one.worst is not None
            row.append(f"{one.within} of {one.judged}, {one.worst:.1%}, {verdict}")
        rows.append(row)
    header = ["Measurement", "SLLS, within 2%", "Summary, within 5%", "Gaussian, within 5%"]
    return DisplayTable("Directions within the tolerance, the worst error, and the verdict", header, rows)


def _time() -> DisplayTable:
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
    return DisplayTable(f"Release of an unfolding with {_POIS} true bins", header, [row])
