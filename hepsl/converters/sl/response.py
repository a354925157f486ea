"""What an SL keeps of the named parameters and the control regions, so that a signal can correlate with them."""

import numpy as np

from hepsl.converters.sl.control_fit import ControlFit, without_signal
from hepsl.converters.sl.digits import finest_step
from hepsl.converters.sl.effective import control_gradient
from hepsl.converters.sl.splitting import covariance_map
from hepsl.diagnostics import note
from hepsl.models.arrays import Array, dense
from hepsl.models.rounding import rounded
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.sl_record import ControlRegions, Response

_MOST_ENTRIES = 1_000_000
"""Of parameters times bins. A larger response would be most of the record's size."""
_MOST_CONTROL_BINS = 500
"""The same for the control bins' precision matrix."""
_DIGITS = 5
"""After the point, of numbers in units of a constraint: far below what a limit can show."""
_NOISE = 1e-5
"""Relative to a control bin's weight, what the fit's own tolerance leaves of a term that is zero."""


def control_regions(fit: ControlFit) -> ControlRegions | None:
    """What the absorbed control bins do to a signal in them. None if there are none."""
    control = fit.control
    if not control.bins:
        return None
    expected = fit.model.yields(without_signal(fit.model, fit.x))[~fit.in_signal_region]
    if len(control.bins) > _MOST_CONTROL_BINS:
        return ControlRegions(control.bins, fit.transfer, expected=expected)
    whitening = control.observations.whitening
    whitening = np.eye(len(expected)) if whitening is None else dense(whitening)
    # From the fit's own pull on the control bins to the one that is left when nothing else pulls on the parameters.
    moved = whitening @ (expected - fit.local.yields) - fit.local.jacobian @ fit.precision.solve(
        control_gradient(fit)
    )
    pull = control.observations.derivatives(fit.local.yields)[0] + (fit.weight * moved) @ whitening
    precision = _precision(fit)
    # Free normalisations that absorb every control bin leave only the fit's noise, which tables would show.
    if np.abs(precision).max() < _NOISE * fit.weight.min():
        precision = np.zeros_like(precision)
    if np.abs(pull).max() < _NOISE * np.sqrt((fit.weight @ whitening**2).min()):
        pull = np.zeros_like(pull)
    return ControlRegions(
        control.bins, fit.transfer, None, expected, whitening.T @ precision @ whitening, pull
    )


def response(fit: ControlFit, sl: SLModel, x: Array) -> Response | None:
    """The covariance of each constrained parameter with each bin's background. None if that is empty or too large.

    Args:
        fit: The control likelihood that the SL is made from.
        sl: That SL.
        x: The SL's parameters that give the background of `fit`.
    """
    parameters = fit.model.parameters
    named = fit.free & parameters.constrained
    rows = np.flatnonzero(named)
    if len(rows) * len(fit.model.bins) > _MOST_ENTRIES or len(fit.control.bins) > _MOST_CONTROL_BINS:
        note(
            "response_not_kept",
            "the model is too large for the SL to keep the background's response to each parameter",
        )
        return None
    if not len(rows) or not len(x):
        return None
    linear = dense(sl.expand(0 * x).jacobian)
    variance, spread = linear @ linear.T, parameters.spread[rows]
    covariance = fit.response[rows] / spread[:, None] @ covariance_map(fit.covariance, variance).T
    sigma = np.sqrt(np.diag(variance))
    sigma[sigma == 0] = 1
    at_fit = (
        (covariance / sigma) @ np.linalg.pinv(variance / np.outer(sigma, sigma), 1e-8) @ (linear @ x / sigma)
    )
    centre = (fit.x - parameters.centres)[rows] / spread - at_fit
    values, vectors = np.linalg.eigh(_precision(fit))
    seen = (dense(fit.local.jacobian[:, rows]) * spread).T @ (vectors * np.sqrt(np.maximum(values, 0)))
    seen = seen[:, np.abs(seen).max(axis=0) > 1e-3]
    others = ~named
    others[list(parameters.pois)] = False
    names = np.array(parameters.names, dtype=object)
    return Response(
        tuple(names[rows]),
        centre.round(_DIGITS),
        rounded(covariance, finest_step(variance)),
        seen.round(_DIGITS),
        tuple(names[others]),
    )


def _precision(fit: ControlFit) -> Array:
    """The inverse covariance of the whitened control bins, with the parameters' own spread in it."""
    weighted = dense(fit.local.jacobian).T * fit.weight
    precision = np.diag(fit.weight) - weighted.T @ fit.precision.solve(np.ascontiguousarray(weighted))
    return (precision + precision.T) / 2
