"""Applies the options that edit a model of any kind."""

from hepsl.converters.edits.blinding import blind
from hepsl.converters.edits.luminosity import projected
from hepsl.converters.edits.parameters import edited
from hepsl.errors import InputError
from hepsl.messages import note
from hepsl.models.likelihood import Likelihood
from hepsl.models.simplified.sl import SLModel
from hepsl.pipeline.edits.arguments import fixed_values, injected_values, new_bounds, projection
from hepsl.pipeline.edits.data import to_blind, without_real_data
from hepsl.readers.options import EditOptions
from hepsl.readers.workspaces.workspace import WorkspaceModel


def with_edits(model: Likelihood, options: EditOptions) -> Likelihood:
    """Parameters are fixed and bounded, the luminosity is changed, and only then are the data replaced."""
    if options.luminosity is None and options.changed().keys() & {"statistical_errors", "systematic_errors"}:
        raise InputError("--statistical-errors and --systematic-errors are the rules of --luminosity; add it")
    if options.luminosity is not None:
        model = projected(model, projection(options.luminosity, options))
    if options.fix or options.bound:
        if isinstance(model, SLModel):
            note("--fix and --bound hold for this fit of the SL; a record that is written does not keep them")
        model = edited(model, fixed_values(model, options.fix), new_bounds(model, options.bound))
    if isinstance(model, WorkspaceModel) and (options.luminosity is not None or options.fix or options.bound):
        model.workspace = None
    names = to_blind(model, options)
    return (
        without_real_data(blind(model, names, injected_values(model, options.inject)), options.blind)
        if names
        else model
    )
