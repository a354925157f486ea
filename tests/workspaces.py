"""Workspaces for tests: tiny ones by hand, random ones from a seed, and the real reference cases."""

import gzip
import json

import numpy as np

from hepsl.models.binned import BinnedModel
from hepsl.readers.workspaces.histfactory import workspace_to_spec

CASES = [
    "trilepton",
    "sbottom_1300_205_60",
    "sbottom_1400_950_60",
    "sbottom_900_250_60",
    "sbottom_1400_550_60",
    "sbottom_1600_850_60",
    "DS_200_1_Staus",
    "DS_280_1_Staus",
    "ERJR_100p0_20p0",
    "ERJR_200p0_1p0",
    "ERJR_500p0_0p0",
]
BACKGROUND_ONLY = ["atlas_2l2j", "atlas_compressed_ewkinos", "atlas_wz_onshell"]
SMALLEST_SL = {
    "format": "hepsl.sl",
    "version": 1,
    "bins": ["SR1", "SR2"],
    "observed": [12, 3],
    "signal": [4.0, 2.5],
    "m1": [10.0, 2.0],
    "m2": [[4.0, 0.6], [0.6, 0.5]],
    "m3": [1.5, 0.1],
}


def reference_case(data, name):
    """The case's right answers, its source, and its options."""
    case = next(one for one in json.loads((data / "pyhf/reference.json").read_text()) if one["name"] == name)
    options = {}
    if "patchset" in case:
        options = {"patchset": data / case["patchset"], "patch": case["patch"]}
    elif "patch" in case:
        options = {"patch": data / case["patch"]}
    return case, data / case["workspace"], options


def read_gz(path):
    return json.loads(gzip.decompress(path.read_bytes()))


def written(folder, document, name="model.json"):
    path = folder / name
    path.write_text(json.dumps(document))
    return path


def model_of(workspace):
    return BinnedModel(workspace_to_spec(workspace))


def modifier(name, kind, data=None):
    return {"name": name, "type": kind, "data": data}


def normsys(name, lo, hi):
    return modifier(name, "normsys", {"lo": lo, "hi": hi})


def histosys(name, lo, hi):
    return modifier(name, "histosys", {"lo_data": list(lo), "hi_data": list(hi)})


def sample(name, data, *modifiers):
    return {"name": name, "data": list(data), "modifiers": list(modifiers)}


def signal(data, *modifiers):
    return sample("signal", data, modifier("mu", "normfactor"), *modifiers)


def workspace(parameters=(), **channels):
    """Each channel is (observed, samples...)."""
    return {
        "version": "1.0.0",
        "channels": [{"name": name, "samples": list(rest)} for name, (_, *rest) in channels.items()],
        "observations": [{"name": name, "data": list(content[0])} for name, content in channels.items()],
        "measurements": [{"name": "m", "config": {"poi": "mu", "parameters": list(parameters)}}],
    }


def sl_record(s, b, variance, n, **more):
    s, b, n = (np.atleast_1d(values).tolist() for values in (s, b, n))
    m2 = np.atleast_2d(variance).tolist()
    bins = [f"bin{at}" for at in range(len(b))]
    return {
        "format": "hepsl.sl",
        "version": 1,
        "bins": bins,
        "observed": n,
        "signal": s,
        "m1": b,
        "m2": m2,
        **more,
    }


def random_workspace(seed, scale=1.0):
    """All seven modifier types, channels out of alphabetical order, and settings in the measurement."""
    rng = np.random.default_rng(seed)
    channels = {}
    for name in rng.permutation(["SR_b", "CR_z", "SR_a"])[: rng.integers(2, 4)].tolist():
        size = int(rng.integers(2, 5))
        samples, total = [], 0
        for background in ("top", "wjets", "fakes"):
            yields = scale * rng.uniform(3, 40, size)
            total = total + yields
            options = [
                modifier("lumi", "lumi"),
                normsys(f"norm_{rng.integers(3)}", rng.uniform(0.7, 1.05), rng.uniform(0.95, 1.4)),
                normsys("shared", rng.uniform(0.8, 1), rng.uniform(1, 1.2)),
                histosys(
                    "shared", yields * rng.uniform(0.9, 1.02, size), yields * rng.uniform(0.98, 1.1, size)
                ),
                modifier(f"stat_{name}", "staterror", (yields * rng.uniform(0.02, 0.2, size)).tolist()),
                modifier(
                    f"shape_{name}_{background}", "shapesys", (yields * rng.uniform(0.05, 0.3, size)).tolist()
                ),
            ]
            chosen = [
                one
                for at, one in enumerate(options)
                if rng.random() < 0.7 or (at == 0 and background == "top")
            ]
            if background == "top":
                chosen.append(modifier("k_top", "normfactor"))
            if background == "fakes" and name == "CR_z" and rng.random() < 0.5:
                chosen.append(modifier("fake_shape", "shapefactor"))
            samples.append(sample(background, yields.tolist(), *chosen))
        yields = scale**0.5 * rng.uniform(0, 12 if name.startswith("SR") else 0.5, size)
        samples.append(signal(yields.tolist(), normsys("theory", 0.9, 1.1)))
        channels[name] = (rng.poisson(total).tolist(), *samples)
    lumi = {"name": "lumi", "auxdata": [1.01], "sigmas": [0.02], "inits": [1.0], "bounds": [[0.8, 1.2]]}
    settings = [lumi, {"name": "theory", "auxdata": [0.3], "fixed": bool(rng.random() < 0.3)}]
    return workspace(settings, **channels)


def pyhf_model(document):
    import pyhf

    parsed = pyhf.Workspace(document, validate=False)
    named = {m["name"] for c in document["channels"] for s in c["samples"] for m in s["modifiers"]}
    poi = document["measurements"][0]["config"]["poi"]
    model = parsed.model(poi_name=poi if poi in named else None, validate=False)
    return model, parsed.data(model)


def pyhf_scan(document, mus):
    """t by pyhf's own fits."""
    import pyhf

    model, data = pyhf_model(document)
    bounds = model.config.suggested_bounds()
    bounds[model.config.poi_index] = (bounds[model.config.poi_index][0], max(10, *mus))
    best = pyhf.infer.mle.fit(data, model, return_fitted_val=True, tolerance=1e-9)[1]
    return [
        float(
            pyhf.infer.mle.fixed_poi_fit(
                mu, data, model, None, bounds, return_fitted_val=True, tolerance=1e-9
            )[1]
            - best
        )
        for mu in mus
    ]


def pyhf_cls(document, mu):
    import pyhf

    model, data = pyhf_model(document)
    bounds = model.config.suggested_bounds()
    bounds[model.config.poi_index] = (0, max(10, 3 * mu))
    observed, expected = pyhf.infer.hypotest(mu, data, model, par_bounds=bounds, return_expected_set=True)
    return float(observed), [float(value) for value in expected]
