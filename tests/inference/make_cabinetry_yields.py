"""Writes cabinetry's yields of a small workspace, for test_fitted_yields.py. It needs `pip install cabinetry`."""

import json
from pathlib import Path

import cabinetry
import numpy as np


def modifier(name, kind, data=None):
    return {"name": name, "type": kind, "data": data}


def channel(name, signal, top, fakes):
    top, fakes = np.array(top, float), np.array(fakes, float)
    tilt = np.linspace(-0.1, 0.15, len(top))
    shape = {"lo_data": (top * (1 - 0.6 * tilt)).tolist(), "hi_data": (top * (1 + tilt)).tolist()}
    samples = {
        "signal": (
            signal,
            [modifier("mu", "normfactor"), modifier("jes", "normsys", {"lo": 0.9, "hi": 1.1})],
        ),
        "top": (
            top.tolist(),
            [
                modifier("k_top", "normfactor"),
                modifier("jes", "histosys", shape),
                modifier(f"staterror_{name}", "staterror", (0.3 * np.sqrt(top)).tolist()),
            ],
        ),
        "fakes": (
            fakes.tolist(),
            [
                modifier("fake_rate", "normsys", {"lo": 0.6, "hi": 1.5}),
                modifier(f"fakes_{name}", "shapesys", (0.3 * fakes).tolist()),
            ],
        ),
    }
    listed = [{"name": key, "data": data, "modifiers": own} for key, (data, own) in samples.items()]
    return {"name": name, "samples": listed}


WORKSPACE = {
    "channels": [
        channel("CR", [1, 1], [400, 150], [30, 20]),
        channel("SR", [4, 12, 15], [60, 25, 9], [12, 6, 3]),
    ],
    "observations": [{"name": "CR", "data": [470, 175]}, {"name": "SR", "data": [80, 49, 33]}],
    "measurements": [{"name": "search", "config": {"poi": "mu", "parameters": []}}],
    "version": "1.0.0",
}


def by_sample(model, prediction):
    """For each sample and the total: its yields and its errors, with the channels in a row."""
    yields = np.hstack(prediction.model_yields)
    columns = zip([*yields, yields.sum(axis=0)], np.hstack(prediction.total_stdev_model_bins), strict=True)
    return dict(zip([*model.config.samples, "total"], np.round(list(columns), 6).tolist(), strict=True))


if __name__ == "__main__":
    model, data = cabinetry.model_utils.model_and_data(WORKSPACE)
    found = {"cabinetry": cabinetry.__version__, "workspace": WORKSPACE}
    found["pre-fit"] = by_sample(model, cabinetry.model_utils.prediction(model))
    # Minuit maps a bounded parameter through a sine, which takes 0.7% off a unit error within pyhf's ±5.
    bounds = [(10 * low, 10 * high) for low, high in model.config.suggested_bounds()]
    for name, is_held in (("best fit", False), ("background only", True)):
        start, fixed = model.config.suggested_init(), model.config.suggested_fixed()
        start[model.config.poi_index], fixed[model.config.poi_index] = float(not is_held), is_held
        fit = cabinetry.fit.fit(
            model, data, init_pars=start, fix_pars=fixed, par_bounds=bounds, strategy=2, tolerance=1e-4
        )
        found[name] = by_sample(model, cabinetry.model_utils.prediction(model, fit_results=fit))
    Path(__file__).with_name("cabinetry_yields.json").write_text(json.dumps(found) + "\n")
