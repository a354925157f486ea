"""Small HS3 documents for tests, and ROOT as their referee."""

import json
import os
import subprocess

import pytest

from hepsl.diagnostics import collecting
from hepsl.readers.hs3.model import hs3_model
from tests.support import ROOT


def axes(bins, high=None):
    return [{"name": "x", "min": 0, "max": high or bins, "nbins": bins}]


def binned(*counts, high=None):
    return {"type": "binned", "axes": axes(len(counts), high), "contents": list(counts)}


def unbinned(*events, weights=None):
    entry = {
        "type": "unbinned",
        "axes": [{"name": "x", "min": 1, "max": 9}],
        "entries": [[e] for e in events],
    }
    return {**entry, "weights": weights} if weights else entry


def item(name, kind, **keys):
    return {"name": name, "type": kind, **keys}


def sample(name, contents, *modifiers, errors=None):
    data = {"contents": contents, **({"errors": errors} if errors else {})}
    return {"name": name, "data": data, "modifiers": list(modifiers)}


def channel(*samples, **keys):
    bins = len(samples[0]["data"]["contents"])
    return item("model_SR", "histfactory_dist", axes=axes(bins), samples=list(samples), **keys)


def document(distributions, data, functions=(), version="0.2", aux=(), **parameters):
    """The first distribution describes the data. A parameter is (start, low, high), or a constant."""
    free = {
        name: given for name, given in {"mu": (1, 0, 10), **parameters}.items() if isinstance(given, tuple)
    }
    values = [{"name": name, "value": given[0]} for name, given in free.items()]
    values += [
        {"name": name, "value": v, "const": True} for name, v in parameters.items() if name not in free
    ]
    ranges = [{"name": name, "min": low, "max": high} for name, (_, low, high) in free.items()]
    ranges += [{key: axis[key] for key in ("name", "min", "max")} for axis in data.get("axes", ())]
    likelihood = {"name": "nll", "distributions": [distributions[0]["name"]], "data": ["obsData_SR"]}
    labels = {"index_cat": "channel", "indices": [0], "labels": ["SR"]}
    return {
        "metadata": {"hs3_version": version},
        "distributions": list(distributions),
        "functions": list(functions),
        "data": [{"name": "obsData_SR", **data}],
        "likelihoods": [{**likelihood, "aux_distributions": list(aux)} if aux else likelihood],
        "analyses": [
            {
                "name": "fit",
                "likelihood": "nll",
                "parameters_of_interest": ["mu"],
                "domains": ["default_domain"],
            }
        ],
        "domains": [item("default_domain", "product_domain", axes=ranges)],
        "parameter_points": [{"name": "default_values", "parameters": values}],
        "misc": {"ROOT_internal": {"combined_datasets": {"obsData": labels}}},
    }


def read(content, *arguments):
    with collecting() as notes:
        model = hs3_model(json.loads(json.dumps(content)), *arguments)
    return model.with_diagnostics(notes)


def at(model, **values):
    x = model.parameters.init.copy()
    for name, value in values.items():
        x[model.parameters.index(name)] = value
    return x


def change(model, **values):
    """Of −2 ln L, from the parameters' start."""
    return model.twice_nll(at(model, **values)) - model.twice_nll(at(model))


def root_changes(requests):
    return changes_in("ROOT", requests)


def changes_in(program, requests):
    """For each (file, points), the change of −2 ln L from the first point. Each point names every moved parameter."""
    variable, referee = f"HEPSL_{program.upper()}_PYTHON", ROOT / f"tests/{program.lower()}_referee.py"
    if not (python := os.environ.get(variable)):
        pytest.skip(f"{variable} names a Python that has {program}")
    asked = json.dumps(
        [{"file": str(file), "data": "obsData", "points": points} for file, points in requests]
    )
    done = subprocess.run([python, "-W", "ignore", referee], input=asked, text=True, capture_output=True)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
    found = json.loads(done.stdout.splitlines()[-1])
    return [values and [value - values[0] for value in values] for values in found]
