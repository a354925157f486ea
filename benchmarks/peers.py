"""How the peers are asked for their simplified models and limits."""

import contextlib
import io
import json
import sys
import types
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import log_ndtr

from hepsl.inference.optimise.minimise import Box, converged_minimum
from hepsl.inference.optimise.newton import preconditioner
from hepsl.inference.optimise.objective import Objective
from hepsl.models.binned import BinnedModel
from hepsl.readers.workspaces.histfactory import workspace_to_spec

Json = dict[str, Any]


def fastprof_file(workspace: Json, folder: Path) -> Path:
    """By fastprof's own converter, which imports ROOT without using it."""
    sys.modules.setdefault("ROOT", types.ModuleType("ROOT"))
    from fastprof_import import convert_pyhf_json

    (folder / "workspace.json").write_text(json.dumps(workspace))
    path = folder / "fastprof.json"
    with contextlib.redirect_stdout(io.StringIO()):
        try:
            convert_pyhf_json.run([str(folder / "workspace.json"), "-o", str(path)])
        except KeyError as error:
            # It hides the cause, a division by an empty bin's yield.
            raise error.__context__ or error from None
    # The converter uses free normalisations without declaring them, and its file would not load.
    document = json.loads(path.read_text())
    model = document["model"]
    norms = {sample.get("norm") for channel in model["channels"] for sample in channel["samples"]}
    declared = {None, *(parameter["name"] for parameter in model["POIs"] + model["NPs"])}
    model["NPs"] += [
        {"name": name, "nominal_value": 1, "variation": 0.1, "constraint": None}
        for name in sorted(norms - declared)
    ]
    # It also frees fixed parameters that no sample uses, which makes its linear system singular.
    used = norms.union(*(sample["impacts"] for channel in model["channels"] for sample in channel["samples"]))
    model["NPs"] = [entry for entry in model["NPs"] if entry["name"] in used or entry.get("constraint")]
    path.write_text(json.dumps(document))
    return path


def fastprof_limit(path: Path, guess: float) -> float:
    """CLs with q̃μ and a post-fit Asimov set, from fastprof's profile likelihood."""
    from fastprof import Data, Model, NPMinimizer

    model = Model.create(str(path))
    (poi,) = model.pois

    def profiled(mu: float, data: Any) -> tuple[float, Any]:
        minimiser = NPMinimizer(data)
        return float(minimiser.profile_nll(model.expected_pars({poi: mu}))), minimiser.min_pars

    data = Data(model).load(str(path))
    asimov = model.generate_asimov(profiled(0.0, data)[1])
    found = minimize_scalar(lambda mu: profiled(mu, data)[0], bounds=(0, guess), method="bounded")
    best, best_asimov = min(found.fun, profiled(0.0, data)[0]), profiled(0.0, asimov)[0]

    def excess(mu: float) -> float:
        root, root_asimov = (
            np.sqrt(max(2 * (profiled(mu, d)[0] - b), 1e-12))
            for d, b in ((data, best), (asimov, best_asimov))
        )
        shift = root - root_asimov if root <= root_asimov else (root**2 - root_asimov**2) / (2 * root_asimov)
        return float(log_ndtr(-shift - root_asimov) - log_ndtr(-shift) - np.log(0.05))

    for reach in (1.1, 1.5, 3, 10):
        if excess(guess / reach) > 0 > excess(guess * reach):
            return brentq(excess, guess / reach, guess * reach, rtol=1e-5)
    raise ArithmeticError("no limit")


def simplify_workspace(workspace: Json) -> Json:
    """simplify's model of the background, with the nominal signal added.

    Its background-only fit is done by hepsl, since pyhf with numpy and Minuit takes hours on the largest.
    """
    from simplify import fitter, model_tools, simplified, yields

    poi = workspace["measurements"][0]["config"]["poi"]
    signals, channels = {}, []
    for channel in workspace["channels"]:
        scaled = [
            sample for sample in channel["samples"] if any(m["name"] == poi for m in sample["modifiers"])
        ]
        signals[channel["name"]] = [sample["data"] for sample in scaled]
        channels.append(
            {**channel, "samples": [sample for sample in channel["samples"] if sample not in scaled]}
        )
    observations = [entry for entry in workspace["observations"] if entry["name"] in signals]
    background = json.loads(json.dumps({**workspace, "channels": channels, "observations": observations}))
    ours = BinnedModel(workspace_to_spec(background))
    box = Box.of(ours)
    x = converged_minimum(ours, None, box, "the background fit").x
    covariance = preconditioner(Objective(ours).local(x), box.free).solve(np.eye(len(x)))
    background["measurements"][0]["config"]["poi"] = "lumi"
    order = [
        ours.parameters.index(name) for name in model_tools.model_and_data(background)[0].config.par_names
    ]
    covariance = covariance[np.ix_(order, order)]
    errors = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(*[np.where(errors > 0, errors, 1)] * 2)
    fit = fitter.FitResults(x[order], errors, [], [], covariance, correlation, 0.0)
    with mock.patch.object(model_tools, "calculate_std", _yield_errors):
        small = simplified.get_simplified_spec(background, yields.get_yields(background, fit, []), [], [])
    for channel in small["channels"]:
        modifiers = [{"name": "mu_Sig", "type": "normfactor", "data": None}]
        channel["samples"] += [
            {"name": f"signal{at}", "data": data, "modifiers": modifiers}
            for at, data in enumerate(signals[channel["name"]])
        ]
    return small


def _yield_errors(model: Any, x: Any, errors: Any, correlation: Any) -> Any:
    """simplify's linear propagation as a matrix product: its loop over pairs takes an hour on the largest."""
    import awkward
    from simplify.model_tools import get_parameter_names

    expected = partial(model.expected_data, include_auxdata=False)
    shifts = np.array([expected(x + step) - expected(x - step) for step in np.diag(errors)]) / 2
    is_statistical = np.array([name.startswith("staterror_") for name in get_parameter_names(model)])
    correlation = np.where(np.outer(is_statistical, is_statistical), 0, correlation)
    np.fill_diagonal(correlation, 1)
    ends = np.cumsum([model.config.channel_nbins[name] for name in model.config.channels])
    return awkward.from_iter(np.split(np.sqrt((shifts * (correlation @ shifts)).sum(axis=0)), ends[:-1]))
