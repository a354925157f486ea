"""The whole model that a workspace's ModelConfig describes, as text2workspace.py and HistFactory write it."""

import re
from collections.abc import Iterator

import numpy as np

from hepsl.diagnostics import note, warn
from hepsl.errors import InputError, listing, suggestion
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood
from hepsl.readers.contents import OPTIONS, Listing
from hepsl.readers.hs3.analysis import Hs3Analysis
from hepsl.readers.hs3.model import ModelBuilder
from hepsl.readers.options import ReadOptions
from hepsl.readers.protocol import Source
from hepsl.readers.roofit.data import selected
from hepsl.readers.roofit.options import RooWorkspaceOptions
from hepsl.readers.roofit.translation import Translation
from hepsl.readers.root.datasets import RooDataSet, data_set
from hepsl.readers.root.objects import RootObject
from hepsl.readers.root.variables import category, is_category, variable
from hepsl.readers.root.workspace import ModelConfig, RooWorkspace, input_node

_OBSERVED = ("data_obs", "obsData", "combData")
"""What Combine, HistFactory and ATLAS's combinations call the data."""


def read(source: Source, options: ReadOptions) -> Likelihood:
    assert isinstance(options, RooWorkspaceOptions)
    workspace, config = _chosen(_workspaces(source), options.rooworkspace)
    data = _dataset(workspace, config, options.dataset)
    entries = data_set(data)
    listed = workspace.generic_objects.get("discreteParams")
    discrete = [one.name for one in listed.children()] if listed else []
    translation = Translation(options.mass, config.pois, discrete=discrete)
    document, variables = translation.document, translation.variables
    variables.observables.update(name for name, one in entries.variables.items() if not is_category(one))
    top = _node(workspace, config.pdf)
    labels, terms = {}, []
    for label, pdf, rows in _channels(top, entries):
        name = str(translation.reference(pdf))
        labels[name] = label
        terms.append((name, selected(entries, document.reached_from(name), rows)))
    # A counting model of Combine's is a plain product, whose factors are named after the channels.
    labels |= {name: name.removeprefix("pdf_bin") for name in document.distributions if name not in labels}
    if not terms:
        raise InputError(f"{top} has no channel that is not masked")
    extra = top.children("_extraConstraints") if "_extraConstraints" in top else []
    extra = [*extra, *(_node(workspace, name) for name in config.external_constraints)]
    auxiliary = tuple(str(translation.reference(one)) for one in extra)
    for name in config.global_observables:
        variables.hold(name, 0.0)
    # As in RooFit, the values that the data carry come before the workspace's.
    for one in map(variable, data.children("_globalObservables") if data.get("_globalObservables") else ()):
        variables.declare(one.name, one.value, (one.low, one.high), is_constant=True)
    analysis = Hs3Analysis(entries.name, tuple(terms), auxiliary, pois=config.pois)
    builder = ModelBuilder(document, analysis, variables, labels, _process_name)
    return builder.likelihood(options.dataset, options.bin_width, "--dataset")


def contents(source: Source, options: ReadOptions) -> list[Listing]:
    """A row for each ModelConfig, and for each workspace that has none."""
    rows = []
    for name, workspace in _workspaces(source).items():
        configs: list[ModelConfig | None] = [*workspace.model_configs.values()]
        for config in configs or [None]:
            rows.append(
                {
                    "name": name,
                    "model_config": config.name if config else "",
                    "pois": list(config.pois) if config else [],
                    "datasets": list(workspace.datasets),
                    OPTIONS: {"rooworkspace": f"{name}:{config.name}"} if config else {},
                }
            )
    return [Listing("workspaces", rows)]


def _workspaces(source: Source) -> dict[str, RooWorkspace]:
    file = source.root_file
    return {
        name: RooWorkspace(file.object(name)) for name, kind in file.kinds.items() if kind == "RooWorkspace"
    }


def _chosen(workspaces: dict[str, RooWorkspace], given: str | None) -> tuple[RooWorkspace, ModelConfig]:
    name, _, config = (given or "").partition(":")
    if name and name not in workspaces:
        raise InputError(f"it has no RooWorkspace '{name}'; {suggestion(name, workspaces)}")
    names = [name] if name else list(workspaces)
    whole = [one for one in names if workspaces[one].model_configs]
    if not whole:
        raise InputError(
            f"no ModelConfig in {listing(names)} says what the model is; give the datacard that points into this file"
        )
    if len(whole) > 1:
        raise InputError(
            "it has several models",
            advice=f"pick one with --rooworkspace: {listing(whole)}",
            options=["rooworkspace"],
        )
    configs = workspaces[whole[0]].model_configs
    if config and config not in configs:
        raise InputError(f"'{whole[0]}' has no ModelConfig '{config}'; {suggestion(config, configs)}")
    if not config and "ModelConfig" not in configs and len(configs) > 1:
        raise InputError(f"pick a ModelConfig with --rooworkspace {whole[0]}:NAME, of {listing(configs)}")
    return workspaces[whole[0]], configs.get(config or "ModelConfig") or next(iter(configs.values()))


def _dataset(workspace: RooWorkspace, config: ModelConfig, given: str | None) -> RootObject:
    held = workspace.datasets
    if given is not None:
        if given not in held:
            raise InputError(f"it has no data set '{given}'; {suggestion(given, held)}")
        return held[given]
    name = next((one for one in (config.data, *_OBSERVED) if one in held), None)
    if name is None and len(held) != 1:
        raise InputError(
            f"pick the observed data with --dataset: {listing(held)}"
            if held
            else "the workspace holds no data"
        )
    name = name or next(iter(held))
    if len(held) > 1:
        note("source_chosen", f"the data set '{name}' is used; --dataset picks one of {listing(held)}")
    return held[name]


def _node(workspace: RooWorkspace, name: str) -> RootObject:
    if name not in workspace.nodes:
        raise InputError(f"its ModelConfig names the pdf '{name}', which the workspace lacks")
    return workspace.nodes[name]


def _channels(top: RootObject, entries: RooDataSet) -> Iterator[tuple[str, RootObject, Array]]:
    """Each one's label and pdf, and which entries of the data are its own."""
    if top.kind not in ("RooSimultaneous", "RooSimultaneousOpt"):
        yield top.name, top, np.ones(len(entries.weights), dtype=bool)
        return
    index = category(input_node(top, "_indexCat"))
    if index.name not in entries.columns or not is_category(entries.variables[index.name]):
        raise InputError(f"the data '{entries.name}' lack the category '{index.name}' of {top}")
    masks = top.children("_channelMasks") if "_channelMasks" in top else []
    pdfs = {proxy.name: proxy.child("_arg") for proxy in top.children("_pdfProxyList")}
    # The data have their own copy of the category, which says what their indices mean.
    states, column = category(entries.variables[index.name]).states, entries.columns[index.name]
    for label, state in index.states.items():
        rows = column == states.get(label, np.nan)
        if 0 <= state < len(masks) and masks[state].number("_value"):
            note("source_convention", f"the channel '{label}' is masked in the workspace, and is left out")
        elif label in pdfs:
            yield label, pdfs[label], rows
        elif rows.any():
            warn("unused_data", f"the data have entries in '{label}', for which {top} has no pdf")


def _process_name(channel: str, name: str) -> str:
    """What its author called a process, from the name that Combine or HistFactory gives to its yield."""
    label = re.escape(channel)
    found = re.fullmatch(
        rf"n_exp(?:_final)?_bin.+?_proc_(.+)|(?:L_x_)?(.+)_{label}_(?:shapes|overallSyst.*)", name
    )
    return (found[1] or found[2]) if found else name
