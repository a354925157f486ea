"""Applies the options that edit a model of any kind."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

from hepsl.converters.edits.blinding import blind
from hepsl.converters.edits.luminosity import Projection, projected
from hepsl.converters.edits.parameters import check_edited, edited, matches
from hepsl.converters.edits.prefit import check_prefit, check_projection
from hepsl.diagnostics import note
from hepsl.errors import InputError, listing, suggestion
from hepsl.models.likelihood import Likelihood
from hepsl.option_values import Assignment, Ratio
from hepsl.pipeline.loading.data import to_blind, without_real_data
from hepsl.readers.edit_options import EditOptions
from hepsl.readers.options import ReadOptions
from hepsl.readers.workspaces.patches import read_patchset
from hepsl.readers.workspaces.slips import modifier_names
from hepsl.readers.workspaces.workspace import WorkspaceModel

Value = TypeVar("Value")
_LARGEST_FACTOR = 1e6
_COMMA = re.compile(r",(?![^\[\]]*\])")
"""Outside brackets, as a name like z[rest,0] has one inside."""


def with_edits(model: Likelihood, options: ReadOptions, is_one_of_many: bool = False) -> Likelihood:
    """Parameters are fixed and bounded, the luminosity is changed, and only then are the data replaced.

    `is_one_of_many` is for each patch of a grid, which need not have every parameter that the options name.
    """
    if options.luminosity is None and options.changed().keys() & {"statistical_errors", "systematic_errors"}:
        raise InputError("--statistical-errors and --systematic-errors are the rules of --luminosity; add it")
    if options.luminosity is not None:
        scaled = projection(options.luminosity, options)
        found = check_projection(model, scaled.factor * scaled.systematic**2)
        model = projected(model, scaled).with_diagnostics(found)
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
        other = edited(
            model, [one for one in fix if one[0] not in later], [one for one in bound if one[0] not in later]
        )
        model = other.with_diagnostics(check_edited(model, other))
    if options.luminosity is not None or options.fix or options.bound:
        model = model.replace(workspace=None)
    names = to_blind(model, options)
    if not names:
        return model
    found = check_prefit(model, names, is_projected=options.luminosity is not None)
    model = model.replace(blinding=replace(model.blinding, absent=())).with_diagnostics(found)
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


def by_pattern(model: Likelihood, settings: Sequence[Assignment[Value]]) -> list[tuple[str, Value | None]]:
    """Of names with commas between them, the last has the value. A parameter's own name is never split."""
    found: list[tuple[str, Value | None]] = []
    for one in settings:
        if str(one) in model.parameters:
            found.append((str(one), None))
            continue
        *others, last = [one.name] if one.name in model.parameters else _COMMA.split(one.name)
        found += [*((name.strip(), None) for name in others), (last.strip(), one.value)]
    return found


def new_bounds(model: Likelihood, options: EditOptions) -> list[tuple[str, tuple[float, float]]]:
    found = by_pattern(model, options.bound)
    for pattern, bounds in found:
        if bounds is None:
            raise InputError(f"--bound takes NAME=LOW:HIGH like k=0:50, not '{pattern}'")
    return [(pattern, bounds) for pattern, bounds in found if bounds]


def injected_values(model: Likelihood, options: EditOptions) -> dict[str, float]:
    pois = [model.parameters.names[at] for at in model.parameters.pois]
    values = {one.name or model.parameters.names[model.poi]: one.value for one in options.inject}
    for name in values:
        if name not in pois:
            raise InputError(f"--inject: '{name}' is no parameter of interest; {suggestion(name, pois)}")
    return values


def projection(luminosity: Ratio, options: EditOptions) -> Projection:
    factor = luminosity.factor
    if not 1 / _LARGEST_FACTOR <= factor <= _LARGEST_FACTOR:
        raise InputError(f"--luminosity: the factor {factor:g} is beyond a million; check the units")
    rules = options.statistical_errors, options.systematic_errors
    return Projection(factor, *(factor**-0.5 if rule == "sqrt" else 1.0 for rule in rules))
