"""The programs that fit a full workspace: nextstat, and pyhf with JAX and Minuit."""

import gzip
import json
import logging
from pathlib import Path
from typing import Any

from benchmarks.common import DATA

Json = dict[str, Any]
NEXTSTAT, MINUIT = "nextstat", "pyhf-JAX with Minuit"


def read(path: Path) -> Any:
    return json.loads(gzip.decompress(path.read_bytes()))


def workspace(name: str) -> Json:
    """A published model with one of its signals."""
    import jsonpatch

    if name == "trilepton":
        return read(DATA / "pyhf/atlas_trilepton.json.gz")
    if name == "1Lbb":
        folder = DATA / "grids/1lbb"
        patches = read(folder / "patchset.json.gz")["patches"]
        patch = next(one["patch"] for one in patches if one["metadata"]["values"] == [750, 200])
    else:
        place, signal = {
            "staus": ("atlas_staus", "DS_280_1_Staus"),
            "sbottom A": ("atlas_sbottom/RegionA", "sbottom_1300_205_60"),
        }[name]
        folder = DATA / "pyhf" / place
        patch = read(folder / f"patch.{signal}.json.gz")
    return jsonpatch.apply_patch(read(folder / "BkgOnly.json.gz"), patch)


def nextstat_model(document: Json) -> Any:
    """Its default interpolations are pyhf's for a workspace: code4 and code4p."""
    import nextstat

    return nextstat.from_pyhf(json.dumps(document))


def minuit_model(document: Json) -> tuple[Any, Any]:
    """The model and its data, with the gradient compiled."""
    import pyhf

    pyhf.set_backend("jax", "minuit")
    parsed = pyhf.Workspace(document, validate=False)
    model = parsed.model(validate=False)
    data = parsed.data(model)
    compile_fits(data, model)
    return model, data


def compile_fits(data: Any, model: Any) -> None:
    """One step of each kind of fit compiles it."""
    import pyhf

    # pyhf would print each of these failures at length.
    logging.getLogger("pyhf").setLevel(logging.CRITICAL)
    for fit in (
        lambda: pyhf.infer.mle.fit(data, model, maxiter=1),
        lambda: pyhf.infer.mle.fixed_poi_fit(0.13, data, model, maxiter=1),
    ):
        try:
            fit()
        except pyhf.exceptions.FailedMinimization:
            continue
