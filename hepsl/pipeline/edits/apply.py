"""Applies the options that edit a model of any kind."""

from dataclasses import replace

from hepsl.converters.edits.blinding import blind
from hepsl.converters.edits.luminosity import projected
from hepsl.converters.edits.parameters import edited, matches
from hepsl.diagnostics import note
from hepsl.errors import InputError, listing
from hepsl.models.likelihood import Likelihood
from hepsl.pipeline.edits.arguments import by_pattern, injected_values, new_bounds, projection
from hepsl.pipeline.edits.data import to_blind, without_real_data
from hepsl.readers.options import ReadOptions
from hepsl.readers.workspaces.patches import read_patchset
from hepsl.readers.workspaces.slips import modifier_names
from hepsl.readers.workspaces.workspace import WorkspaceModel


def with_edits(model: Likelihood, options: ReadOptions, is_one_of_many: bool = False) -> Likelihood:
    """Parameters are fixed and bounded, the luminosity is changed, and only then are the data replaced.

    `is_one_of_many` is for each patch of a grid, which need not have every parameter that the options name.
    """
    if options.luminosity is None and options.changed().keys() & {"statistical_errors", "systematic_errors"}:
        raise InputError("--statistical-errors and --systematic-errors are the rules of --luminosity; add it")
    if options.luminosity is not None:
        model = projected(model, projection(options.luminosity, options))
    if options.fix or options.bound:
        if not model.has_channels:
            note(
                "setting_not_stored",
                "--fix and --bound hold for this fit of the SL; a record that is written does not keep them",
            )
        fix, bound = by_pattern(model, options.fix), new_bounds(model, options)
        idle = [
            pattern
            for pattern, _ in (*fix, *bound)
            if not any(matches(pattern, p.name, p.groups) for p in model.parameters.items)
        ]
        later = idle if is_one_of_many else _for_patches(idle, model, options)
        model = edited(
            model, [one for one in fix if one[0] not in later], [one for one in bound if one[0] not in later]
        )
    if options.luminosity is not None or options.fix or options.bound:
        model = model.replace(workspace=None)
    names = to_blind(model, options)
    if not names:
        return model
    model = model.replace(blinding=replace(model.blinding, absent=()))
    return without_real_data(blind(model, names, injected_values(model, options)), options.blind)


def _for_patches(patterns: list[str], model: Likelihood, options: ReadOptions) -> list[str]:
    """Those that name parameters which the signals of the patchset bring."""
    if not patterns:
        return []
    patchset = (
        model.workspace_source.patchset if isinstance(model, WorkspaceModel) else read_patchset(options)
    )
    names = set(modifier_names([patch.operations for patch in patchset.patches.values()])) if patchset else ()
    found = [pattern for pattern in patterns if any(matches(pattern, name) for name in names)]
    if found:
        note(
            "setting_not_stored",
            f"the setting for {listing(found)} holds for the patches that have it; a record does not keep it",
        )
    return found
