"""Profiled toys against pyhf's toy calculator, on a sbottom workspace."""

import gzip
import json
from pathlib import Path
from typing import Any

from benchmarks.common import DATA, ratio_table, seconds
from hepsl.display import DisplayTable
from hepsl.inference.options import MethodOptions
from hepsl.pipeline.inference import methods as inference
from hepsl.pipeline.load import load_model

_FOLDER = DATA / "pyhf" / "atlas_sbottom" / "RegionA"
_WORKSPACE, _PATCH = _FOLDER / "BkgOnly.json.gz", _FOLDER / "patch.sbottom_1300_205_60.json.gz"
_OUR_TOYS, _THEIR_TOYS = 2000, 8
_MU = 2.0


def run() -> list[DisplayTable]:
    import jsonpatch
    import numpy as np
    import pyhf

    model = load_model(_WORKSPACE, {"patch": _PATCH})
    options = MethodOptions(method="toys", toys=_OUR_TOYS)
    ours = seconds(lambda: inference.cls(model, _MU, options), 3) / _OUR_TOYS

    workspace = pyhf.Workspace(jsonpatch.apply_patch(_read(_WORKSPACE), _read(_PATCH)))
    pdf = workspace.model()
    data = workspace.data(pdf)
    calculator = pyhf.infer.calculators.ToyCalculator(data, pdf, ntoys=_THEIR_TOYS, track_progress=False)
    np.random.seed(1)
    # pyhf's two fits to the data are not toys, and would count for much among so few.
    setup = sum(seconds(lambda mu=mu: pyhf.infer.mle.fixed_poi_fit(mu, data, pdf), 1) for mu in (0.0, _MU))
    theirs = (seconds(lambda: calculator.distributions(_MU), 1) - setup) / _THEIR_TOYS
    return [
        ratio_table("Profiled toys", [("one toy of each hypothesis, sbottom A", ours, "pyhf", theirs, 100.0)])
    ]


def _read(path: Path) -> Any:
    return json.loads(gzip.decompress(path.read_bytes()))
