"""A datacard's nuisance parameters, with the starts and ranges that Combine gives them."""

from collections.abc import Collection, Iterable
from dataclasses import replace

from hepsl.diagnostics import note, warn
from hepsl.models.parameters import Constraint, Parameter, TwoWidths
from hepsl.readers.combine.datacard import UNBOUNDED, Datacard, Param
from hepsl.readers.combine.rows import Row

_PARAM_SIGMAS = 4.0
"""The range that Combine gives a `param` without one of its own."""


def nuisances(card: Datacard, functions: Collection[str]) -> list[Parameter]:
    """`functions` are the rateParams that a workspace defines as functions."""
    parameters: dict[str, Parameter] = {}
    for row in card.rows:
        if row.cells and row.name not in parameters:
            parameters[row.name] = _of_row(row, row.name in card.frozen)
    parameters |= {row.name: _of_row(row, False) for row in card.rows if row.name not in parameters}
    for name, free in card.rate_params.items():
        if free.formula is None and name not in functions:
            parameters[name] = Parameter(name, free.value, *(free.range or UNBOUNDED), free.is_constant)
        is_argument = free.line.words[1].lower() == "extarg" and not (free.stored or free.is_constant)
        if is_argument and free.range is None and name not in card.frozen and name not in card.params:
            note(
                "unconstrained_parameter",
                f"{free.line.place}: the extArg '{name}' floats freely; [const] after its value would hold it",
            )
    for name, param in card.params.items():
        parameters[name] = made = _of_param(name, param)
        if name in functions:
            raise param.line.error(f"'{name}' is a function, and only a variable can be a param")
        if name in card.rate_params and card.rate_params[name].range not in (
            None,
            (made.lower, made.upper),
        ):
            note(
                "source_convention",
                f"{param.line.place}: as in Combine, the param gives '{name}' the range "
                f"[{made.lower:g}, {made.upper:g}], in place of that on line {card.rate_params[name].line.number}",
            )
    return list(parameters.values())


def as_edited(card: Datacard, parameters: Iterable[Parameter]) -> list[Parameter]:
    """Frozen, and in groups, as the card says."""
    groups = {group: set(members) for group, members in card.groups.items()}
    return [
        replace(
            one,
            fixed=one.fixed or one.name in card.frozen,
            groups=tuple(group for group in groups if one.name in groups[group]),
        )
        for one in parameters
    ]


def note_unused(card: Datacard, used: Collection[str]) -> None:
    """`used` are the parameters on which a yield depends."""
    known = {*used, *card.rate_params, *card.renamed}
    for name, param in card.params.items():
        if name not in known:
            note(
                "unused_parameter",
                f"{param.line.place}: the param '{name}' is used by no rateParam or pdf, and has no effect",
            )
    for name, line in card.flat_params.items():
        if name not in known and name not in card.lines():
            note(
                "unused_parameter", f"{line.place}: the flatParam '{name}' is used nowhere, and has no effect"
            )
    for name, line in card.discrete.items():
        if name not in used:
            warn("unmatched_setting", f"{line.place}: no RooMultiPdf has the index '{name}'")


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
