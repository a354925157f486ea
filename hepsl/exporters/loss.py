"""What an export loses: its limits against those of the record that it was made from."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from hepsl.converters.fidelity import Reference
from hepsl.converters.probes import Background
from hepsl.diagnostics import note, warn
from hepsl.errors import HepslError
from hepsl.exporters.protocol import ExportRequest, ExportSource, Loss
from hepsl.inference.asymptotic import Asymptotics
from hepsl.inference.profile import Profile
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood

_POI_BOUND = 10
"""The exported upper bound of the parameter of interest, in units of its limit."""
_LARGE_LOSS = 0.05
"""A limit's relative error beyond which the export warns. It is the default tolerance of a validation."""


def record_source(request: ExportRequest[Any]) -> ExportSource:
    """For a format that holds a record. A full model is converted: to an SLLS, unless --forms says sl."""
    record = request.model
    if not record.is_record:
        record = request.simplified(request.forms[-1] if request.forms else "slls")
        note(
            "converted_for_export",
            f"the source was converted to an {record.kind.upper()} first; the loss is measured against that",
        )
    return request.as_source(record)


def expansion_point(reference: Reference) -> tuple[Array, float]:
    """The fit about which a signal is best made linear, and an upper bound for μ."""
    if reference.problem is None:
        return reference.profile.at(reference.mid).x, _POI_BOUND * reference.limit
    return reference.profile.best().x, _POI_BOUND * (abs(reference.mu_hat) + reference.profile.scale)


def export_loss(reference: Reference, exported: Likelihood) -> Loss:
    """The errors of the limits and of t for one signal, which `exported` and the reference both have."""
    if reference.problem is not None:
        note("loss_not_measured", f"the loss in the export could not be measured: {reference.problem}")
        return {}
    # Limits look only at μ ≥ 0, and so does this.
    bounded = Reference(reference.profile)
    bounded.lower = max(reference.lower, 0.0)
    mismatch = bounded.mismatch(exported)
    if mismatch.problem is not None:
        note("export_without_limit", f"the export has no limit: {mismatch.problem}")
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


def yields_loss(source: ExportSource, exported: Likelihood, by_name: bool = False) -> Loss:
    """On the generated yields that validation uses, and that no export learns from.

    `exported` has no signal. Its bins are the source's, in order or else `by_name`.
    """
    signals = source.probes.judging(uncertain=False).values()
    background, other = source.background, Background(exported)
    rows = background.rows(signals)
    wanted = background.observed_and_median(rows).T
    found = other.observed_and_median(other.rows(signals) if by_name else rows).T
    return _spread(found / wanted - 1, np.isfinite(wanted.sum(axis=0)), "yields", "generated yields")


def patches_loss(pairs: Sequence[tuple[Likelihood, Likelihood]]) -> Loss:
    """For each patch, the record and the export with it."""
    references = [Reference(Profile(record)) for record, _ in pairs]
    found = [reference.mismatch(one) for reference, (_, one) in zip(references, pairs, strict=True)]
    errors = np.array([[one.observed for one in found], [one.expected for one in found]])
    return _spread(
        errors, np.array([one.problem is None for one in references]), "patches", "sampled patches"
    )


def _spread(errors: Array, judged: Array, key: str, what: str) -> Loss:
    """`errors` is (2, signals): of the observed and the median limit. One without a limit counts as infinite."""
    if not judged.any():
        note(
            "loss_not_measured", f"the loss on {what} could not be measured: the source has no limit for any"
        )
        return {}
    sizes = np.nan_to_num(np.abs(errors[:, judged]), nan=np.inf, posinf=np.inf).max(axis=0)
    if (large := int((sizes > _LARGE_LOSS).sum())) > 0:
        warn(
            "large_export_loss",
            f"for {large} of {len(sizes)} {what}, the export's limit is over {_LARGE_LOSS:.0%} from the source's",
        )
    return {f"{key}_median_error": _rounded(np.median(sizes)), f"{key}_worst_error": _rounded(sizes.max())}


def _rounded(value: float) -> float | None:
    return round(float(value), 5) if np.isfinite(value) else None
