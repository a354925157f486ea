"""Puts predictions in place of a measurement's parameters of interest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hepsl.converters.quantities import described_quantities
from hepsl.converters.records.prediction_bins import Matches, matched_bins
from hepsl.converters.records.reparametrise import substituted
from hepsl.converters.roles import matching
from hepsl.diagnostics import note, warn
from hepsl.errors import InputError, listing, suggestion
from hepsl.models.expressions import Expression
from hepsl.models.likelihood import Likelihood
from hepsl.models.prediction import Prediction
from hepsl.models.simplified.summary import SummaryModel
from hepsl.models.simplified.summary_record import Quantity

_FAR = 3.0
"""A Standard Model that is off by more than this factor in most bins is in other units, or on other bins."""


@dataclass(frozen=True)
class PredictionUse:
    """How predictions are applied."""

    floating: Sequence[str]
    """Patterns of `matching`: the coefficients that float, and any values that stay free."""
    linear: bool
    scale: str
    """"relative", "absolute" or "auto"."""
    renamed: Mapping[str, str]
    by_position: bool


def with_predictions(model: Likelihood, predictions: Sequence[Prediction], use: PredictionUse) -> Likelihood:
    """The model whose parameters of interest are the floating coefficients.

    A prediction without coefficients gives the Standard Model's values, which relative predictions multiply.
    """
    pois = [model.parameters.names[at] for at in (model.poi, *model.parameters.pois[1:])]
    labels = [label for one in predictions for label in one.labels]
    if unknown := [label for label in use.renamed if label not in labels]:
        text = f"--prediction-bin: no prediction has {listing(unknown)}; {suggestion(unknown[0], labels)}"
        warn("prediction_labels", text)
    predictions = [one.linear() if use.linear else one for one in predictions]
    quantities = _quantities(model)

    def matches_of(some: Sequence[Prediction]) -> Matches:
        return (
            matched_bins(some, list(quantities.values()), pois, use.renamed, use.by_position) if some else {}
        )

    standard = matches_of([one for one in predictions if not one.coefficients])
    for name, (one, row) in standard.items():
        value = _expression(one, row, quantities[name], (), _is_relative(one, "auto")).evaluate({})
        quantities[name] = replace(quantities[name], predicted=float(value))
    matches = matches_of([one for one in predictions if one.coefficients])
    floating, free = _floating(model, predictions, [name for name in pois if name not in matches], use)
    replacements: dict[str, Expression] = {}
    for one in predictions:
        if rows := {name: row for name, (own, row) in matches.items() if own is one}:
            replacements |= _expressions(one, rows, quantities, floating, use.scale)
    left = [name for name in dict.fromkeys([*pois, *standard]) if name not in (*matches, *free)]
    replacements |= _held([quantities[name] for name in left], standard, matches)
    _check_size(model, replacements, floating)
    used = {name for one in replacements.values() for name in one.names()}
    if idle := [name for name in floating if name not in used]:
        warn("idle_coefficient", f"no measured bin depends on {listing(idle)}, so it is left out")
    floating = [name for name in floating if name in used]
    changed = substituted(model, replacements, [*floating, *free])
    is_linear = not any(model.parameters.names[at] in replacements for at in model.curved_pois) and all(
        not one.functions and all(len(term) < 2 or not set(term) <= used for term in one.terms)
        for one in predictions
    )
    return changed.replace(coefficients=tuple(floating), has_linear_coefficients=is_linear, workspace=None)


def _quantities(model: Likelihood) -> dict[str, Quantity]:
    """Of a model with channels, any free factor can be predicted."""
    if isinstance(model, SummaryModel):
        return {one.name: one for one in model.summary.quantities}
    free = {p.name: Quantity(p.name) for p in model.parameters.items if p.constraint is None}
    stated = {name: one for name, one in (model.described or {}).items() if name in free}
    return {one.name: one for one in described_quantities(list(free.values()), {"pois": stated})}


def _floating(
    model: Likelihood, predictions: Sequence[Prediction], unpredicted: Sequence[str], use: PredictionUse
) -> tuple[list[str], list[str]]:
    """The coefficients that float, and the model's own parameters of interest that stay free."""
    coefficients = list(dict.fromkeys(name for one in predictions for name in one.coefficients))
    patterns = use.floating or (coefficients if len(coefficients) == 1 else [])
    # A glob picks only coefficients.
    free = [pattern for pattern in patterns if pattern in unpredicted]
    picked = (matching([one], coefficients, "coefficient") for one in patterns if one not in free)
    floating = list(dict.fromkeys(name for names in picked for name in names))
    if taken := [name for name in floating if name in model.parameters]:
        raise InputError(
            f"{listing(taken)} is a coefficient, and a parameter of the model too; rename the coefficient"
        )
    if held := [name for name in coefficients if name not in floating]:
        text = f"{listing(held)} {'is' if len(held) == 1 else 'are'} held at 0"
        note(
            "coefficients_held",
            text + ("" if floating else "; name those that float with --poi, or all with --poi '*'"),
        )
    return floating, free


def _is_relative(prediction: Prediction, scale: str) -> bool | None:
    """None if it gives only changes, and nothing says of what."""
    if prediction.is_relative and scale == "absolute":
        raise InputError(
            f"{prediction.name} holds ratios to the Standard Model; leave out --prediction-scale"
        )
    if prediction.is_relative or scale != "auto":
        return scale != "absolute"
    if prediction.units or prediction.constant is not None:
        return not prediction.units and bool(np.all(prediction.constant == 1))
    return None


def _expressions(
    prediction: Prediction,
    rows: Mapping[str, int],
    quantities: Mapping[str, Quantity],
    floating: Sequence[str],
    scale: str,
) -> dict[str, Expression]:
    """For the quantities that one prediction is about. A note says how its numbers were taken."""
    is_relative, own = _is_relative(prediction, scale), [quantities[name] for name in rows]
    if is_relative is None and any(one.reference is not None or _standard(one) != 1 for one in own):
        raise InputError(
            f"{prediction.name} has no column 'SM', so its terms may be relative changes or absolute ones; "
            "say which with --prediction-scale"
        )
    found = {
        name: _expression(prediction, row, quantities[name], floating, is_relative)
        for name, row in rows.items()
    }
    if is_relative is not False:
        assumed = all(one.predicted in (None, 1) for one in own)
        how = "ratios to the Standard Model, " + (
            "in which each value is 1" if assumed else "whose values multiply them"
        )
    elif any(one.reference is not None for one in own):
        how = "cross sections, and divided by the measurement's reference cross sections"
    else:
        how = "the measured quantities themselves, in their units"
    note("prediction_scale", f"the numbers of {prediction.name} are taken to be {how}")
    return found


def _expression(
    prediction: Prediction, row: int, quantity: Quantity, floating: Sequence[str], is_relative: bool | None
) -> Expression:
    units = prediction.units
    if is_relative is False and units and quantity.units and _bare(units) != _bare(quantity.units):
        raise InputError(
            f"{prediction.name} is in {units}, and the measurement in {quantity.units}; convert it"
        )
    constant, standard = prediction.constant, _standard(quantity)
    if standard is None and (is_relative or constant is None):
        raise InputError(
            f"{prediction.name} needs the Standard Model's value of '{quantity.name}' in {quantity.units}, which the "
            "measurement does not give; add a second --prediction, a CSV file with only the bins and a column 'SM'"
        )
    offset = standard if standard is not None and constant is None else 0.0
    if not is_relative or standard is None:
        return prediction.expression(row, floating, 1 / (quantity.reference or 1.0), offset)
    if constant is not None and not constant[row]:
        raise InputError(
            f"{prediction.name} is 0 for '{quantity.name}' in the Standard Model, so it has no ratio to that"
        )
    return prediction.expression(
        row, floating, standard / (1.0 if constant is None else float(constant[row])), offset
    )


def _standard(quantity: Quantity) -> float | None:
    """Its value in the Standard Model. One without units of its own is a signal strength."""
    if quantity.predicted is not None:
        return quantity.predicted
    return None if quantity.units and quantity.reference is None else 1.0


def _held(quantities: Sequence[Quantity], standard: Matches, matches: Matches) -> dict[str, Expression]:
    """The values that no prediction changes are the Standard Model's. Where that is not known they stay free."""
    held = {one.name: Expression(value) for one in quantities if (value := _standard(one)) is not None}
    if unnamed := [name for name in held if name not in standard]:
        text = f"no prediction has {listing(unnamed)}, so it is held at the Standard Model"
        warn("prediction_incomplete", f"{text}; name it in --poi to let it float")
    if unknown := [one.name for one in quantities if one.name not in held]:
        warn(
            "prediction_incomplete",
            f"no prediction has {listing(unknown)}, so that measured value is not used",
        )
    return held


def _check_size(model: Likelihood, replacements: Mapping[str, Expression], floating: Sequence[str]) -> None:
    """Compares the prediction without new physics to the measured values, or to a model's own start."""
    at = [model.parameters.index(name) for name in replacements]
    predicted = np.abs([float(one.evaluate(dict.fromkeys(floating, 0.0))) for one in replacements.values()])
    known = np.abs(model.parameters.init[at])
    errors = (
        model.summary.errors[at] if isinstance(model, SummaryModel) else np.where(known == 0, np.inf, 0.0)
    )
    is_far = (predicted > _FAR * (known + errors)) | (_FAR * predicted < known - 2 * errors)
    if 2 * is_far.sum() > len(at):
        row = int(np.argmax(is_far))
        warn(
            "prediction_scale",
            f"with all coefficients at 0, '{list(replacements)[row]}' is predicted to be {predicted[row]:.4g}, far from "
            f"{known[row]:.4g}; check the units, or divide each bin by its constant with --prediction-scale relative",
        )


def _bare(units: str) -> str:
    return "".join(units.split()).casefold()
