"""SL and SLLS records as documents that satisfy their schemas."""

from collections import Counter, defaultdict
from typing import Any

import numpy as np

from hepsl.diagnostics import as_json
from hepsl.errors import InputError
from hepsl.formats.migrations import signal_rule_before_v3
from hepsl.formats.schemas import require_valid
from hepsl.inference.results import plain
from hepsl.models.blinded import blinded
from hepsl.models.likelihood import Likelihood
from hepsl.models.modifiers.interpolated import SHIFT_KEYS
from hepsl.models.modifiers.variation import SHORT_FORMS
from hepsl.models.parameters import Parameter
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.sl_record import Nuisance, Response
from hepsl.models.simplified.slls import SLLSModel, is_pool
from hepsl.models.simplified.summary import SummaryModel
from hepsl.models.spec import Channel, ModelSpec, Sample
from hepsl.writers.outline import stored_outline
from hepsl.writers.summary import summary_document


def record_document(model: Likelihood) -> dict[str, Any]:
    """The document of an SL, an SLLS or a summary, in the lowest version that holds it."""
    if isinstance(model, SummaryModel):
        return summary_document(model)
    provenance = model.provenance | (as_json(model.diagnostics) if model.diagnostics else {})
    if isinstance(model, SLModel):
        body, version, needs_check = _sl(model), _sl_version(model), True
    elif isinstance(model, SLLSModel):
        version = _slls_version(model, provenance)
        # The schema is slow on thousands of modifiers, which are made from checked ones.
        body, needs_check = _slls(model, version), model.is_linear
    else:
        raise InputError("only an SL or an SLLS is written as a record; convert the model first")
    if model.outline:
        provenance["workspace"] = stored_outline(model, model.outline)
    provenance = _present(**provenance)
    document = plain(
        {
            "format": f"hepsl.{model.kind}",
            "version": version,
            **body,
            **_present(provenance=provenance or None),
        }
    )
    if needs_check:
        require_valid(document, model.kind)
    return document


def _sl_version(model: SLModel) -> int:
    """An SL that needs nothing of version 2 is written in version 1, which every reader knows."""
    record, control = model.record, model.record.control
    newer = [record.response, record.symmetric, *((control.signal, control.expected) if control else ())]
    newer += [part for one in record.nuisances for part in (one.asymmetry, one.control)]
    newer += [record.observed if blinded(model) else None]
    plain_signal = all(one.interpolation == "exponential" and one.width == 1 for one in record.nuisances)
    return 1 if plain_signal and all(part is None for part in newer) else 2


def _slls_version(model: SLLSModel, provenance: dict[str, Any]) -> int:
    """Version 3 says in keys of its own how a patch's signal is treated. Version 2 does where it would read the same.

    Only a purely linear record uses that rule, so only there must it hold even without the provenance.
    Pre-fit values and pooled slopes need version 3 too.
    """
    spec = model.spec
    if any(p.prefit is not None for p in spec.parameters) or any(is_pool(s) for _, s in spec.samples()):
        return 3
    readings = [signal_rule_before_v3(one) for one in ([provenance, {}] if model.is_linear else [provenance])]
    same = all(
        rule["linearises_signals"] == model.linearises_signals
        and (rule["patch_digests"] == model.patch_digests or not model.linearises_signals)
        for rule in readings
    )
    return 2 if same else 3


def _present(**entries: Any) -> dict[str, Any]:
    return {key: value for key, value in entries.items() if value is not None}


def _sl(model: SLModel) -> dict[str, Any]:
    record = model.record
    return _present(
        bins=record.bins,
        **{"asimov" if blinded(model) else "observed": record.observed},
        signal=record.signal,
        m1=record.m1,
        m2=record.m2,
        m3=record.m3,
        effective=record.effective or None,
        partitions=[_present(name=p.name, m2=p.m2, m3=p.m3) for p in record.partitions] or None,
        nuisances=list(map(_nuisance, record.nuisances)) or None,
        statistical_covariance=record.statistical_covariance,
        control=record.control and _present(**vars(record.control)),
        symmetric=record.symmetric and vars(record.symmetric),
        response=record.response and _response(record.response),
    )


def _nuisance(one: Nuisance) -> dict[str, Any]:
    return _present(
        name=one.name,
        background=one.background,
        signal=one.signal,
        asymmetry=one.asymmetry,
        control=one.control,
        interpolation=None if one.interpolation == "exponential" else one.interpolation,
        width=None if one.width == 1 else one.width,
    )


def _response(response: Response) -> dict[str, Any]:
    return _present(
        parameters=response.parameters,
        centre=response.centre,
        covariance=response.covariance,
        control=response.control if response.control.size else None,
        free=response.free or None,
    )


def _slls(model: SLLSModel, version: int) -> dict[str, Any]:
    hidden, slopes = set(blinded(model)), _pooled_slopes(model)
    rule = _present(linearises_signals=model.linearises_signals, patch_digests=model.patch_digests or None)
    return {
        "yields": {True: "exponential", False: "linear", None: "mixed"}[model.exponential],
        "profiling": "one-step" if model.one_step else "iterate",
        **(rule if version >= 3 else {}),
        "pois": model.spec.pois,
        "parameters": [_parameter(one) | slopes.get(one.name, {}) for one in model.spec.parameters],
        "channels": [
            _channel(channel, model.spec, model.exponential is None, channel.name in hidden, version)
            for channel in model.spec.channels
        ],
    }


def _pooled_slopes(model: SLLSModel) -> dict[str, dict[str, Any]]:
    """By parameter, its keys `slopes` and `bins`. One that moves most bins lists all, and needs no `bins`."""
    slopes: dict[str, Counter[int]] = defaultdict(Counter)
    for channel, sample in model.spec.samples():
        for impacts in sample.impacts if is_pool(sample) else ():
            bins = model.rows[channel.name][impacts.bins].tolist()
            for name, at, value in zip(impacts.parameters, bins, impacts.values.tolist(), strict=True):
                slopes[name][at] += value
    everywhere = range(len(model.bins))
    return {
        name: {"slopes": [own[at] for at in everywhere]}
        if 4 * len(own) > len(everywhere)
        else {"bins": sorted(own), "slopes": [own[at] for at in sorted(own)]}
        for name, own in slopes.items()
    }


def _parameter(parameter: Parameter) -> dict[str, Any]:
    bounds = [float(bound) if np.isfinite(bound) else None for bound in (parameter.lower, parameter.upper)]
    constraint = parameter.constraint
    gaussian = constraint if constraint and constraint.kind == "gaussian" else None
    return _present(
        name=parameter.name,
        value=parameter.init,
        prefit=parameter.prefit,
        bounds=None if bounds == [None, None] else bounds,
        fixed=parameter.fixed or None,
        aux=gaussian and gaussian.aux,
        sigma=gaussian and gaussian.width,
        constraint=None if gaussian else constraint and vars(constraint),
        sigma_without_signal=getattr(gaussian, "width_without_signal", None),
        groups=parameter.groups or None,
    )


def _channel(
    channel: Channel, spec: ModelSpec, mixed: bool, is_blinded: bool, version: int
) -> dict[str, Any]:
    return _present(
        name=channel.name,
        role=channel.role,
        bins=None if version >= 3 and channel.bins == (channel.name,) else channel.bins,
        **{"asimov" if is_blinded else "observed": channel.observed},
        covariance=channel.covariance,
        samples=[_sample(sample, spec, mixed, version) for sample in channel.samples],
    )


def _sample(sample: Sample, spec: ModelSpec, mixed: bool, version: int) -> dict[str, Any]:
    blocks = [block.to_document() for block in sample.impacts if block.parameters and not is_pool(sample)]
    table = blocks and {
        **{key: value for key, value in blocks[0].items() if mixed or key != "exponential"},
        "parameter": [name for block in blocks for name in block["parameter"]],
        **{key: np.concatenate([block[key] for block in blocks]) for key in ("bin", "value")},
    }
    scale, formulas, others = [], [], []
    short: dict[str, list[dict[str, Any]]] = defaultdict(list)
    for modifier in sample.exact:
        entry, is_norm = modifier.to_document(), spec.is_signal_norm(modifier) and modifier.is_common_factor
        if is_norm and entry["type"] == "scale":
            scale.append(entry["parameter"])
        elif is_norm and entry["type"] == "formula":
            formulas.append(entry["expression"])
        elif version >= 3 and (key := _short_form(entry)):
            short[key].append(entry)
        else:
            others.append(entry)
    return _present(
        name=sample.name,
        yields=sample.yields,
        scale=scale or None,
        formulas=formulas or None,
        modifiers=others or None,
        **{key: _columns(short[key]) for key in SHORT_FORMS if key in short},
        impacts=table or None,
    )


def _short_form(entry: dict[str, Any]) -> str | None:
    """The key of `SHORT_FORMS` that says all of this modifier but its parameter and its two ends."""
    if entry.keys() != {"type", "mode", *SHIFT_KEYS} or not isinstance(entry["parameter"], str):
        return None
    is_per_bin = entry["mode"] == "add"
    fits = np.ndim(entry["down"]) == np.ndim(entry["up"]) == is_per_bin
    kind = entry["interpolation"], entry["mode"]
    return next((key for key, form in SHORT_FORMS.items() if fits and form == kind), None)


def _columns(variations: list[dict[str, Any]]) -> dict[str, list[Any]]:
    """By name, so that the lists of two samples are alike, which gzip makes use of."""
    ordered = sorted(variations, key=lambda entry: entry["parameter"])
    return {key: [entry[key] for entry in ordered] for key in ("parameter", "down", "up")}
