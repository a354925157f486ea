"""A whole grid against pyhf-JAX's limits, and two workers against one."""

import gzip
import json
import tempfile
from pathlib import Path

from scipy.optimize import brentq

import hepsl
from benchmarks.common import DATA, HEPSL, process_seconds, ratio_table, seconds
from hepsl.display import DisplayTable

FOLDER = DATA / "pyhf/atlas_3l_rjr"
SOURCE, PATCHSET = FOLDER / "BkgOnly.json.gz", FOLDER / "patchset.json.gz"
_TIMED_POINTS = ("ERJR_100p0_20p0", "ERJR_200p0_1p0", "ERJR_500p0_0p0")
_COPIES = 3


def run() -> list[DisplayTable]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        ours = process_seconds([*HEPSL, "grid", SOURCE, "--patchset", PATCHSET, "-o", folder / "real"], 1)
        patchset = json.loads(gzip.decompress(PATCHSET.read_bytes()))
        size = len(patchset["patches"])
        patchset["patches"] = [
            {
                **patch,
                "metadata": {
                    "name": f"{patch['metadata']['name']}_{copy}",
                    "values": [v + copy for v in patch["metadata"]["values"]],
                },
            }
            for copy in range(_COPIES)
            for patch in patchset["patches"]
        ]
        (folder / "large.json").write_text(json.dumps(patchset))
        one, two = (
            process_seconds(
                [
                    *HEPSL,
                    "grid",
                    SOURCE,
                    "--patchset",
                    folder / "large.json",
                    "-o",
                    folder / f"on{n}",
                    "--workers",
                    n,
                ],
                1,
            )
            for n in (1, 2)
        )
    per_point = sum(map(_pyhf_seconds, _TIMED_POINTS)) / len(_TIMED_POINTS)
    rows = [
        (
            f"{size} points: full model, SL and SLLS",
            ours,
            f"the full limits by pyhf-JAX with Minuit, from {len(_TIMED_POINTS)} points",
            size * per_point,
            30,
        ),
        (f"{_COPIES * size} points on two workers", two, "one worker", one, 1.6),
    ]
    return [ratio_table("Grids, as whole processes", rows)]


def _pyhf_seconds(patch: str) -> float:
    """The observed limit alone, from a close bracket. pyhf's own upper_limit fails with JAX, and on this model
    its default optimiser stops short of the minimum."""
    import pyhf

    pyhf.set_backend("jax", "minuit")
    workspace = pyhf.Workspace(hepsl.load(SOURCE, patchset=PATCHSET, patch=patch).workspace, validate=False)  # type: ignore[attr-defined]

    near = hepsl.limit(SOURCE, patchset=PATCHSET, patch=patch).observed

    def limit() -> None:
        model = workspace.model(validate=False)
        data = workspace.data(model)
        found = brentq(
            lambda mu: float(pyhf.infer.hypotest(mu, data, model)) - 0.05, near / 2, 2 * near, rtol=1e-3
        )
        assert abs(found / near - 1) < 0.01

    return seconds(limit, 1)
