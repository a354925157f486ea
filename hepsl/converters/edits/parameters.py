"""Parameters by name, glob or group: fixing them, and giving them other bounds."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np

from hepsl.converters.edits.prefit import is_partly_linear
from hepsl.diagnostics import Diagnostic, note
from hepsl.errors import HepslError, InputError, listing, suggestion
from hepsl.inference.optimise.minimise import minimise
from hepsl.models.likelihood import Likelihood
from hepsl.models.parameters import Parameter, before_fit
from hepsl.models.simplified.sl import SLModel

_FAR_PULL = 1.5
"""In σ. In generated models, limits were 2% off below it, and 8% off at 2.2σ."""


def edited(
    model: Likelihood,
    fix: Sequence[tuple[str, float | None]],
    bound: Sequence[tuple[str, tuple[float, float]]],
) -> Likelihood:
    """The model with some parameters fixed or bounded. Of two patterns that name one parameter, the last counts.

    Args:
        model: Any likelihood.
        fix: Patterns as in `matches`, each with a value. None is the nominal one.
        bound: Patterns, each with a lower and an upper bound.
    """
    items = {parameter.name: parameter for parameter in model.parameters.items}
    pois = [model.parameters.names[at] for at in model.parameters.pois]
    for pattern, (lower, upper) in bound:
        for name in _picked(pattern, items, pois, "--bound"):
            items[name] = _bounded(items[name], lower, upper)
    fixed: dict[str, None] = {}
    for pattern, value in fix:
        for name in _picked(pattern, items, pois, "--fix"):
            items[name] = _fixed(items[name], value, model.kind == "slls")
            fixed[name] = None
    if fixed:
        note(
            "fixed_parameters", f"--fix holds {listing(f'{name} = {items[name].init:.6g}' for name in fixed)}"
        )
    if lost := [name for name in pois if name in fixed]:
        note("poi_fixed", f"{listing(lost)} is fixed, so what it scales counts as background")
    return model.with_parameters(list(items.values()), [name for name in pois if name not in fixed])


def check_edited(before: Likelihood, after: Likelihood) -> list[Diagnostic]:
    """A warning if fixing or bounding the parameters of a record may not do what it does in the full model."""
    if isinstance(before, SLModel) and before.record.response and after.parameters.fixed.any():
        text = (
            "an SL's parameters are in units of σ about a fit, so fixing one is not the same as in the full model; "
            "use the SLLS"
        )
        return [Diagnostic.warning("edited_record", text)]
    if before.origin.variations is None or not is_partly_linear(before):
        return []
    parameters = after.parameters
    with suppress(HepslError):
        pulls = np.abs(minimise(after).x - before.parameters.init) / parameters.spread
        if far := [parameters.names[at] for at in np.flatnonzero((pulls > _FAR_PULL) & ~parameters.fixed)]:
            text = (
                f"with these settings the fit pulls {listing(far)} over {_FAR_PULL:g}σ from where this SLLS was "
                "linearised, so the result may be off by several percent or more; use the full model"
            )
            return [Diagnostic.warning("edited_record", text)]
    return []


def matches(pattern: str, name: str, groups: Sequence[str] = ()) -> bool:
    """Whether `pattern` is the parameter's `name`, one of its `groups`, the stem of a per-bin name, or a glob for it."""
    return (
        pattern in (name, *groups)
        or name.startswith((f"{pattern}[", f"z[{pattern},"))
        or name == f"eta[{pattern}]"
        or fnmatchcase(name, pattern)
        or fnmatchcase(name, pattern.replace("[", "[[]"))
    )


def _picked(pattern: str, items: Mapping[str, Parameter], pois: Sequence[str], flag: str) -> list[str]:
    """The names that match. A glob or a group bounds the first parameter of interest only with others, or alone."""
    if pattern in items:
        return [pattern]
    names = [name for name, parameter in items.items() if matches(pattern, name, parameter.groups)]
    if not names:
        groups = (group for parameter in items.values() for group in parameter.groups)
        raise InputError(
            f"{flag}: no parameter matches '{pattern}'; {suggestion(pattern, [*items, *groups])}"
        )
    if not set(pois[:1]) & set(names):
        return names
    if flag == "--bound" and pattern != "*" and (len(names) == 1 or set(pois[1:]) & set(names)):
        return names
    if len(names) == 1:
        raise InputError(f"{flag}: '{pattern}' matches only the parameter of interest; write '{names[0]}'")
    note(
        "poi_spared",
        f"{flag} '{pattern}' leaves out '{pois[0]}', the first parameter of interest, unless it is named",
    )
    return [name for name in names if name != pois[0]]


def _needs_positive(parameter: Parameter) -> bool:
    kind = parameter.constraint.kind if parameter.constraint else ""
    return kind.startswith(("poisson", "gamma", "log_normal"))


def _bounded(parameter: Parameter, lower: float, upper: float) -> Parameter:
    if _needs_positive(parameter):
        if upper <= 0:
            raise InputError(f"--bound: the constraint on '{parameter.name}' needs positive values")
        lower = lower if lower > 0 else min(max(parameter.lower, 0.0), 1e-10)
    init = parameter.init if parameter.fixed else min(max(parameter.init, lower), upper)
    if not lower <= init <= upper:
        raise InputError(f"--bound: '{parameter.name}' is fixed at {init:g}, outside those bounds; use --fix")
    return replace(parameter, init=init, lower=lower, upper=upper)


def _fixed(parameter: Parameter, value: float | None, starts_after_fit: bool) -> Parameter:
    if value is None:
        value = before_fit(parameter) if starts_after_fit else parameter.init
    if (
        _needs_positive(parameter)
        and parameter.constraint
        and (value < 0 or value == 0 < parameter.constraint.aux)
    ):
        raise InputError(
            f"--fix: the constraint on '{parameter.name}' rules out {value:g}; "
            f"its nominal value is {before_fit(parameter):g}"
        )
    lower, upper = min(parameter.lower, value), max(parameter.upper, value)
    return replace(parameter, init=value, lower=lower, upper=upper, fixed=True)
