"""Validates records against a full model: on its signal, on other signals, and before pyhf."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from importlib.util import find_spec
from typing import Any

from hepsl.converters.fidelity import Reference
from hepsl.converters.options import ConvertOptions
from hepsl.converters.records.signals import with_signal, with_signal_from
from hepsl.errors import HepslError, InputError, listing
from hepsl.formats.schemas import require_valid
from hepsl.inference.options import MethodOptions
from hepsl.inference.profile import Profile
from hepsl.inference.results import plain
from hepsl.messages import collecting_notes, track
from hepsl.models.likelihood import Likelihood
from hepsl.pipeline.analysis import Analysis
from hepsl.pipeline.job import Job, Source
from hepsl.pipeline.load import model_of
from hepsl.readers.workspaces.histfactory import choose_measurement
from hepsl.readers.workspaces.workspace import WorkspaceModel
from hepsl.validation import reuse
from hepsl.validation.compare import Comparator
from hepsl.validation.diagnosis import blame
from hepsl.validation.options import ValidationOptions
from hepsl.validation.referee import PyhfModel, agreement, too_large_for_pyhf
from hepsl.validation.result import Validation

LEAST_SHARE_REUSED = 0.9
"""A record without a signal of its own passes only if this share of the untuned signals does."""


def validate(full: Job, simplified: Source) -> Validation:
    analysis = Analysis(full)
    record = model_of(Job.of(simplified, {}))
    ours, theirs = set(analysis.full.binned().bins), set(record.binned().bins)
    if not ours & theirs:
        raise InputError(
            f"the two models share no bin: one has {listing(sorted(ours), 4)}, the other {listing(sorted(theirs), 4)}"
        )
    return Validator(analysis).validate({record.kind: record})[record.kind]


class Validator:
    def __init__(self, analysis: Analysis) -> None:
        self.analysis, self.options = analysis, analysis.job.options(ValidationOptions)

    def validate(
        self, records: Mapping[str, Likelihood], unmade: Mapping[str, str] | None = None
    ) -> dict[str, Validation]:
        """`unmade` gives the reason for each form that has no record."""
        comparison = Comparator(self.reference, self.options)
        results = {form: comparison.without_model(reason) for form, reason in (unmade or {}).items()}
        notes: dict[str, list[str]] = {form: list(self.analysis.notes) for form in results}
        for form, record in track(records.items(), "Comparing with the full model"):
            with collecting_notes() as found:
                simplified = self.analysis.with_full_signal(record)
            results[form] = {**comparison.with_model(simplified), "toys": self._toys(simplified)}
            stored = record.provenance.get("notes", ())
            notes[form] = [
                *self.analysis.notes,
                *(stored if isinstance(stored, list) else ()),
                *simplified.notes,
                *found,
            ]
        untuned = self._untuned(records)
        return {
            form: self._finished(form, records.get(form), result, untuned.get(form), notes[form])
            for form, result in sorted(results.items())
        }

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
        """Or the reason why there is none."""
        full = self.analysis.full
        if not isinstance(full, WorkspaceModel):
            return "the full model is not a pyhf workspace"
        workspace = full.workspace
        if workspace is None:
            return "pyhf cannot express the model as it was read and changed by the options"
        if too_large_for_pyhf(workspace):
            return "the model is too large for pyhf's dense arrays"
        try:
            return PyhfModel(
                workspace, choose_measurement(workspace, full.workspace_source.measurement), full, full.rows
            )
        except _pyhf_errors() as error:
            return f"pyhf does not accept this workspace ({str(error) or type(error).__name__})"

    @cached_property
    def _referee(self) -> dict[str, Any]:
        with collecting_notes():
            referee = self._pyhf_model
        if isinstance(referee, str):
            return {"engine": self.options.engine, "agreed": None, "reason": referee}
        reference = self.reference
        observed, asimov = reference.profile, reference.asymptotics.asimov
        mu, t = reference.scan
        values = [0.0, reference.mu_hat, reference.limit, *mu[t < float("inf")].tolist()]
        points = [(observed.model, observed.at(value).x) for value in dict.fromkeys(values)]
        points += [(asimov.model, asimov.at(value).x) for value in (0.0, reference.limit, reference.expected)]
        return {"engine": self.options.engine, **agreement(referee, points)}

    @cached_property
    def _low_counts(self) -> str | None:
        from hepsl.validation.toys import low_count_warning

        profile = self.reference.profile
        return low_count_warning(self.analysis.full, profile.at(0.0).x, profile.at(self.reference.limit).x)

    def _toys(self, simplified: Likelihood) -> dict[str, Any] | None:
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

    def _untuned(self, records: Mapping[str, Likelihood]) -> dict[str, dict[str, Any]]:
        analysis, options = self.analysis, self.options
        if options.skip_reuse or not records:
            return {}
        patches = [patch for patch in analysis.patches if patch.name != analysis.signal_name]
        usable = {form: record for form, record in records.items() if form in ("sl", "slls")}
        if patches and usable:
            kind, rows = "patches", reuse.try_patches(analysis.build_patch, patches, usable, options)
        else:
            kind, rows = "probes", reuse.try_probes(analysis.full, records, options, analysis.signal_name)
        return {form: reuse.summary(kind, found, options) for form, found in rows.items() if found}

    def _finished(
        self,
        form: str,
        record: Likelihood | None,
        result: dict[str, Any],
        untuned: dict[str, Any] | None,
        notes: list[str],
    ) -> Validation:
        analysis, failures = self.analysis, result["failures"]
        if self._referee["agreed"] is False:
            failures.append(
                "pyhf's likelihood differs from hepsl's at the reported points, so these numbers cannot be trusted"
            )
        if not analysis.has_signal and untuned and untuned["passed"] < LEAST_SHARE_REUSED * untuned["judged"]:
            failures.append(
                f"only {untuned['passed']} of {untuned['judged']} {untuned['kind']} are within the tolerances; "
                f"a record without a signal needs {LEAST_SHARE_REUSED:.0%}"
            )
            result["blame"] = result["blame"] or self._blame_worst(record, untuned)
        provenance = record.provenance if record else {}
        document = {
            "format": "hepsl.validation",
            "version": 1,
            "form": form,
            "passed": not failures,
            "signal": {
                "name": analysis.signal_name,
                "tuned": provenance.get("tuned_on") == analysis.signal_name,
                "borrowed": not analysis.has_signal,
            },
            "toys": None,
            **result,
            "untuned": untuned,
            "referee": self._referee,
            "conversion": {
                key: provenance[key] for key in ("method", "reason", "tried", "tuning") if key in provenance
            },
            "low_counts": self._low_counts,
            "notes": list(dict.fromkeys(map(str, notes))),
        }
        document = plain(document)
        require_valid(document, "validation")
        return Validation(document)

    def _blame_worst(self, record: Likelihood | None, untuned: dict[str, Any]) -> dict[str, Any] | None:
        """For the untuned signal with the largest error."""
        failed = [row for row in untuned["signals"] if row["passed"] is False]
        name = max(failed, key=lambda row: abs(row["observed_error"] or 0))["name"]
        assert record is not None
        with suppress(HepslError), collecting_notes():
            if untuned["kind"] == "patches":
                full = self.analysis.build_patch(
                    next(patch for patch in self.analysis.patches if patch.name == name)
                )
                return blame(Reference(Profile(full)), Profile(with_signal_from(record, full)))
            probe = reuse.probe_signals(self.analysis.model)[name]
            return blame(
                Reference(Profile(with_signal(self.analysis.model, probe))),
                Profile(with_signal(record, probe)),
            )
        return None


def _pyhf_errors() -> tuple[type[Exception], ...]:
    from pyhf import exceptions

    return AssertionError, exceptions.InvalidModel, exceptions.InvalidModifier, exceptions.InvalidNameReuse
