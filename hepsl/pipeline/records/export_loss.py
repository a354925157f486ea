"""What an export loses: its limits against those of the record that it was made from."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from hepsl.converters.fidelity import Reference
from hepsl.converters.probes import Background
from hepsl.errors import HepslError
from hepsl.inference.asymptotic import Asymptotics
from hepsl.inference.profile import Profile
from hepsl.messages import collecting_notes, note, warn
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood
from hepsl.pipeline.analysis import Analysis

_REACH = 10
"""The exported upper bound of the parameter of interest, in units of its limit."""
_LARGE_LOSS = 0.05


def anchor_of(reference: Reference) -> tuple[Array, float]:
    """The fit about which a signal is best made linear, and an upper bound for μ."""
    if reference.problem is None:
        return reference.profile.at(reference.mid).x, _REACH * reference.limit
    return reference.profile.best().x, _REACH * (abs(reference.mu_hat) + reference.profile.scale)


def export_loss(reference: Reference, exported: Likelihood) -> dict[str, Any]:
    if reference.problem is not None:
        note(f"the loss in the export could not be measured: {reference.problem}")
        return {}
    # Limits look only at μ ≥ 0, and so does this.
    bounded = Reference(reference.profile)
    bounded.lower = max(reference.lower, 0.0)
    mismatch = bounded.mismatch(exported)
    if mismatch.problem is not None:
        note(f"the export has no limit: {mismatch.problem}")
    delta_t = np.inf
    with suppress(HepslError):
        mu, t = bounded.scan
        delta_t = np.abs(bounded.t_of(Asymptotics(exported), mu) - t).max()
    sizes = {
        "observed_limit_error": mismatch.observed,
        "expected_limit_error": mismatch.expected,
        "max_delta_t": delta_t,
    }
    return {key: _rounded(value) for key, value in sizes.items()}


def yields_loss(analysis: Analysis, exported: Likelihood, by_name: bool = False) -> dict[str, Any]:
    """On the generated yields that validation uses, and that no export learns from.

    `exported` has no signal. Its bins are the source's, in order or else `by_name`.
    """
    signals = analysis.probes.judging(uncertain=False).values()
    source, other = analysis.background, Background(exported)
    rows = source.rows(signals)
    with collecting_notes():
        wanted = source.observed_and_median(rows).T
        found = other.observed_and_median(other.rows(signals) if by_name else rows).T
    return _spread(found / wanted - 1, np.isfinite(wanted.sum(axis=0)), "yields", "generated yields")


def patches_loss(pairs: Sequence[tuple[Likelihood, Likelihood]]) -> dict[str, Any]:
    """For each patch, the record and the export with it."""
    with collecting_notes():
        references = [Reference(Profile(record)) for record, _ in pairs]
        found = [reference.mismatch(one) for reference, (_, one) in zip(references, pairs, strict=True)]
    errors = np.array([[one.observed for one in found], [one.expected for one in found]])
    return _spread(
        errors, np.array([one.problem is None for one in references]), "patches", "sampled patches"
    )


def _spread(errors: Array, judged: Array, key: str, what: str) -> dict[str, Any]:
    """`errors` is (2, signals): of the observed and the median limit. One without a limit counts as infinite."""
    if not judged.any():
        note(f"the loss on {what} could not be measured: the source has no limit for any")
        return {}
    sizes = np.nan_to_num(np.abs(errors[:, judged]), nan=np.inf, posinf=np.inf).max(axis=0)
    if (large := int((sizes > _LARGE_LOSS).sum())) > 0:
        warn(
            f"for {large} of {len(sizes)} {what}, the export's limit is over {_LARGE_LOSS:.0%} from the source's"
        )
    return {f"{key}_median_error": _rounded(np.median(sizes)), f"{key}_worst_error": _rounded(sizes.max())}


def _rounded(value: float) -> float | None:
    return round(float(value), 5) if np.isfinite(value) else None
