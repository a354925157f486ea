"""What a record was validated for, and what happens to a signal outside that: a warning or a refusal."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hepsl.errors import InputError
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
MOST_OF_CONTROL = 0.5
"""Of a control bin's events, the share that an SL lets a signal take at its limit."""
MOST_SEEN_IN_CONTROL = 1.0
"""The χ² with which control regions may see a signal at its limit by themselves. An SL takes them for Gaussian."""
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


def control_strain(record: SLRecord, own: Array, leaked: Array) -> tuple[Array, Array]:
    """For signals (N, bins) with `leaked` (N, control bins), at about their limits: the largest share of a control
    bin, and the χ² with which the control regions see them."""
    control = record.control
    assert control is not None and control.expected is not None
    net = own + leaked @ control.transfer.T
    counting = (
        np.diag(np.maximum(record.m1, 0) + 1)
        if record.statistical_covariance is None
        else record.statistical_covariance
    )
    information = (np.linalg.solve(record.m2 + counting, net.T).T * net).sum(axis=1)
    at_limit = leaked * (2.2 / np.sqrt(np.maximum(information, 1e-200)))[:, None]
    share = (np.abs(at_limit) / (np.abs(control.expected) + 1)).max(axis=1)
    if control.precision is None:
        return share, np.zeros(len(share))
    return share, ((at_limit @ control.precision) * at_limit).sum(axis=1)


def control_problems(record: SLRecord, own: Array, leaked: Array) -> list[str | None]:
    """For each signal, why an SL cannot take what it has in the control regions; or None."""
    if record.control is None or record.control.expected is None:
        return [None] * len(own)
    problems: list[str | None] = []
    for row, share, seen in zip(leaked, *control_strain(record, own, leaked), strict=True):
        name = record.control.bins[int(np.argmax(np.abs(row) / (np.abs(record.control.expected) + 1)))]
        if share > MOST_OF_CONTROL:
            size = f"{share:.0%} of" if share < 1 else "more than all of"
            problems.append(
                f"at its limit the signal would be {size} control bin '{name}', which an SL has absorbed; {_POINT_TO_SLLS}"
            )
        elif seen > MOST_SEEN_IN_CONTROL:
            problems.append(
                f"the control regions, such as '{name}', measure this signal themselves, and an SL has absorbed "
                f"them; {_POINT_TO_SLLS}"
            )
        else:
            problems.append(None)
    return problems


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
