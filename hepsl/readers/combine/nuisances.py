"""A datacard's nuisance parameters, with the starts and ranges that Combine gives them."""

from dataclasses import replace

from hepsl.diagnostics import note
from hepsl.models.parameters import Constraint, Parameter, TwoWidths
from hepsl.readers.combine.datacard import UNBOUNDED, Datacard, Param
from hepsl.readers.combine.rows import Row

_PARAM_SIGMAS = 4.0
"""The range that Combine gives a `param` without one of its own."""


def nuisances(card: Datacard) -> list[Parameter]:
    parameters: dict[str, Parameter] = {}
    for row in card.rows:
        if row.cells and row.name not in parameters:
            parameters[row.name] = _of_row(row, row.name in card.frozen)
    used = {
        *parameters,
        *(name for free in card.rate_params.values() if free.formula for name in free.formula[1]),
    }
    parameters |= {row.name: _of_row(row, False) for row in card.rows if row.name not in parameters}
    for name, free in card.rate_params.items():
        if free.formula is None:
            parameters[name] = Parameter(name, free.value, *(free.range or UNBOUNDED))
        is_argument = free.line.words[1].lower() == "extarg"
        if is_argument and free.range is None and name not in card.frozen and name not in card.params:
            note(
                "unconstrained_parameter",
                f"{free.line.place}: the extArg '{name}' floats freely; [const] after its value would hold it",
            )
    for name, param in card.params.items():
        parameters[name] = made = _of_param(name, param)
        if name not in card.rate_params and name not in used:
            note(
                "unused_parameter",
                f"{param.line.place}: the param '{name}' is used by no rateParam, and has no effect",
            )
        elif name in card.rate_params and card.rate_params[name].range not in (
            None,
            (made.lower, made.upper),
        ):
            note(
                "source_convention",
                f"{param.line.place}: as in Combine, the param gives '{name}' the range "
                f"[{made.lower:g}, {made.upper:g}], in place of that on line {card.rate_params[name].line.number}",
            )
    groups = {group: set(members) for group, members in card.groups.items()}
    return [
        replace(one, fixed=name in card.frozen, groups=tuple(g for g in groups if name in groups[g]))
        for name, one in parameters.items()
    ]


def _of_row(row: Row, is_frozen: bool) -> Parameter:
    if row.law == "poisson":
        if is_frozen:
            note(
                "source_convention",
                f"{row.line.place}: as in Combine, '{row.name}' is frozen at N + 1 = {row.count + 1:g}",
            )
        return Parameter(
            row.name, row.count + is_frozen, 0.0, constraint=Constraint("poisson", row.count, 1.0)
        )
    if row.law == "flat":
        return Parameter(row.name, 0.0, -1.0, 1.0, constraint=Constraint("flat"))
    reach = 4.0 if row.type == "shape" else 7.0
    return Parameter(row.name, 0.0, -reach, reach, constraint=Constraint())


def _of_param(name: str, param: Param) -> Parameter:
    mean, (below, above) = param.mean, param.widths
    lower, upper = param.range or (mean - _PARAM_SIGMAS * below, mean + _PARAM_SIGMAS * above)
    constraint = (
        Constraint("gaussian", mean, above)
        if below == above
        else TwoWidths("bifurcated", mean, above, below / above)
    )
    return Parameter(name, mean, lower, upper, constraint=constraint)
