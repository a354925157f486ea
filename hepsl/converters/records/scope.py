"""What a record was validated for, and what happens to a signal outside that: a warning or a refusal."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hepsl.errors import InputError, listing
from hepsl.inference.results import BAND
from hepsl.messages import note, warn
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood
from hepsl.models.simplified.sl_record import SLRecord

VALIDATED = "validated"
"""The key of a record's provenance."""
USES = {
    "yields": "signal-region yields",
    "covariance": "signal-region yields without third moments",
    "patch": "a signal with uncertainties or control-region yields",
    "any": "a new signal",
}
_REFUSED = np.array([0.5, 0.25, 1.0])
_DOUBTED = np.array([0.25, 0.15, 0.3])
"""Of the three measures of `control_strain`."""
_LARGE_TRANSFER = 0.1
_LARGE_UNCERTAINTY = 0.5
_POINT_TO_SLLS = "use the SLLS or the full model, which keep the control regions"


class OutOfScope(InputError):
    """A record cannot give the right number for this signal."""


def validated_for(record: Likelihood) -> Mapping[str, Any] | None:
    found = record.provenance.get(VALIDATED)
    return found if isinstance(found, dict) and isinstance(found.get("uses"), dict) else None


def unvalidated(provenance: Mapping[str, Any]) -> dict[str, Any]:
    """For a record that is changed, or judged again."""
    return {key: value for key, value in provenance.items() if key != VALIDATED}


def check_record(record: Likelihood) -> None:
    found = validated_for(record)
    if found is not None and found.get("passed") is False:
        warn(f"this {record.kind.upper()} failed its validation against the full model; see its report")


def check_use(record: Likelihood, use: str) -> None:
    """`use` is a key of `USES`."""
    found = validated_for(record)
    if found is None:
        if "variations" in record.provenance or "training" in record.provenance:
            note(
                f"this {record.kind.upper()} was not validated; `hepsl release` or `hepsl validate` does that"
            )
        return
    figures = found["uses"].get(use)
    if not isinstance(figures, dict):
        warn(
            f"this {record.kind.upper()} was validated only for the signal that it was released with, not for {USES[use]}"
        )
    elif not figures.get("passed"):
        worst = figures.get("worst")
        size = f"limits were up to {worst:.0%} off" if isinstance(worst, float | int) else "some had no limit"
        warn(f"this {record.kind.upper()} failed its validation for {USES[use]}: {size}")


def control_strain(record: SLRecord, own: Array, leaked: Array) -> Array:
    """(N, 3), for signals (N, bins) with `leaked` (N, control bins), at about their limits: the largest share of a
    control bin, the share of the sensitivity that the transfer takes, and the χ² with which control regions see it."""
    control = record.control
    assert control is not None and control.expected is not None
    net, counting = own + leaked @ control.transfer.T, record.statistical_covariance
    covariance = record.m2 + (np.diag(np.maximum(record.m1, 0) + 1) if counting is None else counting)
    weights, own_weights = (np.linalg.solve(covariance, part.T).T for part in (net, own))
    information = np.maximum((weights * net).sum(axis=1), 1e-100)
    excess = 0.0 if record.observed is None else weights @ (record.observed - record.m1) / information
    at_limit = leaked * (2.2 / np.sqrt(information) + np.maximum(excess, 0))[:, None]
    share = (np.abs(at_limit) / (np.abs(control.expected) + 1)).max(axis=1)
    taken = np.abs(1 - np.sqrt(information / np.maximum((own_weights * own).sum(axis=1), 1e-100)))
    seen = 0 * share if control.precision is None else ((at_limit @ control.precision) * at_limit).sum(axis=1)
    return np.c_[share, taken, seen]


def control_problems(record: SLRecord, own: Array, leaked: Array) -> list[str | None]:
    """For each signal, why an SL cannot take what it has in the control regions; or None."""
    if record.control is None or record.control.expected is None:
        return [None] * len(own)
    problems: list[str | None] = []
    for row, strain in zip(leaked, control_strain(record, own, leaked), strict=True):
        name = record.control.bins[int(np.argmax(np.abs(row) / (np.abs(record.control.expected) + 1)))]
        causes = [
            f"at its limit the signal would be {min(strain[0], 1):.0%} or more of control bin '{name}'",
            f"the signal in control bin '{name}' matters about as much as that in the signal regions",
            f"control bins such as '{name}' measure this signal themselves",
        ]
        cause = next((text for text, beyond in zip(causes, strain > _REFUSED, strict=True) if beyond), None)
        problems.append(cause and f"{cause}, and an SL has absorbed its control regions; use the SLLS")
    return problems


def control_doubts(record: SLRecord, own: Array, leaked: Array) -> list[str | None]:
    """For each signal that `control_problems` lets pass, a warning or None."""
    text = f"much of the signal is in control regions, so this SL may be 5% off or more; {_POINT_TO_SLLS}"
    return [text if (strain > _DOUBTED).any() else None for strain in control_strain(record, own, leaked)]


def band_warning(model: Likelihood, expected: Sequence[float | None]) -> str | None:
    """An SL's transfer is linear, and goes on where the signal is more than a control bin holds."""
    control = model.absorbed_regions
    if control is None or control.signal is None or control.expected is None:
        return None
    share = (np.abs(control.signal) / (np.abs(control.expected) + 1)).max()
    edges = [
        edge for edge, mu in zip(BAND, expected, strict=True) if mu is None or mu * share > 1.5 * _REFUSED[0]
    ]
    if not edges or not share:
        return None
    return f"at {listing(edges)} of the band the signal would fill a control region, so an SL can be far off there"


def check_control(record: SLRecord, *, refuse: bool) -> None:
    """Of a record with its signal."""
    control = record.control
    if control is None or control.signal is None or record.signal is None:
        return
    problem = control_problems(record, record.signal[None], control.signal[None])[0]
    if problem is not None and refuse:
        raise OutOfScope(problem)
    taken = -(control.transfer @ control.signal).sum() / (record.signal.sum() or np.nan)
    if problem is not None:
        warn(problem)
    elif control.expected is None and not abs(taken) < _LARGE_TRANSFER:
        warn(
            f"much of the signal is in control regions, and this SL cannot tell whether it is too much; {_POINT_TO_SLLS}"
        )
    elif control.expected is not None and (
        doubt := control_doubts(record, record.signal[None], control.signal[None])[0]
    ):
        warn(doubt)
    elif abs(taken) >= 0.001:
        note(
            f"the signal has {control.signal.sum():.3g} events in control regions at μ = 1, which lowers the fitted "
            f"background; the SL allows for that, which is worth {-taken:+.1%} of the signal"
        )


def check_uncertainty(record: SLRecord) -> None:
    """An SL correlates a signal with the background to first order only."""
    shared = set(record.response.parameters) if record.response else set()
    shifts = [one.signal for one in record.nuisances if one.name in shared and one.signal is not None]
    if shifts and record.signal is not None:
        weights = record.signal / (np.diag(record.m2) + np.abs(record.m1) + 1)
        size = np.linalg.norm(np.array(shifts) @ weights) / (weights @ record.signal or np.inf)
        if size > _LARGE_UNCERTAINTY:
            warn(
                f"parameters that the background shares make the signal {size:.0%} uncertain, and an SL can then be "
                "off by tens of percent; use the SLLS"
            )


def control_share(record: Likelihood, in_signal_region: Array, signals: Array) -> Array:
    """For signals (N, bins): how much of Σ s²/n lies in control regions."""
    weight = signals**2 / (np.abs(record.observations.counts) + 1)
    return weight[:, ~in_signal_region].sum(axis=1) / np.maximum(weight.sum(axis=1), 1e-300)


def check_control_share(record: Likelihood, in_signal_region: Array, signal: Array) -> None:
    """Of an SLLS, which keeps its control regions, but is linear in most of what they constrain."""
    most = (validated_for(record) or {}).get("control_share")
    share = control_share(record, in_signal_region, signal[None])[0]
    if share > max(most if isinstance(most, float | int) else 0, 0.5):
        warn("most of the signal's information is in control regions, for which this SLLS was not validated")
