"""An SL's moments as the files of SModelS, MadAnalysis or CheckMATE."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hepsl.converters.limits import searching
from hepsl.errors import HepslError, InputError, listing
from hepsl.formats.atomic import write_file, write_files, zipped
from hepsl.messages import collecting_notes, note, warn
from hepsl.models.arrays import Array
from hepsl.models.blinded import blinded
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.sl_record import SLRecord
from hepsl.options import flag
from hepsl.pipeline.analysis import Analysis
from hepsl.pipeline.options import ExportOptions
from hepsl.pipeline.records.export_loss import export_loss, yields_loss
from hepsl.writers.recasting.checkmate import checkmate_files
from hepsl.writers.recasting.madanalysis import madanalysis_info
from hepsl.writers.recasting.regions import RecastAnalysis, safe_names
from hepsl.writers.recasting.smodels import DATA_INFO, smodels_files

PROGRAMS = {"smodels": "SModelS", "madanalysis": "MadAnalysis", "checkmate": "CheckMATE"}
_NEEDED = {
    "smodels": ("integrated_luminosity", "sqrts"),
    "madanalysis": ("integrated_luminosity",),
    "checkmate": (),
}
_SINGULAR = 1e-10
"""The least eigenvalue of a correlation matrix that can be inverted."""


def export_recasting(source: Analysis, target: str, output: Path) -> tuple[tuple[str, ...], dict[str, Any]]:
    """The files written, and the loss against the source, which is made an SL first if it is none."""
    options, program = source.job.options(ExportOptions), PROGRAMS[target]
    if source.model.observations.gaussian:
        raise InputError(f"{program} takes counts, and not Gaussian measurements; export with --to fastprof")
    model = source.model
    if blinded(model):
        warn(f"{program}'s files cannot mark data as blinded, and show the Asimov data as observed")
    if not isinstance(model, SLModel):
        model = source.converted("sl")
        note("the source was converted to an SL first; the loss includes that")
    assert isinstance(model, SLModel)
    moments = _moments(model, target)
    analysis = _described(moments, options, output, with_limits=target != "madanalysis")
    _remark(moments, analysis, program)
    if missing := [flag(name) for name in _NEEDED[target] if getattr(options, name) is None]:
        warn(f"{program} cannot use the export until it has what {' and '.join(missing)} would give")
    loss = _loss(source, model, moments, program)
    if target == "madanalysis":
        write_file(output, madanalysis_info(analysis))
        return (str(output),), loss
    files = smodels_files(analysis) if target == "smodels" else checkmate_files(analysis)
    if output.suffix.lower() == ".zip":
        write_file(output, zipped(files))
        return (str(output),), loss
    _require_nothing_lost(output, files)
    write_files(output, files)
    return tuple(str(output / name) for name in files), loss


def _moments(model: SLModel, target: str) -> SLRecord:
    record = model.record
    if target != "smodels":
        if record.symmetric is None and record.m3 is not None and record.m3.any():
            note("the record has no moments that were fitted for use without m3, so m3 is just left out")
        record = record.covariance_only()
    moments = replace(record.moments_only(), observed=model.observations.counts)
    if moments.m3 is None or not moments.m3.any():
        return replace(moments, m3=None)
    # hepsl repairs a skewness beyond its bound as it reads a record, and SModelS does not.
    with collecting_notes():
        groups = SLModel(moments).groups.values()
    beyond = moments.m3**2 >= 8 * np.diag(moments.m2) ** 3
    return replace(
        moments, m3=np.where(beyond, sum(6 * g.b**2 * g.c + 8 * g.c**3 for g in groups), moments.m3)
    )


def _described(moments: SLRecord, options: ExportOptions, output: Path, with_limits: bool) -> RecastAnalysis:
    assert moments.observed is not None
    name = options.analysis_id or output.resolve().name.removesuffix(".zip").removesuffix(
        ".info"
    ).removesuffix("-eff")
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
        options.integrated_luminosity,
        options.sqrts,
    )


def _limits_alone(moments: SLRecord, at: int) -> Array:
    """On the signal's events in one bin. As in these programs, the expected limit is that for a count of m1."""
    assert moments.observed is not None
    one, limits = slice(at, at + 1), np.full(2, np.nan)
    m3 = None if moments.m3 is None else moments.m3[one]
    for place, count in enumerate((moments.observed[one], np.maximum(moments.m1[one], 0))):
        with suppress(HepslError), collecting_notes():
            record = SLRecord(moments.bins[one], moments.m1[one], moments.m2[one, one], m3, count, np.ones(1))
            limits[place] = searching(SLModel(record)).observed_limit()
    return limits


def _remark(moments: SLRecord, analysis: RecastAnalysis, program: str) -> None:
    if renamed := [
        f"'{old}' as {new}" for old, new in zip(moments.bins, analysis.regions, strict=True) if old != new
    ]:
        note(f"some bins' names cannot stand in {program}'s files, and are written so: {listing(renamed)}")
    if negative := [name for name, mean in zip(moments.bins, moments.m1, strict=True) if mean <= 0]:
        warn(f"the background is not positive in {listing(negative)}, which {program} may not take")
    errors = np.where(analysis.errors > 0, analysis.errors, 1)
    if np.linalg.eigvalsh(moments.m2 / np.outer(errors, errors))[0] < _SINGULAR:
        warn(f"the covariance is singular, and {program} inverts it, so its results may be wrong")


def _loss(source: Analysis, model: SLModel, moments: SLRecord, program: str) -> dict[str, Any]:
    signal = model.record.signal if source.borrowed is None else source.borrowed.on(moments.bins).yields
    with collecting_notes():
        background, whole = SLModel(moments), SLModel(replace(moments, signal=signal))
    if source.has_signal:
        note(
            f"the signal is not written, since {program} brings its own. The loss on it is that of bringing only its "
            "nominal yields in the signal regions"
        )
    loss = export_loss(source.reference, whole)
    if len(source.model.parameters.pois) > 1 or source.is_measurement:
        return loss
    return loss | yields_loss(source, background, by_name=True)


def _require_nothing_lost(folder: Path, files: Mapping[str, bytes]) -> None:
    """A region's folder is replaced whole, and SModelS takes any other folder with a dataInfo.txt for a region too."""
    regions = {name.partition("/")[0] for name in files if "/" in name}
    for item in sorted(folder.glob("*/*")) if regions else ():
        name = item.relative_to(folder).as_posix()
        if name not in files and (item.parent.name in regions or item.name == DATA_INFO):
            raise InputError(
                f"{folder} holds '{name}', which is no part of this export; choose an empty folder, and copy the "
                "efficiency maps into it"
            )
