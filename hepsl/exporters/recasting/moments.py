"""An SL's moments as a recasting program is to get them, and what that loses."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hepsl.converters.limits import searching
from hepsl.diagnostics import Diagnostic, note, report, warn
from hepsl.errors import HepslError, InputError, listing
from hepsl.exporters.loss import export_loss, yields_loss
from hepsl.exporters.protocol import ExportRequest, ExportSource, Loss
from hepsl.exporters.recasting.regions import RecastAnalysis, safe_names
from hepsl.models.arrays import Array
from hepsl.models.blinded import blinded
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.sl_record import SLRecord

_SINGULAR = 1e-10
"""The least eigenvalue of a correlation matrix that can be inverted."""


def recast(
    request: ExportRequest[Any],
    program: str,
    *,
    with_limits: bool,
    skewed: Callable[[SLRecord], SLRecord] | None = None,
) -> tuple[RecastAnalysis, Loss]:
    """The analysis, and the loss against the source, which is made an SL first if it is none.

    Args:
        request: Its options are `RecastOptions`.
        program: The program's name, for messages.
        with_limits: Whether it wants the limits from each region alone.
        skewed: For a program that takes third moments, what makes them fit for it. Others get the symmetric moments.
    """
    if request.model.observations.gaussian:
        raise InputError(f"{program} takes counts, and not Gaussian measurements; export with --to fastprof")
    model = request.model
    if blinded(model):
        warn(
            "blinding_not_exported",
            f"{program}'s files cannot mark data as blinded, and show the Asimov data as observed",
        )
    if not isinstance(model, SLModel):
        model = request.simplified("sl")
        note("converted_for_export", "the source was converted to an SL first; the loss includes that")
    assert isinstance(model, SLModel)
    record = model.record if skewed else _symmetric(model.record)
    moments = replace(record.moments_only(), observed=model.observations.counts)
    moments = skewed(moments) if skewed else replace(moments, m3=None)
    analysis = _analysis(moments, request.options.analysis_id, request.output, with_limits)
    report(_check(moments, analysis, program))
    return analysis, _loss(request.source, model, moments, program)


def _symmetric(record: SLRecord) -> SLRecord:
    if record.symmetric is None and record.m3 is not None and record.m3.any():
        note(
            "m3_not_exported",
            "the record has no moments that were fitted for use without m3, so m3 is just left out",
        )
    return record.covariance_only()


def _analysis(moments: SLRecord, name: str | None, output: Path, with_limits: bool) -> RecastAnalysis:
    assert moments.observed is not None
    name = name or output.resolve().name.removesuffix(".zip").removesuffix(".info").removesuffix("-eff")
    size = len(moments.bins)
    return RecastAnalysis(
        safe_names([name])[0],
        safe_names(moments.bins),
        moments.observed,
        moments.m1,
        moments.m2,
        moments.m3,
        np.array([_limits_alone(moments, at) for at in range(size)])
        if with_limits
        else np.full((size, 2), np.nan),
    )


def _limits_alone(moments: SLRecord, at: int) -> Array:
    """On the signal's events in one bin. As in these programs, the expected limit is that for a count of m1."""
    assert moments.observed is not None
    one, limits = slice(at, at + 1), np.full(2, np.nan)
    m3 = None if moments.m3 is None else moments.m3[one]
    for place, count in enumerate((moments.observed[one], np.maximum(moments.m1[one], 0))):
        with suppress(HepslError):
            record = SLRecord(moments.bins[one], moments.m1[one], moments.m2[one, one], m3, count, np.ones(1))
            limits[place] = searching(SLModel(record)).observed_limit()
    return limits


def _check(moments: SLRecord, analysis: RecastAnalysis, program: str) -> Iterator[Diagnostic]:
    if renamed := [
        f"'{old}' as {new}" for old, new in zip(moments.bins, analysis.regions, strict=True) if old != new
    ]:
        yield Diagnostic.note(
            "bins_renamed",
            f"some bins' names cannot stand in {program}'s files, and are written so: {listing(renamed)}",
        )
    if negative := [name for name, mean in zip(moments.bins, moments.m1, strict=True) if mean <= 0]:
        yield Diagnostic.warning(
            "exported_background_not_positive",
            f"the background is not positive in {listing(negative)}, which {program} may not take",
        )
    errors = np.where(analysis.errors > 0, analysis.errors, 1)
    if np.linalg.eigvalsh(moments.m2 / np.outer(errors, errors))[0] < _SINGULAR:
        yield Diagnostic.warning(
            "exported_covariance_singular",
            f"the covariance is singular, and {program} inverts it, so its results may be wrong",
        )


def _loss(source: ExportSource, model: SLModel, moments: SLRecord, program: str) -> Loss:
    signal = model.record.signal if source.borrowed is None else source.borrowed.on(moments.bins).yields
    background, whole = SLModel(moments), SLModel(replace(moments, signal=signal))
    if source.has_signal:
        note(
            "signal_not_exported",
            f"the signal is not written, since {program} brings its own. The loss on it is that of bringing only its "
            "nominal yields in the signal regions",
        )
    loss = export_loss(source.reference, whole)
    if len(source.model.parameters.pois) > 1 or source.is_measurement:
        return loss
    return loss | yields_loss(source, background, by_name=True)
