"""rateParam lines as factors."""

import math
from collections.abc import Mapping

from hepsl import caps
from hepsl.errors import InputError, suggestion
from hepsl.models.expressions import Expression
from hepsl.readers.combine.datacard import Datacard
from hepsl.readers.root_formulas import parse_root_formula


def rate_factors(
    card: Datacard, start: Mapping[str, float], stored: Mapping[str, Expression], mass: float | None
) -> dict[str, Expression]:
    """Each rateParam in terms of the parameters, whose initial values are `start`.

    `stored` has those that workspaces define as functions.
    """
    factors = dict(stored)

    def resolved(name: str, within: tuple[str, ...]) -> Expression:
        rate_param = card.rate_params.get(name)
        if name in factors:
            return factors[name]
        if rate_param is None or rate_param.formula is None:
            return Expression(name)
        line, (text, arguments) = rate_param.line, rate_param.formula
        if name in within:
            raise line.error(f"the formula of '{name}' depends on itself")
        with line.naming():
            caps.require_at_most(len(within), caps.NESTING, "the nesting of formulas")
        values = {}
        for at, argument in enumerate(arguments):
            if argument in start or argument in card.rate_params:
                values[argument] = resolved(argument, (*within, name))
            elif argument != "MH":
                known = [*start, *card.rate_params]
                raise line.error(
                    f"'{name}' uses the unknown parameter '{argument}'; {suggestion(argument, known)}"
                )
            elif mass is None:
                raise InputError(
                    f"{line.place}: '{name}' depends on MH", advice="give it with --mass", options=["mass"]
                )
            else:
                values[argument] = Expression(mass)
            values[f"@{at}"] = values[argument]
        with line.naming():
            found = parse_root_formula(text)
        factors[name] = found.applied_to(values, line.place)
        if not math.isfinite(value := factors[name].evaluate(start)):
            raise line.error(f"the formula of '{name}' is {value} at the initial values of its arguments")
        return factors[name]

    return {name: resolved(name, ()) for name in card.rate_params}
