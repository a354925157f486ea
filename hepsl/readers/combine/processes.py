"""One column of a datacard as a sample: its template, its morphing and its rate nuisances."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from hepsl.diagnostics import note, warn
from hepsl.models.arrays import Array
from hepsl.models.modifiers import Modifier, Morph, Scale, Variation
from hepsl.readers.combine.datacard import Datacard
from hepsl.readers.combine.head import FROM_TEMPLATE, ProcessColumn
from hepsl.readers.combine.rows import Cell, Row
from hepsl.readers.combine.templates import Templates
from hepsl.readers.histograms import RootHistogram
from hepsl.readers.root.objects import RootObject

FLOOR = 1e-9
_SAME_INTEGRAL = 1e-3
"""A shape that changes its template's integral by less gets no log-normal factor."""
_MOST_OUTSIDE = 0.01
"""The share of a template that may lie beyond its bins without a warning."""
_LARGEST_RATIO = 1e15
"""Keeps the logarithm of a ratio of templates finite."""


@dataclass
class DatacardProcess:
    column: ProcessColumn
    yields: Array
    errors: Array
    modifiers: list[Modifier] = field(default_factory=list)
    reachable: Array | bool = False
    """The bins that the template or one of its variations fills."""
    pdf: RootObject | None = None
    """What spreads it over the observable, in place of a template. `yields` is then its one rate."""


def build_process(
    card: Datacard, templates: Templates, column: ProcessColumn, has_templates: bool
) -> DatacardProcess | None:
    """None if it has no events."""
    rows = [row for row in card.rows if column in row.cells]
    gammas = [row for row in rows if row.type == "gmN"]
    if len(gammas) > 1:
        raise gammas[1].line.error(f"{column} already has the gmN '{gammas[0].name}', and can have only one")
    if column.rate == 0 and not gammas:
        return None
    shapes = [
        row for row in rows if row.is_shape and (row.type[-1] != "?" or templates.has_variation(column, row))
    ]
    stored = templates.stored(column.channel, column.process) if has_templates else None
    is_pdf = stored is not None and stored.kind != "RooDataHist"
    if is_pdf and column.rate < 0:
        raise card.head.rate_line.error(f"{column} has a pdf, so its rate must be a number of events, or 1")
    process: DatacardProcess | None
    if not has_templates:
        process = _counted(card, column, shapes, gammas)
    elif stored is not None and is_pdf and not (shapes and stored.kind == "RooHistPdf"):
        if shapes:
            raise shapes[0].line.error(
                f"'{shapes[0].name}' is a shape, and morphing {stored} is not supported"
            )
        process = replace(_counted(card, column, shapes, gammas), pdf=stored)
    else:
        process = _templated(card, templates, column, shapes, gammas)
    if process is not None:
        process.modifiers += [Scale((row.name,)) for row in gammas]
        process.modifiers += [
            _log_normal(row.name, row.cells[column])
            for row in rows
            if row not in shapes and row not in gammas
        ]
    return process


def _log_normal(name: str, kappa: Cell) -> Variation:
    if isinstance(kappa, tuple):
        down, up = (max(factor, 1 / _LARGEST_RATIO) for factor in kappa)
        return Variation(name, "log_normal", down - 1, up - 1)
    return Variation(name, "exponential", -math.log(kappa), math.log(kappa))


def _number(row: Row, column: ProcessColumn) -> float:
    cell = row.cells[column]
    if isinstance(cell, tuple):
        raise row.line.error(f"'{row.name}' has templates for {column}, so its entry must be one number")
    return cell


def _total(rate: float, column: ProcessColumn, gammas: list[Row]) -> float:
    """The events at unit factors: the rate, or with a gmN the events for each one in its sideband."""
    for row in gammas:
        alpha = _number(row, column)
        if abs(alpha * row.count - rate) > max(0.05 * max(rate, 1), alpha):
            raise row.line.error(
                f"'{row.name}' gives {column} {alpha:g} × {row.count:g} events, but its rate is {rate:g}"
            )
        return alpha
    return rate


def _counted(card: Datacard, column: ProcessColumn, shapes: list[Row], gammas: list[Row]) -> DatacardProcess:
    line = card.head.rate_line
    if column.rate < 0:
        others = sum(c.rate for c in card.head.columns if c.channel == column.channel and not c.is_signal)
        if column.rate == FROM_TEMPLATE and (card.head.shapes or others <= 0):
            raise line.error(f"the rate −1 asks for a template's integral, but {column} has no template")
        note(
            "negative_yield",
            f"{line.place}: {column} has the rate {column.rate:g}; as in Combine, it takes events away",
        )
    for row in shapes:
        warn(
            "entry_not_applied",
            f"{row.line.place}: as in Combine, the shape '{row.name}' does nothing in a channel without templates",
        )
    return DatacardProcess(
        column, np.array([_total(column.rate, column, gammas)]), np.zeros(1), reachable=True
    )


def _templated(
    card: Datacard, templates: Templates, column: ProcessColumn, shapes: list[Row], gammas: list[Row]
) -> DatacardProcess | None:
    histogram, line = templates.nominal(column.channel, column.process, column.rate), card.head.rate_line
    integral = float(histogram.values.sum())
    if column.rate == FROM_TEMPLATE and not histogram.values.any() and not gammas:
        note("empty_template", f"{column} has an empty template, and is left out")
        return None
    if integral <= 0:
        raise line.error(
            f"{histogram.name} has the integral {integral:g}; set the rate of {column} to 0 to drop it"
        )
    rate = integral if column.rate == FROM_TEMPLATE else column.rate
    if abs(rate - integral) > 0.01 * max(1, rate) and not (gammas and rate == 0):
        raise line.error(
            f"{column} has the rate {rate:g}, but {histogram.name} has the integral {integral:g}"
        )
    stats = card.auto_mc_stats.get(column.channel)
    _warn_of_template(histogram, has_mc_stats=stats is not None and stats.threshold >= 0)
    total = _total(integral if stats and rate else rate, column, gammas)
    if stats and gammas:
        alpha, total = total, integral / (gammas[0].count or 1)
        if not math.isclose(alpha, total, rel_tol=0.01):
            warn(
                "template_sets_rate",
                f"{gammas[0].line.place}: as in Combine under autoMCStats, the template sets the events of "
                f"{column} for each one in the sideband: {total:g}, and not {alpha:g}",
            )
    nominal, errors = histogram.values * (total / integral), histogram.errors * (total / integral)
    if (nominal < 0).any():
        note("negative_yield", f"as in Combine, the negative bins of {column} are raised to zero")
    floor = FLOOR if stats else FLOOR * total
    process = DatacardProcess(column, nominal, errors, reachable=nominal > 0)
    logarithmic = _are_logarithmic(shapes, column)
    if logarithmic or not shapes:
        process.yields = np.maximum(nominal, floor)
        if logarithmic or not stats:
            process.yields *= total / process.yields.sum()
    if shapes:
        is_raw = stats is not None and stats.morphs_raw_templates
        if stats and stats.mode not in (1, 2):
            warn(
                "unsupported_feature",
                f"{stats.line.place}: Combine defines morphing for hist-mode 1 and 2 only; 1 is used",
            )
        joint = min(1.0, *(_number(row, column) for row in shapes))
        variations = []
        for row in shapes:
            scale = _number(row, column)
            varied = templates.variation(column, row)
            ratios = [float(part.values.sum()) / integral for part in varied]
            for part, ratio in zip(varied, ratios, strict=True):
                if ratio <= 0 and not is_raw:
                    raise row.line.error(
                        f"{part.name} has the integral {ratio * integral:g}, which must be positive"
                    )
            down, up = (
                part.values * (total / integral / (1 if is_raw else ratio))
                for part, ratio in zip(varied, ratios, strict=True)
            )
            if logarithmic:
                shifts = [_ratio(part, nominal) ** joint - 1 for part in (down, up)]
                variations.append(
                    Variation(row.name, "smooth_exponential", shifts[0], shifts[1], rate=scale / joint)
                )
            else:
                process.reachable = process.reachable | (down > 0) | (up > 0)
                shifts = [joint * (part - nominal) for part in (down, up)]
                variations.append(
                    Variation(row.name, "poly_linear", shifts[0], shifts[1], "add", scale / joint)
                )
            if not is_raw and max(abs(ratio - 1) for ratio in ratios) > _SAME_INTEGRAL:
                with np.errstate(over="ignore"):
                    kappas = np.minimum(np.power(ratios, scale), _LARGEST_RATIO).tolist()
                process.modifiers.append(_log_normal(row.name, (kappas[0], kappas[1])))
        process.modifiers.append(
            Morph(tuple(variations), None if logarithmic else floor, logarithmic or not stats)
        )
    return process


def _warn_of_template(histogram: RootHistogram, *, has_mc_stats: bool) -> None:
    share = histogram.outside / (histogram.outside + histogram.values.sum()) if histogram.outside > 0 else 0
    if share > _MOST_OUTSIDE:
        warn(
            "events_in_overflow",
            f"{100 * share:.0f}% of {histogram.name} is in its underflow and overflow, which as in Combine are left out",
        )
    if has_mc_stats and not histogram.has_variances:
        warn(
            "errors_from_contents",
            f"{histogram.name} has no Sumw2, so as in Combine autoMCStats takes √content as its errors",
        )


def _are_logarithmic(shapes: list[Row], column: ProcessColumn) -> bool:
    kinds = {row.type.startswith("shapeN"): row for row in shapes}
    if len(kinds) > 1:
        raise kinds[True].line.error(
            f"{column} has both shapeN and the shape '{kinds[False].name}'; use one kind"
        )
    return True in kinds


def _ratio(varied: Array, nominal: Array) -> Array:
    filled = (varied > 0) & (nominal > 0)
    return np.clip(
        np.where(filled, varied, 1) / np.where(filled, nominal, 1), 1 / _LARGEST_RATIO, _LARGEST_RATIO
    )
