"""Ends the failures of each form with what to do next."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from hepsl.converters.options import ConvertOptions
from hepsl.errors import listing
from hepsl.models.likelihood import Likelihood
from hepsl.options import flag
from hepsl.pipeline.analysis import Analysis
from hepsl.validation.result import Validation

Trial = Callable[[str, Mapping[str, Any]], bool]
"""Whether a form passes when it is made with these option values, in place of the job's."""

_COARSENING = {
    "sl": ("symmetric", "sl_method", "control_region", "signal_region"),
    "slls": ("accuracy", "exact", "slls_method", "expansion", "yields", "profiling"),
}
"""The options that can make a form worse than its default."""
_CHEAP_BINS, _CHEAP_PARAMETERS, _CHEAP_PATCHES = 100, 200, 30
"""Up to these sizes a second conversion and validation take seconds."""
_EXCESS = 3.0
"""In σ. This is rare, so that its trial is worth the time at any size."""
_FINER = 5
"""By this factor a remedy lowers --accuracy."""


@dataclass(frozen=True)
class _Remedy:
    text: str
    values: Mapping[str, Any] = field(default_factory=dict)
    without: tuple[str, ...] = ()

    def applied(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in values.items() if name not in self.without} | {**self.values}


def with_next_steps(
    analysis: Analysis,
    validations: Mapping[str, Validation],
    records: Mapping[str, Likelihood],
    trial: Trial | None = None,
) -> dict[str, Validation]:
    """The validations, with one more sentence at the end of each list of failures.

    Args:
        analysis: What the records were judged against.
        validations: By form.
        records: By form. One that could not be made is missing.
        trial: Tries a remedy. Without it, remedies are only named.
    """
    done = dict(validations)
    for form, one in validations.items():
        # A form that a measurement does not need has not failed.
        if one.failures and (one.made or not one.measurement):
            step = _next_step(analysis, one, records.get(form), _instead(form, validations), trial)
            done[form] = replace(one, failures=(*one.failures, step))
    return done


def _next_step(
    analysis: Analysis, failed: Validation, record: Likelihood | None, instead: str, trial: Trial | None
) -> str:
    if failed.referee.failures:
        return (
            "publish nothing until `hepsl fit` and pyhf agree; --engine pyhf shows what pyhf's own fits give"
        )
    if record is None:
        return instead
    if failed.form == "measurement":
        return f"no summary describes this likelihood, so {instead}"
    if failed.shown.failures and failed.form == "sl" and failed.holds_for_yields:
        return "it holds for yields, so `hepsl release` publishes it as a background, without this signal"
    remedies, tried = _remedies(analysis, failed.form, record), ""
    if remedies and (trial is None or not _is_cheap(analysis)):
        return f"make it again {remedies[0].text}, which hepsl has not tried, or {instead}"
    for remedy in remedies:
        if trial and trial(failed.form, remedy.applied(analysis.job.values)):
            return f"make it again {remedy.text}: hepsl has tried that, and it passes"
        tried = f"it fails {remedy.text} too; "
    cause = _cause_for_sl(failed, analysis, trial) if failed.form == "sl" else ""
    return tried + cause + instead


def _remedies(analysis: Analysis, form: str, record: Likelihood) -> list[_Remedy]:
    """The mildest first."""
    chosen = tuple(name for name in _COARSENING[form] if name in (record.origin.options or {}))
    remedies = [_Remedy(f"without {listing([flag(name) for name in chosen])}", {}, chosen)] if chosen else []
    if (
        form == "slls"
        and len(record.origin.exact or ()) != record.origin.variations
        and analysis.is_full_model
    ):
        accuracy = min(record.origin.accuracy or 1, ConvertOptions().accuracy) / _FINER
        remedies.append(_Remedy(f"with --accuracy {accuracy:g}", {"accuracy": accuracy}, chosen))
        remedies.append(_Remedy("with --exact '*'", {"exact": ("*",)}, chosen))
    return remedies


def _cause_for_sl(failed: Validation, analysis: Analysis, trial: Trial | None) -> str:
    """The start of a sentence that goes on with what to publish."""
    excess, blame = failed.shown.significance.full or 0, failed.shown.blame
    is_suspect = excess >= _EXCESS and not failed.measurement
    if is_suspect and trial and trial("sl", {**analysis.job.values, "blind": True}):
        return (
            f"the data have an excess of {excess:.1f}σ, which pulls the background further than three moments "
            "can follow (on background-only data, with --blind, the SL passes), so "
        )
    if any(one.code == "undetermined_normalisation" for one in failed.diagnostics):
        return (
            "an SL cannot describe a free normalisation that no control region determines, so name such a "
            "region with --control-region, or "
        )
    # A record that was made elsewhere may be off for any reason.
    if trial and analysis.is_full_model and blame and blame.bins:
        return f"three moments cannot follow the background, least of all in {blame.bins[0].name}, so "
    return ""


def _instead(form: str, validations: Mapping[str, Validation]) -> str:
    slls = validations.get("slls")
    if slls is None:
        return "use the SLLS, which keeps every bin and uncertainty"
    if not slls.failures:
        return "use the SLLS, slls.json"
    return "publish the full model" if form == "slls" else "use the SLLS once it passes, or the full model"


def _is_cheap(analysis: Analysis) -> bool:
    model = analysis.model.binned()
    return (
        len(model.bins) <= _CHEAP_BINS
        and len(model.parameters) <= _CHEAP_PARAMETERS
        and len(analysis.patches) <= _CHEAP_PATCHES
    )
