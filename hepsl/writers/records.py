"""SL and SLLS records as documents that satisfy their schemas."""

from typing import Any

import numpy as np

from hepsl.diagnostics import as_json
from hepsl.errors import InputError
from hepsl.formats.migrations import signal_rule_before_v3
from hepsl.formats.schemas import require_valid
from hepsl.inference.results import plain
from hepsl.models.blinded import blinded
from hepsl.models.likelihood import Likelihood
from hepsl.models.parameters import Parameter
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.sl_record import Nuisance, Response
from hepsl.models.simplified.slls import SLLSModel
from hepsl.models.spec import Channel, ModelSpec, Sample


def record_document(model: Likelihood) -> dict[str, Any]:
    """The document of an SL or an SLLS, in the lowest version that holds it."""
    provenance = model.provenance | (as_json(model.diagnostics) if model.diagnostics else {})
    if isinstance(model, SLModel):
        body, version, needs_check = _sl(model), _sl_version(model), True
    elif isinstance(model, SLLSModel):
        version = _slls_version(model, provenance)
        # The schema is slow on thousands of modifiers, which are made from checked ones.
        body, needs_check = _slls(model, version), model.is_linear
    else:
        raise InputError("only an SL or an SLLS is written as a record; convert the model first")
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
    """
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
    hidden = set(blinded(model))
    rule = _present(linearises_signals=model.linearises_signals, patch_digests=model.patch_digests or None)
    return {
        "yields": {True: "exponential", False: "linear", None: "mixed"}[model.exponential],
        "profiling": "one-step" if model.one_step else "iterate",
        **(rule if version >= 3 else {}),
        "pois": model.spec.pois,
        "parameters": [_parameter(parameter) for parameter in model.spec.parameters],
        "channels": [
            _channel(channel, model.spec, model.exponential is None, channel.name in hidden)
            for channel in model.spec.channels
        ],
    }


def _parameter(parameter: Parameter) -> dict[str, Any]:
    bounds = [float(bound) if np.isfinite(bound) else None for bound in (parameter.lower, parameter.upper)]
    constraint = parameter.constraint
    gaussian = constraint if constraint and constraint.kind == "gaussian" else None
    return _present(
        name=parameter.name,
        value=parameter.init,
        bounds=None if bounds == [None, None] else bounds,
        fixed=parameter.fixed or None,
        aux=gaussian and gaussian.aux,
        sigma=gaussian and gaussian.width,
        constraint=None if gaussian else constraint and vars(constraint),
        sigma_without_signal=getattr(gaussian, "width_without_signal", None),
        groups=parameter.groups or None,
    )


def _channel(channel: Channel, spec: ModelSpec, mixed: bool, is_blinded: bool) -> dict[str, Any]:
    return _present(
        name=channel.name,
        role=channel.role,
        bins=channel.bins,
        **{"asimov" if is_blinded else "observed": channel.observed},
        covariance=channel.covariance,
        samples=[_sample(sample, spec, mixed) for sample in channel.samples],
    )


def _sample(sample: Sample, spec: ModelSpec, mixed: bool) -> dict[str, Any]:
    blocks = [block.to_document() for block in sample.impacts if block.parameters]
    table = blocks and {
        **{key: value for key, value in blocks[0].items() if mixed or key != "exponential"},
        "parameter": [name for block in blocks for name in block["parameter"]],
        **{key: np.concatenate([block[key] for block in blocks]) for key in ("bin", "value")},
    }
    scale, formulas, others = [], [], []
    for modifier in sample.exact:
        entry, is_norm = modifier.to_document(), spec.is_signal_norm(modifier) and modifier.is_common_factor
        if is_norm and entry["type"] == "scale":
            scale.append(entry["parameter"])
        elif is_norm and entry["type"] == "formula":
            formulas.append(entry["expression"])
        else:
            others.append(entry)
    return _present(
        name=sample.name,
        yields=sample.yields,
        scale=scale or None,
        formulas=formulas or None,
        modifiers=others or None,
        impacts=table or None,
    )
