"""Parameters by name, glob or group: fixing them, and giving them other bounds."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

from hepsl.diagnostics import note
from hepsl.errors import InputError, listing, suggestion
from hepsl.models.likelihood import Likelihood
from hepsl.models.parameters import Parameter, before_fit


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
