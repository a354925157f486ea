"""What a record was validated for, and what happens to a signal outside that: a warning or a refusal."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hepsl.converters.roles import signal_region_mask
from hepsl.diagnostics import Diagnostic
from hepsl.errors import InputError, listing
from hepsl.inference.results import BAND
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood, Self
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.sl_record import SLRecord
from hepsl.models.validated import USES
from hepsl.models.weak_spots import BinScales

VALIDATION_CODES = frozenset(
    {
        "not_validated",
        "failed_validation",
        "use_not_validated",
        "use_failed_validation",
        "control_share",
        "weak_spot",
    }
)
"""Of the findings that rest on a record's earlier validation, and that a new one therefore replaces."""
SIGNAL_CODES = frozenset({"control_transfer", "signal_in_control_regions", "signal_out_of_scope"})
"""Of the findings of `check_control`, which are about the signal that an SL is made with."""
SIGNAL_DOUBTS = frozenset({"signal_in_control_regions", "large_shared_uncertainty", "correlation_lost"})
"""Of the warnings about a new signal that need no validation."""


class ControlLimits(NamedTuple):
    """Thresholds on the three measures of `control_impact`."""

    bin_share: float
    transfer_share: float
    chi2: float


_WARNED = ControlLimits(bin_share=0.25, transfer_share=0.15, chi2=0.3)
"""An SL's transfer is of first order in the signal. Beyond one of these, its limit may be 5% off."""
_REFUSED = ControlLimits(bin_share=0.5, transfer_share=0.25, chi2=1.0)
"""Beyond one of these the control regions act as signal regions, which an SL cannot describe."""
_BAND_BIN_SHARE = 1.5 * _REFUSED.bin_share
"""The band's upper edges lie above the limit, so they are allowed more of a control bin."""
_LIMIT_IN_SIGMAS = 2.2
"""The 1.96σ of a Gaussian's 95% CLs limit, with a margin for Poisson tails."""
_LARGE_TRANSFER = 0.1
"""The share of the signal that the transfer may take, if the record lacks the control bins' background."""
_NEGLIGIBLE_TRANSFER = 0.001
"""Below this share of the signal, the transfer is not worth a note."""
_LARGE_SHARED_UNCERTAINTY = 0.5
"""An SL correlates a signal with the background to first order, which fails beyond this relative uncertainty."""
_LARGE_WIDENING = 0.08
"""Of `_added_variance`. In generated models, limits were 2% off below it, and 8% off at twice as much."""
_LARGE_CONTROL_SHARE = 0.5
"""Beyond this share of the information, an SLLS's limit rests on control regions, where most of it is linear."""

_POINT_TO_SLLS = "use the SLLS or the full model, which keep the control regions"


class OutOfScope(InputError):
    """A record cannot give the right number for this signal."""


@dataclass(frozen=True)
class SignalFindings:
    """What a record finds about many signals. A row is in at most one of `refusals` and `warnings`."""

    common: Sequence[Diagnostic] = ()
    """About the record's validation for signals like these."""
    refusals: Mapping[int, str] = field(default_factory=dict)
    """By row, why the record cannot answer for that signal."""
    warnings: Mapping[int, Diagnostic] = field(default_factory=dict)
    """By row, why the answer is in doubt."""


def check_signals(
    model: Likelihood, yields: Array, shifts: Mapping[str, Array] | None = None
) -> SignalFindings:
    """Whether a record can answer for these signals. A full model can answer for any.

    Args:
        model: The record, with or without a signal of its own.
        yields: (N, bins), over `signal_bins`: the model's own bins, then the control bins that it has absorbed.
        shifts: The uncertainties of a single signal, by name and over the same bins.
    """
    if isinstance(model, SLModel):
        own, leaked = np.split(yields, [len(model.bins)], axis=1)
        is_plain = np.asarray(~leaked.any(axis=1) & (not shifts))
        plain_use = "covariance" if model.record.m3 is None else "yields"
        common = check_use(model, plain_use) if is_plain.any() else []
        if (~is_plain & np.isfinite(yields).all(axis=1)).any():
            common += check_use(model, "patch")
        refusals, warnings = _check_leaks(model.record, own, leaked)
        weak = _check_weak_spots(model, plain_use, own, None)
        if not is_plain.all():
            whole = _check_weak_spots(model, "patch", own, shifts)
            weak |= {row: warning for row, warning in whole.items() if not is_plain[row]}
        return SignalFindings(
            common, refusals, {row: one for row, one in (weak | warnings).items() if row not in refusals}
        )
    if not model.is_record:
        return SignalFindings()
    return SignalFindings(
        check_use(model, "any"),
        warnings=_check_weak_spots(model, "any", yields, shifts) | _check_control_share(model, yields),
    )


def _check_weak_spots(
    record: Likelihood, use: str, yields: Array, shifts: Mapping[str, Array] | None
) -> dict[int, Diagnostic]:
    """By row of `yields`, a warning if the signal is where the record's validation for `use` found it weak."""
    figures = record.validated.uses.get(use) if record.validated else None
    if figures is None or figures.weak_spots is None:
        return {}
    own = {name: shift[: len(record.bins)] for name, shift in (shifts or {}).items()}
    doubts = figures.weak_spots.doubts(BinScales.of(record), yields, own)
    start = f"this {record.kind.upper()} may be over {100 * figures.weak_spots.tolerance:g}% off"
    remedy = "use the SLLS or the full model" if record.kind == "sl" else "check with the full model"
    warnings = {
        why: Diagnostic.warning("weak_spot", f"{start}: {why}; {remedy}") for why in set(doubts.values())
    }
    return {row: warnings[why] for row, why in doubts.items()}


def without_validation(record: Self) -> Self:
    """For a record that is changed or judged again: without its validation, and the findings that rest on that."""
    kept = tuple(one for one in record.diagnostics if one.code not in VALIDATION_CODES)
    return record.replace(validated=None, diagnostics=kept)


def check_record(record: Likelihood) -> list[Diagnostic]:
    """A warning if the record failed its validation."""
    if record.validated is None or record.validated.passed is not False:
        return []
    text = f"this {record.kind.upper()} failed its validation against the full model; see its report"
    return [Diagnostic.warning("failed_validation", text)]


def check_use(record: Likelihood, use: str) -> list[Diagnostic]:
    """Whether the record passed its validation for `use`, a key of `USES`."""
    this = f"this {record.kind.upper()}"
    if record.validated is None:
        is_converted = record.origin.variations is not None or record.origin.training is not None
        text = f"{this} was not validated; `hepsl release` or `hepsl validate` does that"
        return [Diagnostic.note("not_validated", text)] if is_converted else []
    if not record.validated.full_model:
        return [Diagnostic.note("not_validated", f"{this} is not validated against a full model")]
    figures = record.validated.uses.get(use)
    if figures is None:
        text = f"{this} was validated only for the signal that it was released with, not for {USES[use]}"
        return [Diagnostic.warning("use_not_validated", text)]
    if figures.passed:
        return []
    size = "some had no limit" if figures.worst is None else f"limits were up to {figures.worst:.0%} off"
    text = f"{this} failed its validation for {USES[use]}: {size}"
    return [Diagnostic.warning("use_failed_validation", text)]


def control_impact(record: SLRecord, own: Array, leaked: Array) -> Array:
    """How much signals matter in the control regions that an SL has absorbed, each at about its limit.

    With V the covariance of the data, the net signal s = own + transfer · leaked has the Fisher information
    I = sᵀV⁻¹s, and a limit of about 2.2/√I + max(μ̂, 0).

    Args:
        record: An SL that holds the background of its control bins.
        own: (N, bins), the signals in its bins.
        leaked: (N, control bins), the same signals in the control bins.

    Returns:
        (N, 3): the largest share of a control bin's background, the share of √I that the transfer takes, and the
        χ² with which the control regions alone see the signal.
    """
    control = record.control
    assert control is not None and control.expected is not None
    net, counting = own + leaked @ control.transfer.T, record.statistical_covariance
    covariance = record.m2 + (np.diag(np.maximum(record.m1, 0) + 1) if counting is None else counting)
    weights, own_weights = (np.linalg.solve(covariance, part.T).T for part in (net, own))
    information = np.maximum((weights * net).sum(axis=1), 1e-100)
    mu_hat = 0.0 if record.observed is None else weights @ (record.observed - record.m1) / information
    at_limit = leaked * (_LIMIT_IN_SIGMAS / np.sqrt(information) + np.maximum(mu_hat, 0))[:, None]
    share = (np.abs(at_limit) / (np.abs(control.expected) + 1)).max(axis=1)
    taken = np.abs(1 - np.sqrt(information / np.maximum((own_weights * own).sum(axis=1), 1e-100)))
    chi2 = 0 * share if control.precision is None else ((at_limit @ control.precision) * at_limit).sum(axis=1)
    return np.c_[share, taken, chi2]


def _check_leaks(record: SLRecord, own: Array, leaked: Array) -> tuple[dict[int, str], dict[int, Diagnostic]]:
    """By row, an SL's refusals and warnings of signals in the control regions that it has absorbed."""
    control = record.control
    rows = np.flatnonzero(leaked.any(axis=1) & np.isfinite(own).all(axis=1) & np.isfinite(leaked).all(axis=1))
    if control is None or not len(rows):
        return {}, {}
    own, leaked, refusals = own[rows], leaked[rows], {}
    if control.expected is None:
        is_doubted = ~(np.abs(_transferred_share(control.transfer, own, leaked)) < _LARGE_TRANSFER)
        doubt = "and this SL cannot tell whether it is too much"
    else:
        impacts = control_impact(record, own, leaked)
        is_refused = (impacts > _REFUSED).any(axis=1)
        fullest = np.argmax(np.abs(leaked) / (np.abs(control.expected) + 1), axis=1)
        for at in np.flatnonzero(is_refused):
            refusals[int(rows[at])] = _refusal(impacts[at], control.bins[fullest[at]])
        is_doubted = np.asarray((impacts > _WARNED).any(axis=1) & ~is_refused)
        doubt = "so this SL may be 5% off or more"
    text = f"much of the signal is in control regions, {doubt}; {_POINT_TO_SLLS}"
    warning = Diagnostic.warning("signal_in_control_regions", text)
    return refusals, dict.fromkeys(rows[is_doubted].tolist(), warning)


def _refusal(impact: Array, control_bin: str) -> str:
    causes = [
        f"at its limit the signal would be {min(impact[0], 1):.0%} or more of control bin '{control_bin}'",
        f"the signal in control bin '{control_bin}' matters about as much as that in the signal regions",
        f"control bins such as '{control_bin}' measure this signal themselves",
    ]
    cause = causes[int(np.argmax(impact > _REFUSED))]
    return f"{cause}, and an SL has absorbed its control regions; use the SLLS"


def _transferred_share(transfer: Array, own: Array, leaked: Array) -> Array:
    """For each signal, what the transfer adds to its total, over that total. NaN if the total is 0."""
    total = own.sum(axis=1)
    return leaked @ transfer.sum(axis=0) / np.where(total == 0, np.nan, total)


def check_control(record: SLRecord) -> list[Diagnostic]:
    """For an SL that is made with this signal, and so cannot refuse it: what it has in the control regions."""
    control = record.control
    if control is None or control.signal is None or record.signal is None:
        return []
    refusals, warnings = _check_leaks(record, record.signal[None], control.signal[None])
    if refusals:
        return [Diagnostic.warning("signal_out_of_scope", refusals[0])]
    return list(warnings.values()) or _describe_transfer(record)


def check_sl_signal(model: Likelihood, *, describe: bool) -> list[Diagnostic]:
    """What needs an SL with its new signal: its shared uncertainties and, with `describe`, a note on the transfer."""
    if not isinstance(model, SLModel):
        return []
    return (_describe_transfer(model.record) if describe else []) + check_uncertainty(model.record)


def _describe_transfer(record: SLRecord) -> list[Diagnostic]:
    """A note on how an SL allows for its signal in the control regions."""
    control = record.control
    if control is None or control.signal is None or record.signal is None:
        return []
    share = _transferred_share(control.transfer, record.signal[None], control.signal[None])[0]
    text = (
        f"the signal has {control.signal.sum():.3g} events in control regions at μ = 1, which lowers the fitted "
        f"background; the SL allows for that, which is worth {share:+.1%} of the signal"
    )
    return [Diagnostic.note("control_transfer", text)] if abs(share) >= _NEGLIGIBLE_TRANSFER else []


def check_band_edges(model: Likelihood, expected: Sequence[float | None]) -> list[Diagnostic]:
    """An SL's transfer is linear, and goes on where the signal is more than a control bin holds.

    `expected` are the five expected limits.
    """
    control = model.absorbed_regions
    if control is None or control.signal is None or control.expected is None:
        return []
    share = (np.abs(control.signal) / (np.abs(control.expected) + 1)).max()
    edges = [
        edge for edge, mu in zip(BAND, expected, strict=True) if mu is None or mu * share > _BAND_BIN_SHARE
    ]
    text = f"at {listing(edges)} of the band the signal would fill a control region, so an SL can be far off there"
    return [Diagnostic.warning("band_fills_control_region", text)] if edges and share else []


def check_uncertainty(record: SLRecord) -> list[Diagnostic]:
    """A warning if parameters that an SL's signal shares with the background make the signal too uncertain."""
    shared = set(record.response.parameters) if record.response else set()
    shifts = [one.signal for one in record.nuisances if one.name in shared and one.signal is not None]
    if not shifts or record.signal is None:
        return []
    if _added_variance(record) > _LARGE_WIDENING:
        text = (
            "the signal's statistical errors make a staterror much wider for the background too, and an SL can then "
            "be off by tens of percent; use the SLLS"
        )
        return [Diagnostic.warning("large_shared_uncertainty", text)]
    weights = record.signal / (np.diag(record.m2) + np.abs(record.m1) + 1)
    size = np.linalg.norm(np.array(shifts) @ weights) / (weights @ record.signal or np.inf)
    text = (
        f"parameters that the background shares make the signal {size:.0%} uncertain, and an SL can then be "
        "off by tens of percent; use the SLLS"
    )
    return [Diagnostic.warning("large_shared_uncertainty", text)] if size > _LARGE_SHARED_UNCERTAINTY else []


def _added_variance(record: SLRecord) -> float:
    """By what share the staterrors that the signal widens raise the data's variance along that signal."""
    assert record.response is not None and record.signal is not None
    rows = {name: at for at, name in enumerate(record.response.parameters)}
    widened = [one for one in record.nuisances if one.width > 1 and one.name in rows]
    if not widened:
        return 0.0
    weights = np.linalg.solve(record.m2 + np.diag(np.abs(record.m1) + 1), record.signal)
    shifts = record.response.covariance[[rows[one.name] for one in widened]] @ weights
    return float(shifts**2 @ [one.width**2 - 1 for one in widened] / (weights @ record.signal or np.inf))


def control_share(record: Likelihood, in_signal_region: Array, signals: Array) -> Array:
    """For signals (N, bins): the share of Σ s²/(n + 1) that lies outside the bins `in_signal_region`."""
    weight = signals**2 / (np.abs(record.observations.counts) + 1)
    return weight[:, ~in_signal_region].sum(axis=1) / np.maximum(weight.sum(axis=1), 1e-300)


def _check_control_share(record: Likelihood, yields: Array) -> dict[int, Diagnostic]:
    """By row, the warnings of an SLLS, which keeps its control regions, but is linear in most of what they constrain."""
    if not record.in_role("control").any():
        return {}
    validated = record.validated.control_share if record.validated else None
    shares = control_share(record, signal_region_mask(record), yields)
    text = "most of the signal's information is in control regions, for which this SLLS was not validated"
    rows = np.flatnonzero(shares > max(validated or 0, _LARGE_CONTROL_SHARE))
    return dict.fromkeys(rows.tolist(), Diagnostic.warning("control_share", text))
