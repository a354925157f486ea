"""A full model to an SLLS."""

from dataclasses import replace

import numpy as np

from hepsl.converters.directions import training_directions
from hepsl.converters.fastprof_form import fastprof_slls
from hepsl.converters.fidelity import Reference
from hepsl.converters.linearise import linearised, with_skewness
from hepsl.converters.options import ConvertOptions
from hepsl.converters.probes import Background
from hepsl.converters.roles import matching
from hepsl.converters.slls.exact import MARGINS, MAX_OUTLIER, ExactVariations
from hepsl.converters.slls.partial import PartialLinearisation
from hepsl.converters.training import TrainingSet
from hepsl.converters.worst_shapes import worst_for_training
from hepsl.diagnostics import note
from hepsl.errors import InputError
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood
from hepsl.models.parameters import ParameterSet, before_fit
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.slls import SMALL_MODEL, SLLSModel

_PAPER = {"expansion": "nominal", "yields": "exponential", "profiling": "one-step"}
_SLIMMING_SHARE = 0.3
"""Of the accuracy. The rest is for the variations that become slopes."""
_POINTS = {
    "nominal": "the nominal point",
    "null": "the background-only fit",
    "best": "the best fit",
    "mid": "the fit halfway to the limit",
}


def to_slls(
    model: Likelihood, reference: Reference, training: TrainingSet | None, options: ConvertOptions
) -> SLLSModel:
    """The SLLS of arXiv:2301.05676, with as many variations kept exact as the accuracy needs.

    Args:
        model: The full model, with its own signal or none.
        reference: Its answers for a signal. Only a measurement, or an expansion point that the options ask for, uses them.
        training: The signals on which the exact variations are chosen. A measurement needs none.
        options: The accuracy, the expansion point and the form of the yields.
    """
    linear = _is_purely_linear(options)
    if options.slls_method == "paper":
        options = replace(options, **{k: v for k, v in _PAPER.items() if getattr(options, k) == "auto"})  # type: ignore[arg-type]
    measured = bool(model.parameters.pois) and reference.is_measurement
    point = ("best" if measured else "null") if options.expansion == "auto" else options.expansion
    x = _expansion_point(model, point, reference, training.background if training else None)
    if linear or not model.has_channels:
        exponential, one_step = options.yields == "exponential", options.profiling == "one-step"
        spec = linearised(model, x)
        if isinstance(model, SLModel) and not linear:
            record = SLLSModel(with_skewness(spec, model, x), exponential=None)
        elif (
            options.slls_method == "paper"
            and model.has_channels
            and point == "nominal"
            and exponential
            and one_step
        ):
            record = fastprof_slls(spec, model.as_binned())
        else:
            record = SLLSModel(spec, exponential=exponential, one_step=one_step)
        form = {True: "exponential", False: "linear", None: "linear and exponential"}[record.exponential]
        method = f"{form} yields about {_POINTS[point]}" + (", one step" if one_step else "")
        record = _with_prefit(record, model).replace(
            patch_digests=model.patch_digests, described=model.described
        )
        return record.with_origin(method=method, expansion=point, exact=[])
    binned = model.as_binned()
    linearisation = PartialLinearisation(binned, x)
    variations = linearisation.variations
    exact = matching(options.exact, variations, "variation of the background")
    if not variations:
        signals, uncertain = [], "yields"
    elif measured or training is None:
        best = _expansion_point(binned, "best", reference, None)
        signals, uncertain = training_directions(binned, best, options.seed), "yields"
    else:
        signals = training.yields_only + training.with_uncertainties
        uncertain = "patch" if training.patches else "generated"
    if signals:
        margins = np.array([MARGINS[uncertain if one.yields is None else "yields"] for one in signals])
        slims = len(binned.parameters) > SMALL_MODEL and len(exact) < len(variations) and options.accuracy > 0
        least = 1 / (1 - _SLIMMING_SHARE) if slims else 1.0
        choice = ExactVariations(binned, linearisation, signals)
        found = choice.fewest(options.accuracy, exact, np.maximum(margins, least))
        if training is not None and not measured and len(found.exact) < len(variations):
            bare, error = found.record.without_signal(), MAX_OUTLIER * options.accuracy
            if worst := worst_for_training(training, bare, training.yields_only, error):
                signals, margins = signals + worst, np.append(margins, [MARGINS["yields"]] * len(worst))
                choice = ExactVariations(binned, linearisation, signals)
                found = choice.fewest(options.accuracy, found.exact, np.maximum(margins, least))
        if slims:
            allowance = _SLIMMING_SHARE * options.accuracy / np.minimum(margins, MARGINS["generated"])
            record, exact = choice.slimmed(found, allowance, exact)
        else:
            record, exact = found.record, found.exact
    else:
        if variations:
            note(
                "no_training_limits",
                "the full model has no limit for any training signal, so every variation is kept exact",
            )
        record, exact = SLLSModel(linearisation.spec(variations), exponential=None), variations
    judged_on = f"{len(signals)} training {'directions' if measured else 'signals'}"
    record = _with_prefit(record, model).replace(
        linearises_signals=False, patch_digests=model.patch_digests, described=model.described
    )
    return record.with_origin(
        method=f"{len(exact)} of {len(variations)} variations exact, the others linear about {_POINTS[point]}",
        reason=f"the fewest that gave {100 * options.accuracy:g}% on {judged_on}",
        expansion=point,
        accuracy=options.accuracy,
        exact=exact,
        variations=len(variations),
    )


def _with_prefit(record: SLLSModel, model: Likelihood) -> SLLSModel:
    """With the full model's start of each parameter that no constraint would lead back there."""
    # An SLLS that lacks them cannot give them to another.
    if isinstance(model, SLLSModel) and model.without_prefit():
        return record
    starts = {p.name: before_fit(p) for p in model.parameters.items}
    lacking = set(record.without_prefit())
    items = tuple(
        replace(p, prefit=starts[p.name]) if p.name in lacking else p for p in record.spec.parameters
    )
    spec = replace(record.spec, parameters=items)
    return record.replace(spec=spec, parameters=ParameterSet(items, spec.pois))


def _is_purely_linear(options: ConvertOptions) -> bool:
    papers = options.slls_method == "paper" or options.yields != "auto" or options.profiling == "one-step"
    linear = papers or "none" in options.exact
    if linear and set(options.exact) - {"none"}:
        raise InputError(
            "--exact names variations, but 'none', --slls-method paper, --yields and --profiling one-step "
            "each ask for an SLLS with nothing exact"
        )
    if linear and "accuracy" in options.changed():
        note("accuracy_unused", "--accuracy has no effect on an SLLS with nothing exact")
    return linear


def _expansion_point(
    model: Likelihood, point: str, reference: Reference, background: Background | None
) -> Array:
    parameters = model.parameters
    if point == "nominal":
        return parameters.init
    if point == "null" and background and background.fit is not None:
        names, x = background.model.parameters.names, background.fit
    elif point == "best" and reference.is_measurement:
        names, x = reference.model.parameters.names, reference.profile.best().x
    else:
        mu = reference.mid if point == "mid" else reference.mu_hat
        names, x = reference.model.parameters.names, reference.profile.at(mu).x
    fitted = dict(zip(names, x.tolist(), strict=True))
    return np.array([p.init if p.fixed else fitted.get(p.name, p.init) for p in parameters.items])
