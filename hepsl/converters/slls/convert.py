"""A full model to an SLLS, with the expansion point and the form of the yields chosen by measuring."""

from dataclasses import replace

import numpy as np

from hepsl.converters.choice import Attempt, best_of, chosen_model
from hepsl.converters.fidelity import Mismatch, Reference
from hepsl.converters.options import ConvertOptions
from hepsl.converters.slls.bends import with_bends
from hepsl.converters.slls.linearise import linearised, shifted_lines
from hepsl.converters.tuning import tune
from hepsl.errors import HepslError
from hepsl.messages import track
from hepsl.models.arrays import Array
from hepsl.models.binned import BinnedModel
from hepsl.models.likelihood import Likelihood
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.slls import SLLSModel

_GOOD_ENOUGH = 0.004
_WORTH_EXPONENTIALS = 0.5
"""Linear yields are faster and never blow up, so exponential ones must be this much closer to win."""
_SLIDE = 0.1
_PAPER = {"expansion": "nominal", "yields": "exponential", "profiling": "one-step"}


def to_slls(reference: Reference, options: ConvertOptions) -> Likelihood:
    model, full = _closest(reference, options), reference.model
    if not isinstance(model, SLLSModel) or model.exponential or isinstance(full, SLModel):
        return model
    binned = full.binned()
    assert isinstance(binned, BinnedModel)
    bent = SLLSModel(with_bends(model.spec, binned), one_step=model.one_step)
    bent.notes, bent.provenance = model.notes, model.provenance
    return bent


def _closest(reference: Reference, options: ConvertOptions) -> Likelihood:
    if options.slls_method == "paper":
        options = replace(options, **{k: v for k, v in _PAPER.items() if getattr(options, k) == "auto"})  # type: ignore[arg-type]
    search = _Search(reference, options.profiling == "one-step")
    forms = ["linear", "exponential"] if options.yields == "auto" else [options.yields]
    if options.expansion != "auto":
        points = [options.expansion]
    elif reference.problem is None:
        points = ["best", "mid"] if reference.is_measurement else ["mid", "null"]
    else:
        points = ["best"]
    if len(forms) * len(points) == 1 or reference.problem is not None:
        only = search.attempt(points[0], forms[0], measure=False)
        return chosen_model([only], only)
    attempts: list[Attempt] = []
    best: Attempt | None = None
    for form in track(forms, "Choosing the SLLS's expansion point"):
        tried = [search.attempt(point, form) for point in points]
        start = best_of(tried)
        promising = best is None or start.mismatch.score < 3 * best.mismatch.score
        if options.expansion == "auto" and start.mismatch.score > _GOOD_ENOUGH and promising:
            tried.append(search.tuned(start, form))
        attempts += tried
        if best is None or best_of(tried).mismatch.score < _WORTH_EXPONENTIALS * best.mismatch.score:
            best = best_of(tried)
        if best.mismatch.score < 1.5 * _GOOD_ENOUGH:
            break
    assert best is not None
    return chosen_model(attempts, best)


class _Search:
    def __init__(self, reference: Reference, one_step: bool) -> None:
        self.reference, self.one_step = reference, one_step

    def point(self, name: str) -> Array:
        reference = self.reference
        if name == "nominal":
            return reference.model.parameters.init
        return reference.profile.at(
            0.0 if name == "null" else reference.mid if name == "mid" else reference.mu_hat
        ).x

    def attempt(self, point: str, form: str, measure: bool = True) -> Attempt:
        model = self._model(self.point(point), form)
        mismatch = self.reference.mismatch(model) if measure else Mismatch()
        return Attempt(self._name(point, form), model, mismatch, details={"expansion": point})

    def tuned(self, start: Attempt, form: str) -> Attempt:
        """Moves the point in the plane of three conditional fits: at μ = 0 and at mid on the data, and at mid
        on the Asimov set. A tangent lies to one side of a curved yield, so the last knob slides the lines a
        little along the way from μ = 0 to mid, towards a chord."""
        reference, parameters = self.reference, self.reference.model.parameters
        null, mid = self.point("null"), self.point("mid")
        directions = np.array([mid - null, reference.asymptotics.asimov.at(reference.expected / 2).x - mid])
        if reference.is_measurement:
            directions[0] = reference.profile.at(reference.limit).x - self.point("best")
        origin = self.point(start.details["expansion"])
        # Only up to a bound's doorstep: a constraint may be singular on it.
        lower, upper = (
            np.where(np.isfinite(b), b + 0.1 * (origin - np.nan_to_num(b)), b)
            for b in (parameters.lower, parameters.upper)
        )

        def attempt(knobs: Array) -> tuple[Likelihood | None, Mismatch]:
            try:
                x = np.clip(origin + knobs[:2] @ directions, lower, upper)
                model = self._model(x, form, _SLIDE * knobs[2] * directions[0] * parameters.constrained)
            except HepslError as error:
                return None, Mismatch(problem=str(error))
            return model, reference.mismatch(model)

        model, mismatch, knobs = tune(attempt, (start.model, start.mismatch), 3, _GOOD_ENOUGH)
        details = {
            "expansion": "tuned",
            "tuning": {"from": start.details["expansion"], "steps": knobs.round(4).tolist()},
        }
        return Attempt(self._name("tuned", form), model, mismatch, details=details)

    def _model(self, x: Array, form: str, slide: Array | None = None) -> SLLSModel:
        spec = linearised(self.reference.model, x)
        if slide is not None and slide.any():
            spec = shifted_lines(spec, slide)
        return SLLSModel(spec, exponential=form == "exponential", one_step=self.one_step)

    def _name(self, point: str, form: str) -> str:
        return f"{form} yields about the {point} point" + (", one step" if self.one_step else "")
