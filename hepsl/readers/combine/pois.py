"""The parameters of interest of a datacard: Combine's default r, or the maps of its multiSignalModel."""

import math
import re
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

from hepsl.diagnostics import note, warn
from hepsl.errors import InputError, listing, suggestion
from hepsl.models.expressions import Expression
from hepsl.models.parameters import Parameter
from hepsl.numerals import to_number
from hepsl.readers.combine.datacard import Datacard
from hepsl.readers.combine.head import ProcessColumn
from hepsl.readers.combine.options import CombineCardOptions
from hepsl.readers.root_formulas import parse_root_formula

_POI_RANGE = (0.0, 20.0)
"""Combine's default for r."""
_VARIABLE = re.compile(r"(\w+)(?:\[([^\]]*)\])?")
_FACTORY = re.compile(r"(expr|prod|sum)::(\w+)\((.*)\)")
_BETWEEN_ARGUMENTS = re.compile(r",(?![^\[]*\])")


@dataclass
class SignalModel:
    """What Combine calls the physics model."""

    parameters: dict[str, Parameter] = field(default_factory=dict)
    pois: list[str] = field(default_factory=list)
    factors: dict[ProcessColumn, Expression] = field(default_factory=dict)
    removed: set[ProcessColumn] = field(default_factory=set)


def signal_model(card: Datacard, options: CombineCardOptions) -> SignalModel:
    if options.poi_map and (options.poi_per_process or options.process_poi):
        raise InputError("--poi-map says all that --poi-per-process and --process-poi do; give only the maps")
    model = _mapped(card, options.poi_map) if options.poi_map else _by_process(card, options)
    taken = card.lines()
    for name in model.parameters:
        if name in taken:
            raise taken[name].error(f"'{name}' is the name of a parameter of interest; rename it")
    return model


def _by_process(card: Datacard, options: CombineCardOptions) -> SignalModel:
    signals = list(dict.fromkeys(column.process for column in card.head.columns if column.is_signal))
    pois = {process: f"r_{process}" if options.poi_per_process else "r" for process in signals}
    for pattern, poi in {one.name: one.value for one in options.process_poi}.items():
        matched = [process for process in signals if fnmatchcase(process, pattern)]
        if not matched:
            raise InputError(
                f"--process-poi: no signal process matches '{pattern}'; {suggestion(pattern, signals)}"
            )
        if not poi:
            raise InputError(f"--process-poi names no parameter for '{pattern}'")
        pois.update(dict.fromkeys(matched, poi))
    parameters = {name: Parameter(name, 1.0, *_POI_RANGE) for name in pois.values()}
    factors = {column: Expression(pois[column.process]) for column in card.head.columns if column.is_signal}
    return SignalModel(parameters, list(parameters), factors)


def _mapped(card: Datacard, maps: tuple[str, ...]) -> SignalModel:
    """The last map that matches a column wins, and a column that none matches is not scaled."""
    model, rules = SignalModel(), [_sides(text) for text in maps]
    # Combine makes all plain variables before any function, so a function may use those of a later map.
    for _, target in rules:
        if "=" not in target and "[" in target and (name := _declare(model, target)) not in model.pois:
            model.pois.append(name)
    known = {name: Expression(name) for name in (*card.lines(), *model.parameters)}
    for _, target in rules:
        if "=" in target:
            name, _, factory = target.partition("=")
            known[name] = _function(model, factory.replace(";", ":"), known)
    chosen: dict[ProcessColumn, str] = {}
    idle: dict[str, str] = {}
    for patterns, target in rules:
        name = re.split(r"[=\[]", target)[0]
        if name not in known and name not in ("0", "1"):
            raise InputError(
                f"--poi-map: no map gives '{name}' its start and range, as in {name}[1,0,10]; "
                + suggestion(name, model.parameters)
            )
        matched = [column for column in card.head.columns if _matches(patterns, column)]
        chosen |= dict.fromkeys(matched, name)
        idle |= {} if matched else {patterns: name}
    model.removed = {column for column, name in chosen.items() if name == "0"}
    model.factors = {column: known[name] for column, name in chosen.items() if name not in ("0", "1")}
    # A map that matches nothing is the usual way to declare the argument of a function.
    arguments = {one for factor in model.factors.values() if factor.arguments for one in factor.names()}
    if unmatched := [patterns for patterns, name in idle.items() if name not in arguments]:
        warn("unmatched_setting", f"--poi-map: no CHANNEL/PROCESS starts with {listing(unmatched)}")
    if unscaled := [c.process for c in card.head.columns if c.is_signal and c not in chosen]:
        note(
            "source_convention",
            f"as in Combine, signals that no map matches stay at their rates: {listing(dict.fromkeys(unscaled))}",
        )
    return model


def _sides(text: str) -> tuple[str, str]:
    if text.startswith("turnoff="):
        return ",".join(f".*/{name}" for name in text.removeprefix("turnoff=").split(",")), "0"
    patterns, _, target = text.removeprefix("map=").partition(":")
    if not patterns or not target:
        raise InputError(f"--poi-map takes PATTERN:TARGET, like '.*/ggH:r_ggH[1,0,10]', not '{text[:80]}'")
    return patterns, target.replace(" ", "")


def _matches(patterns: str, column: ProcessColumn) -> bool:
    try:
        return any(re.match(one, f"{column.channel}/{column.process}") for one in patterns.split(","))
    except (re.error, RecursionError, OverflowError) as error:
        raise InputError(
            f"--poi-map: '{patterns[:60]}' is no regular expression ({error}); for any text write .*"
        ) from None


def _declare(model: SignalModel, text: str) -> str:
    """RooFit's name[start,min,max], name[min,max] or name[constant]. The first declaration holds."""
    match = _VARIABLE.fullmatch(text)
    words = match[2].split(",") if match and match[2] else []
    numbers = [number for number in map(to_number, words) if number is not None]
    if match is None or len(numbers) != len(words) or not 1 <= len(numbers) <= 3:
        raise InputError(f"--poi-map: a parameter is written NAME[START,MIN,MAX], not '{text[:60]}'")
    name, (lower, upper) = match[1], numbers[-2:] if len(numbers) > 1 else (-math.inf, math.inf)
    start = (lower + upper) / 2 if len(numbers) == 2 else numbers[0]
    if not lower < upper:
        raise InputError(f"--poi-map: the range of '{text}' is empty; write NAME[START,MIN,MAX]")
    new = Parameter(name, min(max(start, lower), upper), lower, upper, fixed=len(numbers) == 1)
    if model.parameters.setdefault(name, new) != new:
        note(
            "repeated_entry", f"--poi-map: as in Combine, '{name}' keeps the start and range of its first map"
        )
    return name


def _function(model: SignalModel, factory: str, known: dict[str, Expression]) -> Expression:
    match = _FACTORY.fullmatch(factory)
    formula = re.fullmatch(r"""(["'])(.*)\1,(.*)""", match[3]) if match else None
    if match is None or (match[1] == "expr") != (formula is not None):
        raise InputError(
            f"--poi-map: '{factory[:80]}' is none of expr::NAME(\"FORMULA\",A,B…), prod::NAME(A,B…), sum::NAME(A,B…)"
        )
    words = _BETWEEN_ARGUMENTS.split((formula or match)[3].strip("{}"))
    arguments = [_argument(model, word, known) for word in words]
    if formula is None:
        return Expression("*" if match[1] == "prod" else "+", tuple(arguments))
    values = {word.partition("[")[0]: one for word, one in zip(words, arguments, strict=True)}
    values |= {f"@{at}": one for at, one in enumerate(arguments)}
    return parse_root_formula(formula[2]).applied_to(values, f"--poi-map, '{match[2]}'")


def _argument(model: SignalModel, word: str, known: dict[str, Expression]) -> Expression:
    if (number := to_number(word)) is not None:
        return Expression(number)
    if "*" in word:
        return Expression("*", tuple(_argument(model, part, known) for part in word.split("*")))
    if "[" in word:
        word = _declare(model, word)
        known[word] = Expression(word)
    if word not in known:
        raise InputError(f"--poi-map: a function uses the unknown '{word}'; {suggestion(word, known)}")
    return known[word]
