"""One of Combine's fits as an SL."""

from dataclasses import replace

import numpy as np

from hepsl.diagnostics import note, warn
from hepsl.errors import InputError, listing
from hepsl.formats.fields import naming
from hepsl.models.arrays import Array
from hepsl.models.bin_axes import with_axes
from hepsl.models.likelihood import Likelihood
from hepsl.models.simplified.post_fit import MOST_DATA_SHARE, data_share, with_post_fit_settled
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.sl_record import SLRecord
from hepsl.readers.combine_fits import FITS, CombineFitOptions
from hepsl.readers.combine_fits.shapes import FitShapes
from hepsl.readers.contents import OPTIONS, Listing
from hepsl.readers.histograms import RootFiles
from hepsl.readers.options import ReadOptions
from hepsl.readers.protocol import Source
from hepsl.readers.root.file import RootFile

_MEANINGS = {
    "prefit": "the model before any fit",
    "fit_b": "the fit of the background alone",
    "fit_s": "the fit of signal and background",
}
_HOW = "run combine -M FitDiagnostics with --saveShapes --saveWithUncertainties --saveOverallShapes"
_MASK = "mask_"


def contents(source: Source, options: ReadOptions) -> list[Listing]:
    rows = [
        {"fit": fit, "meaning": _MEANINGS[fit], "channels": shapes.channels, OPTIONS: {"combine_fit": fit}}
        for fit, shapes in _fits(source).items()
    ]
    return [Listing("fits", rows)]


def read(source: Source, options: ReadOptions) -> Likelihood:
    assert isinstance(options, CombineFitOptions)
    fits, file = _fits(source), source.root_file
    if not fits:
        raise InputError(f"{file.label} has the results of FitDiagnostics, but no shapes; {_HOW}")
    # With its signal regions masked, the fit is CMS's own way to an SL. Any other fit has used their data.
    fit = options.combine_fit or ("fit_b" if "fit_b" in fits and _masked(file, "fit_b") else next(iter(fits)))
    if fit not in fits:
        raise InputError(f"{file.label} has no shapes_{fit}; --combine-fit may be {listing(fits)}")
    shapes, others = fits[fit], [one for one in fits if one != fit]
    record, roles = _record(shapes, fits.get("prefit"))
    roles = {shapes.directory: f"the background, from {_MEANINGS[fit]}", **roles}
    choice = f"; --combine-fit {' or '.join(others)} takes another" * bool(others)
    note("combine_fit", f"{shapes.place} is taken, {_MEANINGS[fit]}{choice}")
    for label, role in [*roles.items()][1:]:
        note("combine_fit", f"{label}: {role}")
    masked = _masked(file, fit)
    with naming(shapes.place):
        model = SLModel(_without_empty_bins(record))
        if masked:
            model = _only_masked(model, masked)
    model = with_axes(model, {name: shapes.channel_axes(name) for name in shapes.channels})
    _check_covariance(shapes, file)
    _question_post_fit(model.record, shapes, options, has_used_data=fit != "prefit" and not masked)
    entries = [{"label": label, "treated_as": role} for label, role in roles.items()]
    return with_post_fit_settled(
        model.with_origin(interpretation=entries), options.post_fit, options.no_post_fit
    )


def _fits(source: Source) -> dict[str, FitShapes]:
    root = RootFiles(lambda _: source.file)
    return {fit: shapes for fit in FITS if (shapes := FitShapes(root, source.file.name, fit))}


def _record(shapes: FitShapes, prefit: FitShapes | None) -> tuple[SLRecord, dict[str, str]]:
    """With what each part was taken from."""
    background, own_signal = shapes.vector("total_background"), shapes.vector("total_signal")
    m1, m2, m3 = shapes.vector("total_M1"), shapes.matrix("total_M2"), shapes.vector("total_M3", power=3)
    # Where bins were aggregated, the moments are there but empty.
    has_moments = _is_filled(m1) and _is_filled(m2)
    if not has_moments:
        m1, m2, m3 = background, shapes.matrix("total_covar"), None
    if m1 is None:
        raise InputError(f"{shapes.place} has no total_background; {_HOW}")
    if m2 is None or not m2.any():
        raise InputError(f"{shapes.place} has no covariance; {_HOW}")
    data, signal, signal_place = shapes.vector("total_data"), None, ""
    # A fit scales the signal by its own r.
    for one in (prefit, shapes if shapes.fit == "fit_b" else None):
        if one and signal is None and (found := one.vector("total_signal")) is not None and found.any():
            signal, signal_place = _in_bins_of(shapes, one, found), one.directory
    for name, part in {
        "covariance": m2,
        "M3": m3,
        "data": data,
        "signal": signal,
        "own signal": own_signal,
    }.items():
        if part is not None and len(part) != len(m1):
            raise InputError(f"{shapes.place}: the background has {len(m1)} bins, but the {name} {len(part)}")
    has_signal = shapes.fit != "fit_b" and _is_filled(own_signal)
    if has_moments and has_signal:
        m1 = m1 - own_signal
    in_events = "in events already" if shapes.is_in_events else "times the widths of the bins"
    roles = {
        "moments": f"M1{', less the signal' * has_signal}, M2{' and M3' * _is_filled(m3)}, {in_events}"
        if has_moments
        else f"total_background and the covariance, {in_events}; no third moments are stored",
        "covariance": "that of signal plus background, so it holds the signal's uncertainty"
        if has_signal
        else "it holds no signal uncertainty, since there is no signal in this fit",
        "signal": f"total_signal of {signal_place}, at μ = 1 and without uncertainty"
        if signal is not None
        else "none is stored at μ = 1; give one with --signal",
    }
    if data is not None:
        # Single precision, and the division by the width, leave counts that are not quite whole.
        data = np.where(np.isclose(data, data.round(), rtol=1e-6, atol=0), data.round(), data)
    bins = tuple(shapes.bin_names(len(m1)))
    return SLRecord(bins, m1, m2, m3 if _is_filled(m3) else None, data, signal), roles


def _is_filled(values: Array | None) -> bool:
    return values is not None and bool(values.any())


def _in_bins_of(shapes: FitShapes, other: FitShapes, values: Array) -> Array:
    """SLinput.root drops the bins without background, which may differ from fit to fit."""
    if not shapes.labels or not other.labels or shapes.labels == other.labels:
        return values
    by_label = dict(zip(other.labels, values, strict=False))
    if missing := [label for label in shapes.labels if label not in by_label]:
        raise InputError(f"{other.place} has no signal for {listing(missing)}")
    return np.array([by_label[label] for label in shapes.labels])


def _without_empty_bins(record: SLRecord) -> SLRecord:
    """Combine pads each channel to the length of the longest."""
    parts = [record.m1, np.sqrt(np.abs(np.diag(record.m2))), record.observed, record.signal]
    kept = np.any([np.abs(part) > 1e-7 for part in parts if part is not None], axis=0)
    if kept.all() or not kept.any():
        return record
    bins = np.array(record.bins)
    note("bins_left_out", f"{listing(bins[~kept])}: empty, and left out")
    vectors = {name: getattr(record, name) for name in ("m1", "m3", "observed", "signal")}
    return replace(
        record,
        bins=tuple(bins[kept].tolist()),
        m2=record.m2[np.ix_(kept, kept)],
        **{name: values[kept] for name, values in vectors.items() if values is not None},
    )


def _masked(file: RootFile, fit: str) -> list[str]:
    """The channels whose data a fit did not use."""
    if file.kind_of(fit) != "RooFitResult":
        return []
    masks = [one for one in file.object(fit).children("_constPars") if one.name.startswith(_MASK)]
    return [one.name.removeprefix(_MASK) for one in masks if one.number("_value")]


def _only_masked(model: SLModel, masked: list[str]) -> SLModel:
    kept = {name for name in model.bins if model.channel_of(name) in masked}
    if not kept:
        raise InputError(f"the fit masked {listing(masked)}, which have no bins here")
    note(
        "bins_left_out",
        f"only the channels that the fit masked are kept, {listing(masked)}; the others' data are in their background",
    )
    return model.with_regions(kept)


def _check_covariance(shapes: FitShapes, file: RootFile) -> None:
    if shapes.lacks_correlations:
        warn(
            "no_covariance",
            f"{shapes.place} has no covariance across channels, so they are taken to be independent; {_HOW}",
        )
    if shapes.fit != "fit_b" and _is_filled(shapes.vector("total_signal")):
        remedy = "--preFitValue 0 in Combine" if shapes.fit == "prefit" else "--combine-fit fit_b"
        warn(
            "signal_in_covariance",
            f"the covariance in {shapes.place} holds the signal's uncertainty, which is taken for the background's "
            f"and so does not scale with μ; {remedy} leaves it out",
        )
    if shapes.fit == "prefit" and (file.kind_of("fit_b"), file.kind_of("nuisances_prefit")) == (
        "RooFitResult",
        "RooArgSet",
    ):
        varied = {one.name for one in file.object("nuisances_prefit").children()}
        if free := [
            one.name for one in file.object("fit_b").children("_finalPars") if one.name not in varied
        ]:
            warn(
                "free_parameters_held",
                f"{listing(free)}: free in the model, but held in the covariance from before the fit, so limits may be "
                "too strong; fit with the signal regions masked, or give the datacard",
            )


def _question_post_fit(
    record: SLRecord, shapes: FitShapes, options: ReadOptions, has_used_data: bool
) -> None:
    if options.post_fit and not has_used_data:
        raise InputError(
            f"--post-fit: the background in {shapes.place} was not fitted to the data in these bins"
        )
    if options.post_fit and shapes.fit == "fit_s":
        raise InputError("--post-fit undoes a fit of the background alone; give --combine-fit fit_b")
    if not has_used_data or record.observed is None or options.post_fit or options.no_post_fit:
        return
    if_masked = "If the fit masked the signal regions, pick those with --channel and give --no-post-fit"
    if (record.m1 > 0).all() and data_share(record) > MOST_DATA_SHARE:
        warn(
            "post_fit_background",
            f"{shapes.place} is post-fit, but its errors are too large for a fit to all of these data, so that fit "
            f"cannot be undone. The data count twice in any bin that it did use. {if_masked}",
        )
        return
    raise InputError(
        f"the background in {shapes.place} is post-fit, so say whether it was fitted to these very data, which would "
        f"then count twice. If it was, --post-fit undoes that fit. {if_masked}"
    )
