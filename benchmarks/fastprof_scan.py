"""A 21-point scan of the diphoton model of arXiv:2301.05676, as whole processes, against fastprof's poi_scan.py."""

import gzip
import sys
import tempfile
from pathlib import Path

from benchmarks.common import DATA, HEPSL, process_seconds, ratio_table
from hepsl.display import DisplayTable


def run() -> list[DisplayTable]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # fastprof reads no gzip, so both get the plain file.
        model = folder / "model.json"
        model.write_bytes(gzip.decompress((DATA / "slls" / "Hyy33.json.gz").read_bytes()))
        ours = process_seconds([*HEPSL, "scan", model, "--mu", "0.8:1.4:21", "--json"])
        script = Path(sys.executable).with_name("poi_scan.py")
        # Its 20 counts the steps between the points.
        peer = [
            sys.executable,
            script,
            "-m",
            model,
            "-y",
            "mu=0.8:1.4:20",
            "-o",
            "scan",
            "-x",
            "--batch-mode",
        ]
        theirs = process_seconds(peer, cwd=folder)
    row = ("21-point scan of 18,150 bins", ours, "fastprof 0.4.1 poi_scan.py", theirs, 2.0)
    return [ratio_table("A fastprof model", [row])]
