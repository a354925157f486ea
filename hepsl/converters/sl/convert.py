"""A full model to an SL. Its background never depends on the model's own signal, unless that is measured."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from hepsl import caps
from hepsl.converters.fidelity import Reference
from hepsl.converters.options import ConvertOptions
from hepsl.converters.records.scope import check_control
from hepsl.converters.records.signal_yields import described_signal
from hepsl.converters.sl.control_fit import ControlFit
from hepsl.converters.sl.digits import FEWEST_PARAMETERS, with_rounded_moments, with_rounded_shifts
from hepsl.converters.sl.effective import MAX_C_OVER_B, LocalExpansion, control_fit_at
from hepsl.converters.sl.matching import MOST_BINS, ProfileMatch
from hepsl.converters.sl.moments import Moments, analytic_moments, toy_moments
from hepsl.converters.sl.response import control_regions, response
from hepsl.converters.sl.splitting import named_groups, split
from hepsl.converters.training import LimitFits, TrainingSet
from hepsl.converters.worst_shapes import worst_for_training
from hepsl.diagnostics import Diagnostic, note
from hepsl.errors import InputError, listing
from hepsl.inference.profile import Profile
from hepsl.models.added_signal import AddedSignal
from hepsl.models.arrays import Array
from hepsl.models.background import without_signal_share
from hepsl.models.binned import BinnedModel
from hepsl.models.likelihood import Likelihood
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.sl_coefficients import Coefficients
from hepsl.models.simplified.sl_record import SLRecord, SymmetricMoments
from hepsl.parallel import release_free_memory

_Solver = Callable[[float], tuple[Array, Coefficients]]
_MAX_C_OVER_B_ONE_BIN = 2.0
"""A single bin has no ρ, so its |c|/b may be larger than `MAX_C_OVER_B`."""
_WORTH_LEARNING = 0.03
"""A shape with a larger error joins the training signals."""
_NOTED_SHIFT = 0.01
"""In σ: a shift of the likeliest background beyond this can be seen in an observed limit."""


def to_sl(model: Likelihood, reference: Reference, training: TrainingSet, options: ConvertOptions) -> SLModel:
    """The SL of a full model's signal regions, which absorbs its control regions.

    Args:
        model: The full model, with its own signal or none.
        reference: The full model's fits, with a signal in any case.
        training: The background, the roles of its bins, and the signals that the effective method is fitted to.
        options: The method, and the nuisance parameters to keep apart.
    """
    full, mask = model.as_binned(), training.probes.in_signal_region
    caps.require_at_most(int(mask.sum()), caps.SL_BINS, "the number of bins of an SL")
    gaussian = full.observations.is_gaussian[mask]
    if gaussian.any() and not gaussian.all():
        raise InputError(
            "an SL cannot mix counts with Gaussian measurements; mark one kind with --control-region"
        )
    if len(full.spec.pois) > 1:
        # An SL has one signal. Other parameters of interest are profiled, like free normalisations.
        full = full.with_spec(replace(full.spec, pois=full.spec.pois[:1]))
    measured = bool(full.spec.pois) and reference.is_measurement
    background = training.background.model.as_binned()
    details: dict[str, Any] = {"method": "effective" if options.sl_method == "auto" else options.sl_method}
    if details["method"] == "effective":
        if measured:
            parameters = tuple(map(without_signal_share, full.spec.parameters))
            background = full.with_spec(replace(full.spec, parameters=parameters))
            x = Profile(background, reference.profile.at(reference.mu_hat).x).best(reference.lower, np.inf).x
        else:
            x = training.background.point
        sl = _effective(control_fit_at(background, mask, x), None if measured else training, options, details)
    else:
        fit = ControlFit.by_fit(background, mask)
        if options.sl_method == "analytic":
            moments = analytic_moments(fit)
        else:
            details["toys"] = options.moment_toys or 100_000
            moments = toy_moments(fit, details["toys"], options.seed)
            assert moments.errors is not None
            details["monte_carlo_errors"] = {
                key: getattr(moments.errors, key).tolist() for key in ("m1", "m2", "m3")
            }
        sl = _with_response(fit, _record(fit, moments, options), is_pulled=False)
    sl = sl.with_diagnostics(_check_partitions(sl.record))
    if full.spec.pois:
        at = reference.profile.at(reference.mu_hat if measured else 0.0).x if _has_free_signal(full) else None
        signal = described_signal(full, at, reference.profile.scale if full.curved_pois else 1.0)
        sl = sl.with_new_signal(
            with_rounded_shifts(signal) if len(full.parameters) > FEWEST_PARAMETERS else signal
        )
        sl = sl.with_diagnostics(check_control(sl.record))
    release_free_memory()
    return sl.with_origin(**details)


def _has_free_signal(model: BinnedModel) -> bool:
    spec = model.spec
    used = {name for _, sample in spec.samples() if spec.is_signal(sample) for name in sample.names()}
    return any(
        p.name in used and not p.constraint and not p.fixed and p.name not in spec.pois
        for p in spec.parameters
    )


def _effective(
    fit: ControlFit, training: TrainingSet | None, options: ConvertOptions, details: dict[str, Any]
) -> SLModel:
    """Matched to the full likelihood at `fit`, and then to its limits if there is `training`. It adds to `details`."""
    expansion, rows = LocalExpansion.of(fit), np.flatnonzero(fit.in_signal_region)
    names = np.array(fit.model.parameters.names)
    undetermined = [] if fit.wide_priors is None else names[fit.wide_priors > 0].tolist()
    if undetermined:
        note(
            "undetermined_normalisation",
            f"no control region determines {listing(undetermined)}; in the SL a very wide Gaussian stands in for it, "
            "which gives too high a limit for a signal that is shaped like that background",
        )
    observations = fit.model.observations
    solve: _Solver = expansion.coefficients
    details["reason"] = "matched to the full likelihood at its fit"
    counting = len(rows) <= MOST_BINS and observations.is_poisson[rows].all() and expansion.sigma.any()
    max_c_over_b = 0.0 if options.symmetric else MAX_C_OVER_B if len(rows) > 1 else _MAX_C_OVER_B_ONE_BIN

    def matched(
        signals: list[LimitFits], earlier: ProfileMatch | None = None
    ) -> tuple[ProfileMatch, Moments]:
        # No SL can follow a free normalisation to its bound, and trying to would spoil it for other signals.
        possible = [one.off_bounds(undetermined) for one in signals]
        match = ProfileMatch(expansion, observations.counts[rows], rows, possible, earlier)
        return match, _moments(*match.fitted(max_c_over_b))

    def as_tables(moments: Moments) -> SLModel:
        return SLModel(_record(fit, moments, options).moments_only())

    if training is not None and counting and (signals := training.yields_only):
        match, own = matched(signals)
        if training.reserve and (more := training.more_for(as_tables(own))):
            match, own = matched(signals := signals + more)
        # Without m3 an SL is judged by its median error, which the worst shapes would only raise.
        solve = match.fitted
        if worst := worst_for_training(training, as_tables(own), signals, _WORTH_LEARNING):
            other = matched(signals + worst, match)[1]
            # What an SL cannot learn of its worst shapes may spoil the ordinary ones.
            if training.held_out_error(as_tables(other)) <= training.held_out_error(as_tables(own)):
                own, signals = other, signals + worst
        details["reason"] = f"fitted to the full model's limits for {len(signals)} training signals"
    else:
        own = _moments(*solve(max_c_over_b))
    record = replace(_record(fit, own, options), effective=True)
    if not options.symmetric:
        symmetric = solve(0.0)
        record = replace(record, symmetric=SymmetricMoments(symmetric[0], symmetric[1].moments()[0]))
    return _with_response(fit, record, is_pulled=True)


def _moments(m1: Array, coefficients: Coefficients) -> Moments:
    return Moments(m1, *coefficients.moments())


def _with_response(fit: ControlFit, record: SLRecord, is_pulled: bool) -> SLModel:
    """`is_pulled` says whether `fit` saw the signal regions, which pull it away from the SL's centre.

    The SL's own fit to the same counts then stands for it. Solving for the same yields would not do: in an
    empty bin, a millionth of an event is thousands of σ.
    """
    if len(fit.x) > FEWEST_PARAMETERS:
        record = with_rounded_moments(record)
    sl = SLModel(record)
    x = np.zeros(len(sl.parameters))
    if is_pulled:
        signal = fit.model.yields(fit.x)[fit.in_signal_region] - fit.background[0]
        x = Profile(AddedSignal(sl, signal)).at(1.0).x[:-1]
    return SLModel(replace(sl.record, response=response(fit, sl, x)), sl.fluctuation)


def _record(fit: ControlFit, moments: Moments, options: ConvertOptions) -> SLRecord:
    model, rows = fit.model, fit.in_signal_region
    covariance = None
    if model.observations.is_gaussian[rows].any():
        whole = np.zeros((len(rows), len(rows)))
        for block, matrix in model.observations.gaussian:
            whole[np.ix_(block, block)] = matrix
        covariance = whole[np.ix_(rows, rows)]
    record = SLRecord(
        tuple(np.array(model.bins, dtype=object)[rows]),
        moments.m1,
        moments.m2,
        None if options.symmetric else moments.m3,
        model.observations.counts[rows],
        statistical_covariance=covariance,
        control=control_regions(fit),
    )
    return split(record, fit, *named_groups(fit, options.partition, options.keep))


def _check_partitions(record: SLRecord) -> list[Diagnostic]:
    """Each skewed group moves the likeliest background away from the mean."""
    if not record.partitions or record.m3 is None:
        return []
    apart, together = (SLModel(one) for one in (record, record.moments_only()))
    shift = apart.yields(apart.parameters.init) - together.yields(together.parameters.init)
    size = np.abs(shift / np.sqrt(np.diag(record.m2) + np.abs(record.m1) + 1e-300)).max()
    text = (
        f"with its partitions combined on their own, the SL's likeliest background lies up to {size:.2f}σ from "
        "where the total moments put it, which can move an observed limit by a few percent"
    )
    return [Diagnostic.note("partitions_shift_background", text)] if size > _NOTED_SHIFT else []
