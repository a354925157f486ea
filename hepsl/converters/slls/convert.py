"""A full model to an SLLS."""

from dataclasses import replace

import numpy as np

from hepsl.converters.fidelity import Reference
from hepsl.converters.linearise import linearised, with_skewness
from hepsl.converters.options import ConvertOptions
from hepsl.converters.probes import Background
from hepsl.converters.roles import matching
from hepsl.converters.slls.exact import MARGINS, ExactVariations
from hepsl.converters.slls.partial import PartialLinearisation
from hepsl.converters.training import LimitFits, TrainingSet
from hepsl.diagnostics import note
from hepsl.errors import InputError
from hepsl.inference.profile import Profile
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.slls import SLLSModel

_PAPER = {"expansion": "nominal", "yields": "exponential", "profiling": "one-step"}
_POINTS = {
    "nominal": "the nominal point",
    "null": "the background-only fit",
    "best": "the best fit",
    "mid": "the fit halfway to the limit",
}


def to_slls(
    model: Likelihood, reference: Reference, training: TrainingSet, options: ConvertOptions
) -> SLLSModel:
    """The SLLS of arXiv:2301.05676, with as many variations kept exact as the accuracy needs.

    Args:
        model: The full model, with its own signal or none.
        reference: Its answers for a signal. Only a measurement, or an expansion point that the options ask for, uses them.
        training: The signals on which the exact variations are chosen.
        options: The accuracy, the expansion point and the form of the yields.
    """
    linear = _is_purely_linear(options)
    if options.slls_method == "paper":
        options = replace(options, **{k: v for k, v in _PAPER.items() if getattr(options, k) == "auto"})  # type: ignore[arg-type]
    measured = bool(model.parameters.pois) and reference.is_measurement
    point = ("best" if measured else "null") if options.expansion == "auto" else options.expansion
    x = _expansion_point(model, point, reference, training.background)
    if linear or not model.has_channels:
        exponential, one_step = options.yields == "exponential", options.profiling == "one-step"
        spec = linearised(model, x)
        if isinstance(model, SLModel) and not linear:
            record = SLLSModel(with_skewness(spec, model, x), exponential=None)
        else:
            record = SLLSModel(spec, exponential=exponential, one_step=one_step)
        form = {True: "exponential", False: "linear", None: "linear and exponential"}[record.exponential]
        method = f"{form} yields about {_POINTS[point]}" + (", one step" if one_step else "")
        return record.replace(patch_digests=model.patch_digests).with_origin(
            method=method, expansion=point, exact=[]
        )
    binned = model.as_binned()
    linearisation = PartialLinearisation(binned, x)
    variations = linearisation.variations
    exact = matching(options.exact, variations, "variation of the background")
    if measured:
        own = reference if reference.model is model.binned() else Reference(Profile(binned, x))
        signals = [LimitFits.of_measurement(own)] if own.problem is None else []
    else:
        signals = training.yields_only + training.with_uncertainties if variations else []
    if signals:
        uncertain = "yields" if measured else "patch" if training.patches else "generated"
        margins = np.array([MARGINS[uncertain if one.yields is None else "yields"] for one in signals])
        found = ExactVariations(binned, linearisation, signals).fewest(options.accuracy, exact, margins)
        record, exact = found.record, found.exact
    else:
        if variations:
            note(
                "no_training_limits",
                "the full model has no limit for any training signal, so every variation is kept exact",
            )
        record, exact = SLLSModel(linearisation.spec(variations), exponential=None), variations
    judged_on = "the scan" if measured else f"{len(signals)} training signals"
    return record.replace(linearises_signals=False, patch_digests=model.patch_digests).with_origin(
        method=f"{len(exact)} of {len(variations)} variations exact, the others linear about {_POINTS[point]}",
        reason=f"the fewest that gave {100 * options.accuracy:g}% on {judged_on}",
        expansion=point,
        accuracy=options.accuracy,
        exact=exact,
        variations=len(variations),
    )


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


def _expansion_point(model: Likelihood, point: str, reference: Reference, background: Background) -> Array:
    parameters = model.parameters
    if point == "nominal":
        return parameters.init
    if point == "null" and background.fit is not None:
        names, x = background.model.parameters.names, background.fit
    else:
        mu = reference.mid if point == "mid" else reference.mu_hat
        names, x = reference.model.parameters.names, reference.profile.at(mu).x
    fitted = dict(zip(names, x.tolist(), strict=True))
    return np.array([p.init if p.fixed else fitted.get(p.name, p.init) for p in parameters.items])
