"""SL and SLLS records as documents that satisfy their schemas."""

from typing import Any

import numpy as np

from hepsl.errors import InputError
from hepsl.formats.schemas import require_valid
from hepsl.inference.results import plain
from hepsl.models.likelihood import Likelihood
from hepsl.models.modifiers import Formula, Impacts, Scale
from hepsl.models.parameters import Parameter
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.slls import SLLSModel
from hepsl.models.spec import Channel, Sample


def record_document(model: Likelihood) -> dict[str, Any]:
    if isinstance(model, SLModel):
        body = _sl(model)
    elif isinstance(model, SLLSModel):
        body = _slls(model)
    else:
        raise InputError("only an SL or an SLLS is written as a record; convert the model first")
    provenance = _present(**{**model.provenance, "notes": list(model.notes) or model.provenance.get("notes")})
    document = plain(
        {"format": f"hepsl.{model.kind}", "version": 1, **body, **_present(provenance=provenance or None)}
    )
    require_valid(document, model.kind)
    return document


def _present(**entries: Any) -> dict[str, Any]:
    return {key: value for key, value in entries.items() if value is not None}


def _sl(model: SLModel) -> dict[str, Any]:
    record = model.record
    return _present(
        bins=record.bins,
        observed=record.observed,
        signal=record.signal,
        m1=record.m1,
        m2=record.m2,
        m3=record.m3,
        effective=record.effective or None,
        partitions=[_present(name=p.name, m2=p.m2, m3=p.m3) for p in record.partitions] or None,
        nuisances=[_present(name=n.name, background=n.background, signal=n.signal) for n in record.nuisances]
        or None,
        statistical_covariance=record.statistical_covariance,
        control=record.control and {"bins": record.control.bins, "transfer": record.control.transfer},
    )


def _slls(model: SLLSModel) -> dict[str, Any]:
    return {
        "yields": {True: "exponential", False: "linear", None: "mixed"}[model.exponential],
        "profiling": "one-step" if model.one_step else "iterate",
        "pois": model.spec.pois,
        "parameters": [_parameter(parameter) for parameter in model.spec.parameters],
        "channels": [_channel(channel, model.exponential is None) for channel in model.spec.channels],
    }


def _parameter(parameter: Parameter) -> dict[str, Any]:
    bounds = [float(bound) if np.isfinite(bound) else None for bound in (parameter.lower, parameter.upper)]
    return _present(
        name=parameter.name,
        value=parameter.init,
        bounds=None if bounds == [None, None] else bounds,
        fixed=parameter.fixed or None,
        aux=parameter.constraint and parameter.constraint.aux,
        sigma=parameter.constraint and parameter.constraint.width,
        sigma_without_signal=getattr(parameter.constraint, "width_without_signal", None),
        groups=parameter.groups or None,
    )


def _channel(channel: Channel, mixed: bool) -> dict[str, Any]:
    return _present(
        name=channel.name,
        role=channel.role,
        bins=channel.bins,
        observed=channel.observed,
        covariance=channel.covariance,
        samples=[_sample(sample, mixed) for sample in channel.samples],
    )


def _sample(sample: Sample, mixed: bool) -> dict[str, Any]:
    impacts = [
        modifier for modifier in sample.modifiers if isinstance(modifier, Impacts) and modifier.parameters
    ]
    table = impacts and {
        "parameter": [name for block in impacts for name in block.parameters],
        "bin": np.concatenate([block.bins for block in impacts]),
        "value": np.concatenate([block.values for block in impacts]),
        **({"exponential": impacts[0].exponential} if mixed else {}),
        **({"bend": impacts[0].bend} if impacts[0].bend else {}),
    }
    scale = [modifier.parameters[0] for modifier in sample.modifiers if isinstance(modifier, Scale)]
    formulas = [modifier.expression for modifier in sample.modifiers if isinstance(modifier, Formula)]
    return _present(
        name=sample.name,
        yields=sample.yields,
        scale=scale or None,
        formulas=formulas or None,
        impacts=table or None,
    )
