"""What the tests of cards and model files share."""

import json

import numpy as np

from hepsl.pipeline.loading.load import load_model
from tests.support import ROOT

FIXTURES = ROOT / "fixtures"


def load_text(folder, text, name="card.txt", **options):
    (folder / name).write_text(text, encoding="utf-8")
    return load_model(folder / name, options)


def load_document(folder, document, **options):
    return load_text(folder, json.dumps(document), "model.json", **options)


def point(model, **values):
    x = model.parameters.init.copy()
    for name, value in values.items():
        x[model.parameters.index(name)] = value
    return x


def yields_at(model, **values):
    return model.yields(point(model, **values))


def nearby(model, seed=0, size=0.4):
    """A point off every kink and within the bounds."""
    parameters = model.parameters
    scale = np.where(parameters.constrained, parameters.spread, 0.1 * np.abs(parameters.init) + 0.01)
    x = parameters.init + size * scale * np.random.default_rng(seed).normal(size=len(parameters))
    return np.clip(x, parameters.lower + 0.05 * scale, parameters.upper - 0.05 * scale)


def counting_model(observed, samples, parameters, pois=("mu",)):
    """A hepsl.model document of one channel. `samples` maps names to yields and modifiers."""
    entries = [{"name": name, "yields": y, "modifiers": mods} for name, (y, mods) in samples.items()]
    return {
        "format": "hepsl.model",
        "version": 1,
        "pois": list(pois),
        "parameters": parameters,
        "channels": [{"name": "SR", "observed": observed, "samples": entries}],
    }
