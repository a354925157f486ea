"""The Python API. Every keyword option is the flag of the same name: `patchset="p.json"` is `--patchset p.json`.

A `source` is a path, a HEPData identifier, a list of those, or a model that was loaded already.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

from hepsl.errors import InputError, suggestion
from hepsl.formats.files import tracking_inputs
from hepsl.inference.options import MethodOptions, SamplingOptions
from hepsl.inference.results import ClsResult, FitResult, LimitResult, ScanResult, SignificanceResult
from hepsl.models.likelihood import Likelihood
from hepsl.options import Options
from hepsl.parallel import one_blas_thread
from hepsl.pipeline.inference import fits
from hepsl.pipeline.inference import methods as inference
from hepsl.pipeline.job import Job, Source
from hepsl.pipeline.load import load_model
from hepsl.pipeline.options import FORMS, CombineOptions, PruneOptions
from hepsl.readers.options import ReadOptions

if TYPE_CHECKING:
    from hepsl.display import Displayed
    from hepsl.inference.impacts import ImpactResult
    from hepsl.inference.plane import PlaneResult
    from hepsl.inference.signals.results import ClsBatchResult, LimitBatchResult
    from hepsl.pipeline.records.prune import Pruning
    from hepsl.pipeline.release import Release
    from hepsl.validation.grid_result import GridResult
    from hepsl.validation.result import Validation

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


def _public(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    @wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        with one_blas_thread(), tracking_inputs():
            return function(*arguments, **keywords)

    return call


def _model(source: Source, options: Mapping[str, Any], *others: type[Options]) -> Likelihood:
    known = ReadOptions.names() + [name for kind in others for name in kind.names()]
    for name in options:
        if name not in known:
            raise InputError(f"unknown option '{name}'; {suggestion(name, known)}")
    return load_model(source, {name: value for name, value in options.items() if name in ReadOptions.names()})


def _tested_model(source: Source, options: Mapping[str, Any]) -> Likelihood:
    from hepsl.pipeline.inference.new_signal import with_new_signal

    return with_new_signal(source, options) or _model(source, options, MethodOptions)


@_public
def load(source: Source, **options: Any) -> Likelihood:
    """The model in a source, of whatever kind. `model.notes` lists what was assumed or repaired."""
    return _model(source, options)


@_public
def inspect(source: Source, **options: Any) -> "Displayed":
    """Channels with their roles, samples, parameters and patches."""
    from hepsl.pipeline import inspection

    return inspection.inspect(_model(source, options))


@_public
def fit(source: Source, **options: Any) -> FitResult:
    """The best fit, with an interval for each parameter of interest."""
    return fits.fit(_model(source, options))


@_public
def scan(source: Source, mu: Sequence[float], **options: Any) -> ScanResult:
    """t at each value of the first parameter of interest."""
    return fits.scan(_model(source, options), mu)


@_public
def scan_plane(
    source: Source, mu: Sequence[float], nu: Sequence[float], versus: str | None = None, **options: Any
) -> "PlaneResult":
    """t over two parameters of interest, with the 68% and 95% contours."""
    return fits.scan_plane(_model(source, options), mu, nu, versus)


@_public
def impacts(source: Source, **options: Any) -> "ImpactResult":
    """The nuisance parameters by their impact, with their pulls."""
    return fits.impacts(_model(source, options))


@_public
def cls(source: Source, mu: float = 1.0, **options: Any) -> ClsResult:
    """Observed and expected CLs at one signal strength."""
    return inference.cls(_tested_model(source, options), float(mu), MethodOptions.among(options))


@_public
def limit(source: Source, cl: float = 0.95, **options: Any) -> LimitResult:
    """The observed upper limit, and the five expected ones."""
    return inference.limit(_tested_model(source, options), cl, MethodOptions.among(options))


@_public
def cls_batch(
    source: Source,
    signals: Any,
    mu: float = 1.0,
    *,
    signal_uncertainty: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> "ClsBatchResult":
    """Asymptotic CLs for each of many signals, as `cls` gives it for one.

    Args:
        source: A full model, an SLLS or an SL. Any signal of its own is replaced.
        signals: The yields at μ = 1. An (N, bins) array in the order of `model.bins`; or a table with a row for
            each point and a column for each bin: a CSV file, a data frame, a dict of columns or a list of dicts.
        mu: The signal strength to test.
        signal_uncertainty: The relative uncertainty of each whole signal, like 0.1.
        workers: The number of local processes. Results do not depend on it.
        scheduler: The address of a dask.distributed scheduler to run on.
        options: How the source is read, as for `load`.

    Returns:
        `.observed` (N), `.expected` (N, 5), the −ln L values, and each point's `.status`. A point that fails
        has NaN and a `.message`, and spoils no other.
    """
    from hepsl.pipeline.inference import batch

    given = {"signal_uncertainty": signal_uncertainty, "workers": workers, "scheduler": scheduler}
    return batch.cls_batch(batch.job_of(source, {**options, **given}), signals, float(mu))


@_public
def limit_batch(
    source: Source,
    signals: Any,
    cl: float = 0.95,
    *,
    signal_uncertainty: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> "LimitBatchResult":
    """Asymptotic upper limits for each of many signals, as `limit` gives them for one.

    Args:
        source: A full model, an SLLS or an SL. Any signal of its own is replaced.
        signals: The yields at μ = 1. An (N, bins) array in the order of `model.bins`; or a table with a row for
            each point and a column for each bin: a CSV file, a data frame, a dict of columns or a list of dicts.
        cl: The confidence level.
        signal_uncertainty: The relative uncertainty of each whole signal, like 0.1.
        workers: The number of local processes. Results do not depend on it.
        scheduler: The address of a dask.distributed scheduler to run on.
        options: How the source is read, as for `load`.

    Returns:
        `.observed` (N), `.expected` (N, 5), the −ln L values, and each point's `.status`. A point that fails
        has NaN and a `.message`, and spoils no other.
    """
    from hepsl.pipeline.inference import batch

    given = {"signal_uncertainty": signal_uncertainty, "workers": workers, "scheduler": scheduler}
    return batch.limit_batch(batch.job_of(source, {**options, **given}), signals, float(cl))


@_public
def significance(source: Source, **options: Any) -> SignificanceResult:
    """The p-value of the background-only hypothesis, and what a signal is expected to give."""
    return inference.significance(_model(source, options, MethodOptions), MethodOptions.among(options))


@_public
def compare(first: Source, second: Source, **options: Any) -> "Displayed":
    """Tests two signal hypotheses on the same data against each other."""
    models = (_model(source, options, SamplingOptions) for source in (first, second))
    return inference.compare(next(models), next(models), SamplingOptions.among(options))


@_public
def convert(source: Source, to: str, **options: Any) -> Likelihood:
    """The "sl" or "slls" record of a source. `save` writes it."""
    from hepsl.pipeline.analysis import Analysis

    if to not in FORMS:
        raise InputError(f"convert makes 'sl' or 'slls', not '{to}'; export writes the other formats")
    return Analysis(Job.of(source, options)).converted(to)


@_public
def save(record: Likelihood, path: str | Path) -> None:
    """Write an SL or SLLS record, as JSON or YAML by the name's ending."""
    from hepsl.pipeline import convert as converting

    converting.save(record, path)


@_public
def export(source: Source, to: str, output: str | Path, **options: Any) -> "Displayed":
    """Write for "pyhf", "fastprof", "hs3" or "hepdata". The result says what the export loses."""
    from hepsl.pipeline import convert as converting

    return converting.convert(Job.of(source, {**options, "to": to}), output)


@_public
def validate(full: Source, simplified: Source, **options: Any) -> "Validation":
    """A record against its full model, which the options describe. See `.passed`."""
    from hepsl.pipeline import validate as validating

    return validating.validate(Job.of(full, options), simplified)


@_public
def release(source: Source, output: str | Path, **options: Any) -> "Release":
    """Convert, validate, and write the records, the submission and the report to a folder. See `.passed`."""
    from hepsl.pipeline import release as releasing

    return releasing.release(Job.of(source, options), output)


@_public
def combine(records: Sequence[Source], **options: Any) -> Likelihood:
    """SLLS records, or SL records, as one."""
    from hepsl.pipeline.records import combine as combining

    return combining.combine(records, CombineOptions.of(options))


@_public
def prune(source: Source, **options: Any) -> "Pruning":
    """A smaller `.record`, with its `.validation`."""
    from hepsl.pipeline.records import prune as pruning

    others = {name: value for name, value in options.items() if name not in PruneOptions.names()}
    return pruning.prune(Job.of(source, others), PruneOptions.among(options))


@_public
def grid(source: Source, output: str | Path, **options: Any) -> "GridResult":
    """CLs and limits for every patch of `patchset`, written to a folder from which a run resumes."""
    from hepsl.pipeline import grid as gridding

    return gridding.grid(Job.of(source, options), output)


@_public
def check(path: str | Path, **options: Any) -> "Displayed":
    """The findings on a HEPData submission, a table or a record. See `.passed`."""
    from hepsl.pipeline import check as checking

    return checking.check(path, ReadOptions.of(options))
