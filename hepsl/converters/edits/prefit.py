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


def check_projection(model: Likelihood, growth: float) -> list[Diagnostic]:
    """A warning for an SLLS whose systematic variances grow by `growth` against the statistical ones."""
    origin = model.origin
    is_whole = origin.threshold is None and len(origin.exact or ()) == origin.variations
    if not isinstance(model, SLLSModel) or is_whole or growth <= _FARTHEST:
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
    return []
