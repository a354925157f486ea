"""Validates a measurement's records against its full model, in directions from the best fit."""

from collections.abc import Mapping
from dataclasses import replace

from hepsl.converters.options import ConvertOptions
from hepsl.converters.records.scope import without_validation
from hepsl.diagnostics import Diagnostic, collecting, distinct
from hepsl.formats.schemas import require_valid
from hepsl.inference.fitting import best_fit
from hepsl.models.blinded import blinded
from hepsl.models.likelihood import Likelihood
from hepsl.models.simplified.summary import SummaryModel
from hepsl.pipeline.analysis import Analysis
from hepsl.pipeline.judged_record import conversion_of, negative_means, pyhf_model_of, stored_diagnostics
from hepsl.pipeline.options import FORMS
from hepsl.progress import track
from hepsl.validation.measured import Measured, MeasurementComparator
from hepsl.validation.options import ValidationOptions
from hepsl.validation.referee import Referee, refereed_measurement
from hepsl.validation.result import ShownSignal, Validation


class MeasurementValidator:
    def __init__(self, analysis: Analysis) -> None:
        self.analysis, self.options = analysis, analysis.job.options(ValidationOptions)
        with collecting() as self._idle:
            analysis.job.note_idle(["engine", "skip_reuse", "toy_check"], "for a measurement")
        full, seed = analysis.full, analysis.job.options(ConvertOptions).seed
        self._comparator = MeasurementComparator(full, best_fit(full), self.options, seed)
        pyhf = pyhf_model_of(full)
        self._referee = (
            Referee("hepsl", None, pyhf)
            if isinstance(pyhf, str)
            else refereed_measurement(
                pyhf, full, self._comparator.around.best.x, self._comparator.directions.fits
            )
        )

    def validate(
        self, records: Mapping[str, Likelihood], unmade: Mapping[str, str] | None = None
    ) -> dict[str, Validation]:
        """`unmade` gives the reason for each form that has no record."""
        comparator = self._comparator
        results = {
            form: self._finished(form, None, comparator.without_model(reason))
            for form, reason in (unmade or {}).items()
        }
        for form, record in track(records.items(), "Comparing with the full model"):
            model, gaussian = self.analysis.with_full_signal(without_validation(record)), None
            measured = comparator.with_model(model, form == "slls", isinstance(model, SummaryModel))
            if isinstance(model, SummaryModel):
                gaussian = comparator.with_model(model.gaussian(), is_strict=False)
            results[form] = self._finished(form, record, measured, gaussian)
        return {form: results[form] for form in FORMS if form in results}

    def _finished(
        self, form: str, record: Likelihood | None, measured: Measured, gaussian: Measured | None = None
    ) -> Validation:
        analysis = self.analysis
        shown = measured.first_poi(self.options)
        if gaussian is not None:
            shown = replace(shown, scan=replace(shown.scan, gaussian=gaussian.scans[0].simplified))
        found = [*analysis.findings, *(stored_diagnostics(record) if record else ()), *self._idle]
        found.append(Diagnostic.note("measurement", self._why()))
        validation = Validation(
            form=form,
            failures=(*measured.failures, *self._referee.failures, *negative_means(record, analysis.model)),
            made=record is not None,
            full_model=analysis.is_full_model,
            measurement=True,
            signal=ShownSignal(analysis.signal_name, record is not None, False),
            shown=shown,
            measured=measured,
            gaussian=gaussian,
            goodness=analysis.goodness[0],
            referee=self._referee,
            conversion=conversion_of(record),
            blinded=blinded(analysis.model),
            diagnostics=distinct(found),
        )
        require_valid(validation.document, "validation")
        return validation

    def _why(self) -> str:
        text = f"this is taken for a measurement, since {self.analysis.reference.why_measured}"
        is_free = self.analysis.reference.purpose is None and self.analysis.model.kind != "measurement"
        return text + "; --as search judges limits instead" * is_free
