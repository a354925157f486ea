"""Validates a search's records against its full model: on its signal, on other signals, and before pyhf."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from importlib.util import find_spec
from math import inf
from typing import TYPE_CHECKING

from hepsl.converters.fidelity import Reference
from hepsl.converters.options import ConvertOptions
from hepsl.converters.records.scope import VALIDATION_CODES, OutOfScope, without_validation
from hepsl.converters.records.signal_yields import signal_of
from hepsl.converters.records.signals import with_signal, with_signal_from
from hepsl.diagnostics import Diagnostic, distinct
from hepsl.errors import HepslError, InputError, listing
from hepsl.formats.schemas import require_valid
from hepsl.inference.checks import check_counts
from hepsl.inference.options import MethodOptions
from hepsl.inference.profile import Profile
from hepsl.models.blinded import blinded
from hepsl.models.likelihood import Likelihood
from hepsl.models.provenance import Provenance
from hepsl.models.signal import Signal
from hepsl.parallel import meanwhile
from hepsl.pipeline.analysis import Analysis
from hepsl.pipeline.judged_record import conversion_of, negative_means, pyhf_model_of, stored_diagnostics
from hepsl.pipeline.loading.job import Job, Source
from hepsl.pipeline.loading.load import model_of
from hepsl.pipeline.loading.patches import with_patch
from hepsl.pipeline.next_steps import with_next_steps
from hepsl.pipeline.validate_measurement import MeasurementValidator
from hepsl.progress import track
from hepsl.validation.compare import Comparator, OneSignal
from hepsl.validation.diagnosis import Blame, blame
from hepsl.validation.options import ValidationOptions
from hepsl.validation.pyhf_model import PyhfModel
from hepsl.validation.referee import Referee, refereed
from hepsl.validation.result import Accuracy, ShownSignal, Validation, size
from hepsl.validation.trials import Patches
from hepsl.validation.unseen import OWN_YIELDS, Use
from hepsl.validation.uses import Reuse, UnseenSignals

if TYPE_CHECKING:
    from hepsl.validation.toys import ToyCheck


def validate(full: Job, simplified: Source) -> Validation:
    record = model_of(Job.of(simplified, {}))
    # A record is judged as what it was made for.
    made_as = "measurement" if record.kind == "measurement" else (record.origin.options or {}).get("as_")
    analysis = Analysis(replace(full, values={"as_": made_as, **full.values}))
    ours, theirs = set(analysis.full.binned().bins), set(record.binned().bins)
    if not ours & theirs and record.kind != "measurement":
        raise InputError(
            f"the two models share no bin: one has {listing(sorted(ours), 4)}, the other {listing(sorted(theirs), 4)}"
        )
    return with_next_steps(analysis, {record.kind: validated(analysis, record)}, {record.kind: record})[
        record.kind
    ]


def validated(analysis: Analysis, record: Likelihood) -> Validation:
    validator = MeasurementValidator(analysis) if analysis.is_measurement else Validator(analysis)
    return validator.validate({record.kind: record})[record.kind]


class Validator:
    """Of a search."""

    def __init__(self, analysis: Analysis) -> None:
        self.analysis, self.options = analysis, analysis.job.options(ValidationOptions)
        self._referee_found: Callable[[], Referee] | None = None

    def validate(
        self, records: Mapping[str, Likelihood], unmade: Mapping[str, str] | None = None
    ) -> dict[str, Validation]:
        """`unmade` gives the reason for each form that has no record."""
        with self.refereeing():
            return self._validated(records, unmade or {})

    @contextmanager
    def refereeing(self) -> Iterator[None]:
        """pyhf needs no record, and can work beside whatever the block does."""
        if self._referee_found is not None:
            yield
            return
        _ = self._comparator.full
        with meanwhile(self._refereed, self.options) as self._referee_found:
            yield

    @cached_property
    def _comparator(self) -> Comparator:
        return Comparator(self.reference, self.options)

    @property
    def _referee(self) -> Referee:
        assert self._referee_found is not None
        return self._referee_found()

    def _validated(
        self, records: Mapping[str, Likelihood], unmade: Mapping[str, str]
    ) -> dict[str, Validation]:
        analysis, comparator = self.analysis, self._comparator
        reuse = self._reuse(records)
        results = {
            form: self._finished(form, None, comparator.without_model(reason), None, None, ())
            for form, reason in unmade.items()
        }
        for form, record in track(records.items(), "Comparing with the full model"):
            found, toys = stored_diagnostics(record), None
            try:
                simplified = analysis.with_full_signal(without_validation(record))
                found += [one for one in simplified.diagnostics if one.code not in VALIDATION_CODES]
                shown, toys = comparator.with_model(simplified), self._toys(simplified)
            except OutOfScope as error:
                shown = comparator.without_model(str(error))
            results[form] = self._finished(form, record, shown, reuse.get(form), toys, found)
        return dict(sorted(results.items()))

    @cached_property
    def reference(self) -> Reference:
        if self.options.engine == "hepsl":
            return self.analysis.reference
        if find_spec("jax"):
            import pyhf

            pyhf.set_backend("jax")
        referee = self._pyhf_model
        if isinstance(referee, str):
            raise InputError(f"--engine pyhf cannot be used: {referee}")
        return Reference(Profile(self.analysis.full, tolerance=2e-3, fitter=referee.fit))

    @cached_property
    def _pyhf_model(self) -> PyhfModel | str:
        return pyhf_model_of(self.analysis.full)

    def _refereed(self) -> Referee:
        model = self._pyhf_model
        if isinstance(model, str):
            return Referee(self.options.engine, None, model)
        return refereed(model, self.reference, self.options.engine)

    @cached_property
    def _low_counts(self) -> str | None:
        profile = self.reference.profile
        found = check_counts(self.analysis.full, profile.at(0.0).x, profile.at(self.reference.limit).x)
        return found[0].text if found else None

    def _toys(self, simplified: Likelihood) -> "ToyCheck | None":
        options = self.options
        if options.toy_check is None:
            return None
        from hepsl.validation.toys import compare_with_toys

        seed = self.analysis.job.options(ConvertOptions).seed
        chosen = {
            "method": "toys",
            "toys": options.toy_check,
            "seed": seed,
            "workers": options.workers,
            "scheduler": options.scheduler,
        }
        return compare_with_toys(
            self.analysis.full, simplified, self.reference.limit, MethodOptions.of(chosen)
        )

    def _reuse(self, records: Mapping[str, Likelihood]) -> dict[str, Reuse]:
        analysis = self.analysis
        if self.options.skip_reuse or not records:
            return {}
        seen = {name for record in records.values() for name in _shaped_by(record)}
        unseen = [patch for patch in analysis.patches if patch.name not in seen]
        takes_patches = unseen and all(record.is_record for record in records.values())
        patches = Patches(unseen, analysis.build_patch.with_donor, with_patch) if takes_patches else None
        reuse: dict[str, Reuse] = {}
        for training in dict.fromkeys(map(analysis.training_for, records.values())):
            alike = {form: one for form, one in records.items() if analysis.training_for(one) is training}
            reuse |= UnseenSignals(training, patches, analysis.own_yields, self.options).tried(alike)
        return reuse

    def _finished(
        self,
        form: str,
        record: Likelihood | None,
        shown: OneSignal,
        reuse: Reuse | None,
        toys: "ToyCheck | None",
        found: Sequence[Diagnostic],
    ) -> Validation:
        analysis, origin = self.analysis, record.origin if record else Provenance()
        uses = reuse.uses if reuse else {}
        if "patch" in uses and analysis.has_signal:
            own = [f"with the model's own signal, {failure}" for failure in shown.failures]
            uses = {**uses, "patch": uses["patch"].failing(own)}
        unseen = [failure for use in uses.values() if use.decides for failure in use.failures]
        failures = [
            *shown.failures,
            *unseen,
            *self._referee.failures,
            *negative_means(record, analysis.model),
        ]
        found, accuracy = [*analysis.findings, *found], None
        if unseen and record is not None and (shown.blame is None or form == "sl"):
            shown = replace(shown, blame=self._blame_worst(record, uses) or shown.blame)
        signals = uses["any"].leading if "any" in uses else None
        if signals and origin.accuracy is not None:
            accuracy = Accuracy.of(origin.accuracy, signals)
            if not accuracy.reached:
                is_all_exact = len(origin.exact or ()) == origin.variations
                text = (
                    f"{accuracy.within} of {accuracy.judged} {signals.label} are within the requested "
                    f"{100 * accuracy.requested:g}%, and the worst is {size(signals.worst)} off"
                    + ("" if is_all_exact else "; a smaller --accuracy keeps more exact")
                )
                found.append(Diagnostic.note("accuracy_not_reached", text))
        tuned = record is not None and analysis.signal_name in _shaped_by(record)
        validation = Validation(
            form=form,
            failures=tuple(failures),
            partial=self.options.skip_reuse,
            made=record is not None,
            full_model=analysis.is_full_model,
            goodness=analysis.goodness[0],
            signal=ShownSignal(
                analysis.signal_name, tuned, not analysis.has_signal, analysis.stand_in_events
            ),
            shown=shown,
            uses=uses,
            one_shape=form == "sl" and record is not None and len(record.bins) == 1,
            worst_shape=reuse.worst_shape if reuse else None,
            omission=reuse.omission if reuse else None,
            accuracy=accuracy,
            control_share=reuse.control_share if reuse else None,
            referee=self._referee,
            conversion=conversion_of(record),
            toys=toys,
            low_counts=self._low_counts,
            blinded=blinded(analysis.model),
            diagnostics=distinct(found),
        )
        if record is not None and analysis.has_signal and not record.parameters.pois:
            validation = as_background(validation)
        require_valid(validation.document, "validation")
        return validation

    def _blame_worst(self, record: Likelihood, uses: Mapping[str, Use]) -> Blame | None:
        """For the unseen signal with the largest error, in the use that decides."""
        analysis, use = self.analysis, next(use for use in uses.values() if use.decides)
        sets = [one for one in (use.patches, use.probes) if one is not None and one.judged]
        name = max(sets, key=lambda one: one.worst or inf).worst_signal or "" if sets else ""
        probes, bins = analysis.training_for(record).probes, analysis.background.model.bins
        signals = probes.judging()
        if analysis.own_yields is not None:
            signals[OWN_YIELDS] = Signal(bins, analysis.own_yields.yields * probes.in_signal_region)
        with suppress(HepslError, StopIteration):
            if name not in signals:
                full = analysis.build_patch(next(patch for patch in analysis.patches if patch.name == name))
                if use.name == "any":
                    return blame(Reference(Profile(full)), Profile(with_signal_from(record, full)))
                signals = {name: Signal(bins, signal_of(full).on(bins).yields * probes.in_signal_region)}
            models = (with_signal(one, signals[name]) for one in (analysis.background.model, record))
            return blame(Reference(Profile(next(models))), Profile(next(models)))
        return None


def as_background(validation: Validation) -> Validation:
    """For an SL that does not carry the model's own signal: the verdict on yields, if only that signal fails."""
    if not validation.failures or not validation.holds_for_yields:
        return validation
    text = (
        f"the SL cannot carry the model's own signal with its uncertainties ({validation.failures[0]}), so it is "
        "a background only; give it signal-region yields, or use the SLLS for that signal"
    )
    found = [Diagnostic.warning("published_as_background", text)]
    return replace(validation, failures=(), background_only=True).with_diagnostics(found)


def _shaped_by(record: Likelihood) -> list[str]:
    """The names of the signals that a record learnt from. Version 1 records were tuned on one."""
    tuned = record.origin.tuned_on or ""
    return [*(record.origin.training or ()), tuned, tuned.removeprefix("the yields of ")]
