"""From what the user names to a model: read it, then apply the options that change it."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from hepsl.converters.linearise import linearised, with_skewness
from hepsl.converters.records.predict import PredictionUse, with_predictions
from hepsl.converters.records.reparametrise import reparametrised, with_terms
from hepsl.converters.records.scope import check_record
from hepsl.converters.records.selection import selected
from hepsl.converters.records.signals import (
    Signal,
    with_signal,
)
from hepsl.converters.roles import with_named_roles
from hepsl.diagnostics import collecting, distinct, note, report, warn
from hepsl.errors import InputError, listing, suggestion
from hepsl.formats.files import without_folders
from hepsl.formats.inline import InlineSignal
from hepsl.formats.schemas import require_valid
from hepsl.models.likelihood import Likelihood
from hepsl.models.parameters import ParameterSet
from hepsl.models.simplified.post_fit import with_post_fit_settled
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.sl_groups import drop_groups, scale_groups
from hepsl.models.simplified.slls import SLLSModel
from hepsl.models.simplified.summary import SummaryModel
from hepsl.options import flag
from hepsl.pipeline.loading.data import with_asimov_data_marked, with_data_checked
from hepsl.pipeline.loading.edits import with_edits
from hepsl.pipeline.loading.given_signal import signal_for
from hepsl.pipeline.loading.job import Job, Source
from hepsl.pipeline.loading.patches import with_patch
from hepsl.readers.detect import note_idle_options, read_model
from hepsl.readers.eft.predictions import read_prediction
from hepsl.readers.options import ReadOptions, formats_of
from hepsl.readers.workspaces.workspace import donor_for_record


def load_model(source: Source, options: ReadOptions | Mapping[str, Any]) -> Likelihood:
    return model_of(Job.of(source, options.changed() if isinstance(options, ReadOptions) else options))


def model_of(job: Job) -> Likelihood:
    options = job.options(ReadOptions)
    with collecting() as found:
        if isinstance(job.source, Likelihood):
            kind, model = "record" if job.source.is_record else "model", job.source
            _check_for_loaded(options, kind)
        else:
            kind, model = read_model(job.source, options)
        report(check_record(model))
        if job.measured:
            model = _with_poi(model, ReadOptions(poi=job.measured))
        if job.hepdata.get("pois") and model.kind != "measurement":
            model = model.replace(described=job.hepdata["pois"])
        if model.described:
            require_valid({"pois": model.described}, "hepdata-metadata")
        # The export to pyhf writes every patch.
        if kind == "record" and options.patchset and not options.patch and job.values.get("to") != "pyhf":
            note("unused_read_option", "--patchset has no effect on a record without --patch")
        if kind == "combine" and not (model.parameters.pois or options.signal or options.term or options.poi):
            warn(
                "no_signal_process",
                "the card has no signal: Combine takes only processes numbered 0 or below for one; renumber it, "
                "or give a signal with --signal",
            )
        model = with_data_checked(adjusted(with_asimov_data_marked(model), kind, options), options)
    return _publishable(model.replace(diagnostics=distinct(job.diagnostics, found, model.diagnostics)))


def _publishable(model: Likelihood) -> Likelihood:
    """Its findings, and what its tables were taken for, go into records and reports."""
    found = distinct(replace(one, text=without_folders(one.text)) for one in model.diagnostics)
    if entries := model.origin.interpretation:
        short = [{key: without_folders(text) for key, text in entry.items()} for entry in entries]
        model = model.with_origin(interpretation=short)
    return model.replace(diagnostics=found)


def _check_for_loaded(options: ReadOptions, kind: str) -> None:
    """The options that say how a file is read come too late for a model."""
    if kind == "model" and options.patch:
        raise InputError("a patch applies to a workspace as it is loaded, or to a record")
    note_idle_options(options, "a model that is loaded already")
    for name in options.changed():
        formats = formats_of(name)
        if name == "member" or (formats and kind not in formats):
            warn(
                "option_too_late",
                f"{name} has no effect on a model that is loaded already; give it to load()",
            )


def adjusted(model: Likelihood, kind: str, options: ReadOptions, is_one_of_many: bool = False) -> Likelihood:
    model = with_post_fit_settled(_without_fixed_pois(model), options.post_fit, options.no_post_fit)
    if options.patch and options.signal and kind == "record":
        raise InputError("--patch and --signal each give the record its signal; keep one")
    if kind == "record" and options.patch:
        model = _named(
            with_patch(model, donor_for_record(model, options)),
            " + ".join(map(str, options.patch)),
        )
    if options.control_region or options.signal_region:
        model = with_named_roles(model, options.control_region, options.signal_region)
    if options.signal is not None and (kind != "hepdata" or isinstance(options.signal, InlineSignal)):
        model = _named(with_signal(model, signal_for(model, options.signal, options)), str(options.signal))
    if options.channel:
        model = selected(model, options.channel)
    if options.signal_uncertainty:
        model = model.with_signal_uncertainty(options.signal_uncertainty, "signal_uncertainty")
    if options.drop_group or options.scale_group:
        model = _with_groups(model, options)
    if options.term or options.reparametrise or options.prediction:
        model = _with_samples(model)
    if options.symmetrise_errors and isinstance(model, SummaryModel) and model.summary.plus is not None:
        model = model.gaussian()
    model = _with_predictions(model, options)
    if options.reparametrise:
        model = reparametrised(model, {one.name: one.value for one in options.reparametrise})
    if options.term:
        model = with_terms(model, {term.name: _term(model, term.value, options) for term in options.term})
    # With a prediction, --poi has chosen the coefficients.
    poi = None if options.prediction else options.poi
    if poi is not None or options.poi_range:
        model = _with_poi(model, replace(options, poi=poi))
    return with_edits(model, options, is_one_of_many)


def _without_fixed_pois(model: Likelihood) -> Likelihood:
    """As after --fix, whatever fixed them: a scan moves every parameter of interest."""
    pois = [model.parameters.items[at] for at in model.parameters.pois]
    if not (fixed := [one.name for one in pois if one.fixed]):
        return model
    note("poi_fixed", f"{listing(fixed)} is fixed, so what it scales counts as background")
    return model.with_parameters(model.parameters.items, [one.name for one in pois if not one.fixed])


def _with_samples(model: Likelihood) -> Likelihood:
    """An SL has no samples for a formula to scale, so it becomes an SLLS."""
    if not isinstance(model, SLModel):
        return model
    if any(group.c.any() for group in model.groups.values()):
        note("sl_as_slls", "the SL becomes an SLLS, whose skew follows its own only to second order")
    x = model.parameters.init
    return SLLSModel(with_skewness(linearised(model, x), model, x), exponential=None).inheriting(model)


def _with_predictions(model: Likelihood, options: ReadOptions) -> Likelihood:
    if not options.prediction:
        if idle := [
            flag(name)
            for name in ("linear", "prediction_scale", "prediction_bin")
            if name in options.changed()
        ]:
            raise InputError(f"{listing(idle)} says how a --prediction is used; add one")
        return model
    if not model.parameters.pois:
        raise InputError(
            "--prediction is for measured values or parameters of interest, and this source has only counts and a "
            "background; add yields to those with --term"
        )
    use = PredictionUse(
        [word for word in re.split(r"[,\s]+", options.poi or "") if word],
        options.linear,
        options.prediction_scale,
        {one.name: one.value for one in options.prediction_bin},
        options.match_by_position,
    )
    return with_predictions(model, list(map(read_prediction, options.prediction)), use)


def _named(model: Likelihood, signal: str) -> Likelihood:
    """Says in the provenance that the signal is another than the one that a record was released with."""
    return model.with_origin(signal=signal.replace("\\", "/").rsplit("/", 1)[-1])


def _term(model: Likelihood, reference: str, options: ReadOptions) -> Signal:
    signal = signal_for(model, reference, options)
    if signal.shifts:
        note("term_uncertainties_ignored", f"the uncertainties of {reference} are not used in a --term")
    return signal


def _with_groups(model: Likelihood, options: ReadOptions) -> Likelihood:
    if not isinstance(model, SLModel):
        raise InputError(
            "--drop-group and --scale-group apply to an SL; for other models use `hepsl prune --drop`"
        )
    factors = {one.name: one.value for one in options.scale_group}
    return model.with_record(drop_groups(scale_groups(model.record, factors), options.drop_group))


def _with_poi(model: Likelihood, options: ReadOptions) -> Likelihood:
    parameters = model.parameters
    names = [parameters.names[at] for at in parameters.pois]
    chosen = [parameters.names[model.poi]] if options.poi is None else _poi_names(options.poi, parameters)
    first, new = chosen[0], [name for name in chosen if name not in names]
    if new:
        note(
            "poi_changed",
            f"""'{"', '".join(chosen)}' {"is the parameter" if len(chosen) == 1 else "are the parameters"} of interest now"""
            + (", and the model's own is profiled" if set(names) - set(chosen) else ""),
        )
        names = []
    pois = tuple(dict.fromkeys([*chosen, *names]))
    items = [replace(p, fixed=False) if p.name in chosen else p for p in parameters.items]
    for one in options.poi_range:
        name = one.name
        if name and name not in pois:
            raise InputError(f"--poi-range: '{name}' is no parameter of interest; {suggestion(name, pois)}")
        at, (lower, upper) = parameters.index(name or first), one.value
        items[at] = replace(items[at], lower=lower, upper=upper, init=min(max(items[at].init, lower), upper))
    return model.with_parameters(items, pois)


def _poi_names(text: str, parameters: ParameterSet) -> list[str]:
    """One name, or several with commas or spaces between them."""
    words = [text] if text in parameters else [word for word in re.split(r"[,\s]+", text) if word]
    return [parameters.names[parameters.index(word)] for word in dict.fromkeys(words or [text])]
