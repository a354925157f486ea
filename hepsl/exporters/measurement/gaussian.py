"""The summary that an export starts from, and what is lost when only its values and covariance are written."""

from typing import Any

import numpy as np

from hepsl.diagnostics import note, report, warn
from hepsl.errors import InputError, listing
from hepsl.exporters.protocol import ExportRequest, Loss
from hepsl.models.blinded import blinded
from hepsl.models.pull_curve import pull
from hepsl.models.simplified.summary import SummaryModel
from hepsl.models.simplified.summary_record import Summary

_LARGE_LOSS = 0.05


def gaussian_for(request: ExportRequest[Any], program: str) -> tuple[Summary, Loss]:
    """The loss is the largest relative error of √t along one parameter, at one and at two standard deviations."""
    if not request.source.has_signal:
        raise InputError(f"{program} takes a measurement, and this model has no parameter of interest")
    model = request.simplified("measurement")
    assert isinstance(model, SummaryModel)
    report(model.diagnostics)
    summary, verdict = model.summary, model.validated and model.validated.gaussian
    if not isinstance(request.model, SummaryModel):
        note(
            "converted_for_export",
            f"{program} gets the model's summary, which `hepsl release` would validate",
        )
    if blinded(model):
        warn(
            "blinding_not_exported",
            f"{program} cannot mark blinded data, and will take Asimov values as measured",
        )
    errors = np.zeros((len(summary.names), 4))
    if summary.knots is not None:
        steps = np.array([-1.0, 1.0, -2.0, 2.0])
        errors = np.abs(steps / pull(steps * summary.errors[:, None], *summary.knots.T[:, :, None]) - 1)
    skewed = [name for name, own in zip(summary.names, errors, strict=True) if own.max() > _LARGE_LOSS]
    if skewed or (verdict and not verdict.passed):
        why = (
            f"that misstates the significance of a shift in {listing(skewed)} by up to {errors.max():.0%}"
            if skewed
            else "that failed its validation against the full model"
        )
        warn(
            "gaussian_export",
            f"{program} takes only a Gaussian, and {why}; `hepsl fit --prediction` needs none",
        )
    return summary, {
        "one_sigma_error": float(errors[:, :2].max()),
        "two_sigma_error": float(errors[:, 2:].max()),
    }
