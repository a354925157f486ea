"""Whether a record can go back to its full model's background before any fit, as blinding and projections do."""

from collections.abc import Collection

from hepsl.diagnostics import Diagnostic
from hepsl.errors import listing
from hepsl.models.blinded import blinded
from hepsl.models.likelihood import Likelihood
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.slls import SLLSModel

_FARTHEST = 25.0
"""How many times a projection may raise the systematic variance over the statistical. The ATLAS grids' limits are
up to 3% off there."""
_MOVED, _FEWEST_MOVED = 1e-3, 3
"""A model starts at a fit if this many parameters start this many σ from their constraints' centres."""


def is_partly_linear(model: Likelihood) -> bool:
    """Whether it is an SLLS that leaves out some of its full model's curvature."""
    origin = model.origin
    is_whole = origin.threshold is None and len(origin.exact or ()) == origin.variations
    return isinstance(model, SLLSModel) and not is_whole


def check_projection(model: Likelihood, growth: float) -> list[Diagnostic]:
    """A warning for an SLLS whose systematic variances grow by `growth` against the statistical ones."""
    if not is_partly_linear(model) or growth <= _FARTHEST:
        return []
    text = (
        "with so much more data, limits feel the curvature that this SLLS leaves out, and may be several percent "
        "off; use the full model, or an SLLS that is made with --luminosity"
    )
    return [Diagnostic.warning("far_projection", text)]


def check_prefit(model: Likelihood, hidden: Collection[str], *, is_projected: bool) -> list[Diagnostic]:
    """A warning if the answer with Asimov data in the regions `hidden` may differ from the full model's."""
    was_blind = set(hidden) <= set(blinded(model))
    if isinstance(model, SLModel):
        is_fitted = model.record.effective or model.record.control is not None
        if is_fitted and (is_projected or not was_blind):
            text = (
                "this SL's moments come from a fit to the data at their own luminosity, which it cannot undo, "
                "so the result may differ from the full model's by tens of percent; use the SLLS"
            )
            return [Diagnostic.warning("no_prefit_values", text)]
    # A record that was typed in, or expanded before any fit, starts where its full model does.
    elif isinstance(model, SLLSModel) and model.origin.method and model.origin.expansion != "nominal":
        lacking = model.without_prefit()
        if lacking and not was_blind and len(hidden) == len(model.regions()):
            text = (
                f"this SLLS does not hold the values of {listing(lacking)} before any fit, so they stay as fitted "
                "and the result may differ from the full model's by tens of percent; convert the model again"
            )
            return [Diagnostic.warning("no_prefit_values", text)]
    elif not (model.is_record or was_blind) and len(hidden) == len(model.regions()) and _keeps_a_fit(model):
        text = (
            "this model starts at a fit that it cannot undo, as a record's export does, "
            "so the result may differ from that before any fit by tens of percent"
        )
        return [Diagnostic.warning("no_prefit_values", text)]
    return []


def _keeps_a_fit(model: Likelihood) -> bool:
    """Whether it starts at a fit, and has parameters that no constraint leads back from there."""
    parameters = model.parameters
    floating = [p for at, p in enumerate(parameters.items) if not p.fixed and at not in parameters.pois]
    gaussian = [(p.init, p.constraint) for p in floating if p.constraint and p.constraint.kind == "gaussian"]
    moved = sum(abs(start - one.aux) > _MOVED * one.width for start, one in gaussian)
    # The export to pyhf leaves out what a fit would absorb, and names the rest so.
    is_lost = "combined_0" in parameters or any(p.constraint is None for p in floating)
    return is_lost and moved >= min(_FEWEST_MOVED, len(gaussian)) > 0
