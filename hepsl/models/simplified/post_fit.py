"""Undoes the fit of a background to the very counts that it is compared with, which would count them twice.

A fit of a background with mean m and covariance V to the data n ends at b, with the covariance W:

    W⁻¹ = V⁻¹ + H        b = m + V·g

g and −H are the slope and curvature of the data's ln L at b. For counts, g = n/b − 1 and H = diag(n/b²).
"""

from dataclasses import replace

import numpy as np

from hepsl.diagnostics import note
from hepsl.errors import InputError, listing
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.sl_record import SLRecord

LABEL = "post-fit background"
"""That of the entry of `Provenance.interpretation` which says what was done about one."""
UNDONE = (
    "The background had been fitted to these very data. That fit was undone: the precision of the data was taken "
    "off the inverse covariance, and their pull off the mean."
)
DENIED = "The background was stated not to have been fitted to these data, and is taken as it was given."
MOST_DATA_SHARE = 1.2
"""`data_share` is 1 for a free normalisation, to which rounding and random draws add. No fit to these data gives more."""
_LARGEST_SHARE = 0.999
"""Of the fit's precision that may be the data's. Beyond it, what is left is rounding."""


def with_post_fit_settled(model: Likelihood, is_post_fit: bool, is_denied: bool) -> Likelihood:
    """With the fit undone if need be, and with the user's answer in its origin.

    Args:
        model: An SL, if its fit is to be undone. One whose fit was undone before stays as it is.
        is_post_fit: Whether the user says that its background was fitted to its data.
        is_denied: Whether the user says that it was not.
    """
    if is_post_fit and is_denied:
        raise InputError("--post-fit and --no-post-fit contradict each other; keep one")
    if not (is_post_fit or is_denied) or post_fit_statement(model) == UNDONE:
        return model
    if is_post_fit:
        if not isinstance(model, SLModel):
            raise InputError(
                f"--post-fit is about the moments of a background, and a '{model.kind}' model has none"
            )
        model = model.with_record(before_fit(model.record)).replace(validated=None)
        note("post_fit_undone", UNDONE[0].lower() + UNDONE[1:-1])
    kept = [entry for entry in model.origin.interpretation or () if entry.get("label") != LABEL]
    entry = {"label": LABEL, "treated_as": UNDONE if is_post_fit else DENIED}
    return model.with_origin(interpretation=[*kept, entry])


def post_fit_statement(model: Likelihood) -> str | None:
    """What was done about a post-fit background, in sentences for a submission. None if the user said nothing."""
    entries = model.origin.interpretation or ()
    return next((entry.get("treated_as") for entry in entries if entry.get("label") == LABEL), None)


def before_fit(record: SLRecord) -> SLRecord:
    """The record with the mean and covariance that its background had before it was fitted to `observed`."""
    slope, curvature = _data_terms(record)
    share = data_share(record)
    if share > _LARGEST_SHARE:
        raise InputError(
            f"--post-fit: the data alone are {share:.3g} times as precise as the fitted background in one combination "
            "of bins, so no positive covariance is left. Either the fit had a free normalisation, or correlations "
            "are missing, or it did not use these data (--no-post-fit); give the background from before the fit"
        )
    # This form needs no inverse of W, which is singular if the fit had fewer parameters than bins.
    m2 = np.linalg.solve(np.eye(len(slope)) - record.m2 @ curvature, record.m2)
    m1 = record.m1 - m2 @ slope
    if record.statistical_covariance is None and (m1 < 0).any():
        raise InputError(
            f"--post-fit: without the fit the background would be negative in {listing(np.array(record.bins)[m1 < 0])}, "
            "so it cannot have been fitted to these counts alone; give the background from before the fit"
        )
    is_split = record.partitions or any(one.background is not None for one in record.nuisances)
    if is_split or (record.m3 is not None and record.m3.any()):
        note(
            "asymmetry_dropped",
            "third moments and groups of errors cannot be traced back through a fit, so the background is one Gaussian",
        )
    nuisances = tuple(replace(one, background=None) for one in record.nuisances if one.signal is not None)
    return replace(
        record,
        m1=m1,
        m2=(m2 + m2.T) / 2,
        m3=None,
        partitions=(),
        nuisances=nuisances,
        response=None,
        symmetric=None,
    )


def data_share(record: SLRecord) -> float:
    """The largest eigenvalue of W·H. It is below 1 after a fit to these data, and 1 for a free normalisation."""
    values, vectors = np.linalg.eigh(_data_terms(record)[1])
    root = vectors * np.sqrt(np.maximum(values, 0))
    return float(np.linalg.eigvalsh(root.T @ record.m2 @ root)[-1])


def post_fit_odds(record: SLRecord) -> float:
    """The logarithm of the odds that the numbers give for a background that was fitted to these counts.

    n − b has the covariance diag(b) − W if it was, and diag(b) + W if it was not.
    """
    if record.observed is None or record.statistical_covariance is not None:
        return -np.inf
    # Below one event the residuals are far from Gaussian. Data that equal the background are Asimov data.
    rows = np.flatnonzero(record.m1 >= 1)
    sigma = np.sqrt(record.m1[rows])
    residuals = (record.observed - record.m1)[rows] / sigma
    if (np.abs(residuals) * sigma <= 0.5).all():
        return -np.inf
    scaled, odds = record.m2[np.ix_(rows, rows)] / np.outer(sigma, sigma), 0.0
    for sign in (-1, 1):
        try:
            root = np.linalg.cholesky(np.eye(len(rows)) + sign * scaled)
        except np.linalg.LinAlgError:
            return -np.inf
        pulls = np.linalg.solve(root, residuals)
        odds += sign * (np.log(np.diag(root)).sum() + pulls @ pulls / 2)
    return float(odds)


def _data_terms(record: SLRecord) -> tuple[Array, Array]:
    """g and H."""
    counts, fitted = record.observed, record.m1
    if counts is None:
        raise InputError(
            "--post-fit needs the data that the background was fitted to, and the source has none"
        )
    if record.statistical_covariance is not None:
        precision = np.linalg.inv(record.statistical_covariance)
        return precision @ (counts - fitted), precision
    if (impossible := (fitted <= 0) & (counts > 0)).any():
        raise InputError(
            f"--post-fit: no fit leaves {listing(np.array(record.bins)[impossible])} without background beside its events"
        )
    fitted = np.where(fitted > 0, fitted, 1.0)
    return counts / fitted - 1, np.diag(counts / fitted**2)
