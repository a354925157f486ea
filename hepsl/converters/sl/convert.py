"""A full model to an SL, with the source of the moments chosen by measuring."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from hepsl import caps
from hepsl.converters.choice import Attempt, best_of, chosen_model
from hepsl.converters.fidelity import Mismatch, Reference
from hepsl.converters.options import SL_METHODS, ConvertOptions
from hepsl.converters.records.signals import Signal, as_binned, record_with_signal, signal_of
from hepsl.converters.roles import signal_region_mask
from hepsl.converters.sl.control_fit import ControlFit
from hepsl.converters.sl.effective import Anchor, control_fit_at
from hepsl.converters.sl.moments import Moments, analytic_moments, toy_moments
from hepsl.converters.sl.splitting import named_groups, split
from hepsl.converters.tuning import tune
from hepsl.errors import HepslError, InputError, listing
from hepsl.inference.optimise.minimise import ImpossibleData
from hepsl.messages import collecting_notes, note, track
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.sl_record import ControlRegions, SLRecord

_GOOD_ENOUGH = 0.005
_WORTH_BENDING_THE_BACKGROUND = 0.015
"""The background serves every signal, so it is tuned only if tuning the signal alone leaves this much."""
_KNOB_UNITS = np.array([0.05, 0.5, 0.1, 0.1, 0.2])
"""Of the signal, its uncertainties, the background's width, its bend, and its pull."""
_MOST_TERMS = 1e9
"""Terms times points, beyond which auto leaves a method out."""


def to_sl(reference: Reference, options: ConvertOptions, tune_signal: bool = True) -> Likelihood:
    """Without `tune_signal`, nothing in the record is adjusted to the reference's signal."""
    maker = _Maker(reference, options, tune_signal)
    if options.sl_method != "auto":
        only = maker.attempt(options.sl_method, measure=options.sl_method == "effective")
        return chosen_model([only], only)
    attempts, errors = [], []
    for method in track(SL_METHODS, "Trying the SL's methods"):
        try:
            attempts.append(maker.attempt(method, measure=True))
        except HepslError as error:
            errors.append(error)
            attempts.append(Attempt(method, None, Mismatch(problem=str(error))))
    if len(errors) == len(attempts):
        raise errors[0]
    return chosen_model(attempts, best_of(attempts))


class _Maker:
    def __init__(self, reference: Reference, options: ConvertOptions, tune_signal: bool) -> None:
        self.reference, self.options, self.tune_signal = reference, options, tune_signal
        model = as_binned(reference.model)
        # An SL has one signal. Other parameters of interest are profiled, like free normalisations.
        self.model = (
            model.with_spec(replace(model.spec, pois=model.spec.pois[:1]))
            if len(model.spec.pois) > 1
            else model
        )
        self.in_signal_region = signal_region_mask(model)
        caps.require_at_most(int(self.in_signal_region.sum()), caps.SL_BINS, "the number of bins of an SL")
        gaussian = model.observations.is_gaussian[self.in_signal_region]
        if gaussian.any() and not gaussian.all():
            raise InputError(
                "an SL cannot mix counts with Gaussian measurements; mark one kind with --control-region"
            )

    def attempt(self, method: str, measure: bool) -> Attempt:
        with collecting_notes() as notes:
            attempt = (
                self._effective(measure) if method == "effective" else self._from_moments(method, measure)
            )
        return replace(attempt, notes=[*notes, *attempt.notes])

    @cached_property
    def _control_fit(self) -> ControlFit:
        return ControlFit.by_fit(self.model, self.in_signal_region)

    def _signal(self, x: Array) -> Signal:
        return signal_of(self.model, x, self.reference.profile.scale)

    def _from_moments(self, method: str, measure: bool) -> Attempt:
        options = self.options
        details = {}
        toys = options.moment_toys or (100_000 if options.sl_method == "toys" else 10_000)
        points = toys if method == "toys" else 8 * len(self.model.parameters)
        if options.sl_method == "auto" and points * len(self.model.network.last.term_cell) > _MOST_TERMS:
            raise InputError(f"not tried on a model of this size; ask for it with --sl-method {method}")
        control_fit = self._control_fit
        if method == "analytic":
            moments = analytic_moments(control_fit)
        else:
            moments = toy_moments(control_fit, toys, options.seed)
            errors = moments.errors
            assert errors is not None
            sizes = {"m1": errors.m1.tolist(), "m2": errors.m2.tolist(), "m3": errors.m3.tolist()}
            details = {"toys": toys, "monte_carlo_errors": sizes}
        model = SLModel(record_with_signal(self._record(control_fit, moments), self._signal(control_fit.x)))
        return Attempt(
            method, model, self.reference.mismatch(model) if measure else Mismatch(), details=details
        )

    def _effective(self, measure: bool) -> Attempt:
        reference = self.reference
        try:
            x = reference.profile.at(0.0).x
        except ImpossibleData:
            x = reference.profile.best().x
        control_fit = control_fit_at(self.model, self.in_signal_region, x)
        anchor, signal = Anchor.of(control_fit), self._signal(x)
        if control_fit.wide_priors is not None:
            loose = np.array(self.model.parameters.names)[control_fit.wide_priors > 0]
            note(
                f"no control region determines {listing(loose)}; in the SL a very wide Gaussian stands in for it"
            )
        if self.options.symmetric:
            anchor = replace(anchor, bend=0 * anchor.bend)

        def attempt(knobs: Array) -> tuple[tuple[SLModel, list[str]], Mismatch]:
            size, spread, width, bend, pull = np.pad(knobs, (0, 5 - len(knobs))) * _KNOB_UNITS
            coefficients, offset = anchor.coefficients(
                np.exp(width), 0 if self.options.symmetric else bend, pull
            )
            moments = Moments(control_fit.background[0] + offset, *coefficients.moments())
            with collecting_notes() as notes:
                record = record_with_signal(
                    replace(self._record(control_fit, moments), effective=True), signal
                )
            model = SLModel(_rescaled_signal(record, np.exp(size), np.exp(size + spread)))
            return (model, notes), reference.mismatch(model) if measure else Mismatch()

        knobs = np.zeros(0)
        made, mismatch = start = attempt(knobs)
        if self.tune_signal:
            made, mismatch, knobs = tune(attempt, start, 2, _GOOD_ENOUGH)
            if mismatch.score > _WORTH_BENDING_THE_BACKGROUND:
                made, mismatch, knobs = tune(attempt, start, 5, _WORTH_BENDING_THE_BACKGROUND / 2)
        model, notes = made
        details = {}
        if knobs.any():
            size, spread, width, bend, pull = np.pad(knobs, (0, 5 - len(knobs))) * _KNOB_UNITS
            factors = {
                "signal": np.exp(size),
                "signal_uncertainties": np.exp(spread),
                "width": np.exp(width),
                "pull": 1 + pull,
            }
            details = {
                "tuning": {
                    **{key: round(float(value), 4) for key, value in factors.items()},
                    "bend": round(float(bend), 4),
                }
            }
            background = f"; the background's widths by {np.exp(width):.3f}" if len(knobs) > 2 else ""
            notes = [
                *notes,
                f"to match the full profile, the SL's signal was scaled by {np.exp(size):.3f} and its relative "
                f"uncertainties by {np.exp(spread):.2f}{background}. Untuned, the observed limit is "
                f"{start[1].observed:+.1%} off",
            ]
        return Attempt("effective", model, mismatch, notes, details)

    def _record(self, control_fit: ControlFit, moments: Moments) -> SLRecord:
        model, rows = self.model, self.in_signal_region
        bins = np.array(model.bins, dtype=object)
        covariance = None
        if model.observations.is_gaussian[rows].any():
            whole = np.zeros((len(bins), len(bins)))
            for block, matrix in model.observations.gaussian:
                whole[np.ix_(block, block)] = matrix
            covariance = whole[np.ix_(rows, rows)]
        record = SLRecord(
            tuple(bins[rows]),
            moments.m1,
            moments.m2,
            None if self.options.symmetric else moments.m3,
            model.observations.counts[rows],
            statistical_covariance=covariance,
            control=None if rows.all() else ControlRegions(tuple(bins[~rows]), control_fit.transfer),
        )
        return split(
            record, control_fit, *named_groups(control_fit, self.options.partition, self.options.keep)
        )


def _rescaled_signal(record: SLRecord, size: float, spread: float) -> SLRecord:
    assert record.signal is not None
    nuisances = tuple(
        one if one.signal is None else replace(one, signal=one.signal * spread) for one in record.nuisances
    )
    return replace(record, signal=record.signal * size, nuisances=nuisances)
