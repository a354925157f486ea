"""CLs and limits for many signals in one call."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from typing_extensions import Unpack

from hepsl.api import keywords
from hepsl.api.arguments import FilePath
from hepsl.api.public import job_of, public
from hepsl.errors import InputError
from hepsl.inference.signals.results import ClsBatchResult, LimitBatchResult
from hepsl.option_values import number_in
from hepsl.options import flag
from hepsl.parallel import ParallelOptions
from hepsl.pipeline.inference import batch
from hepsl.pipeline.loading.job import Job, Source
from hepsl.pipeline.options import NOT_FOR_BATCHES


@public(ParallelOptions, reads=True, without=NOT_FOR_BATCHES)
def cls_batch(
    source: Source,
    signals: Any,
    mu: float = 1.0,
    *,
    output: FilePath | None = None,
    **options: Unpack[keywords.BatchKeywords],
) -> ClsBatchResult:
    """Asymptotic CLs for each of many signals, as `cls` gives it for one.

    Args:
        source: A full model, an SLLS or an SL, as for `load`. Any signal of its own is replaced.
        signals: The yields at μ = 1. An (N, bins) array in the order of `model.bins`; or a table with a row for
            each point and a column for each bin: a CSV file, a data frame, a dict of columns or a list of dicts.
        mu: The signal strength to test.
        output: A CSV file to write the results to.
        **options: `signal_uncertainty` for each signal; `workers` or `scheduler`; and how the source is read.

    Returns:
        `.observed` (N), `.expected` (N, 5), the −ln L values, and each point's `.status`. A point that fails
        has NaN and a `.message`, and spoils no other.

    Examples:
        >>> import hepsl
        >>> sl = hepsl.sl_from_arrays([10, 2], [[4, 0.6], [0.6, 0.5]], observed=[12, 3])
        >>> hepsl.cls_batch(sl, [[8, 5], [0, 9]]).observed.round(3)
        array([0.024, 0.003])
    """
    return batch.cls_batch(_job(source, options), signals, number_in(mu, "mu"), output)


@public(ParallelOptions, reads=True, without=NOT_FOR_BATCHES)
def limit_batch(
    source: Source,
    signals: Any,
    cl: float = 0.95,
    *,
    output: FilePath | None = None,
    **options: Unpack[keywords.BatchKeywords],
) -> LimitBatchResult:
    """Asymptotic upper limits for each of many signals, as `limit` gives them for one.

    Args:
        source: A full model, an SLLS or an SL, as for `load`. Any signal of its own is replaced.
        signals: The yields at μ = 1. An (N, bins) array in the order of `model.bins`; or a table with a row for
            each point and a column for each bin: a CSV file, a data frame, a dict of columns or a list of dicts.
        cl: The confidence level.
        output: A CSV file to write the results to.
        **options: `signal_uncertainty` for each signal; `workers` or `scheduler`; and how the source is read.

    Returns:
        `.observed` (N), `.expected` (N, 5), the −ln L values, and each point's `.status`. A point that fails
        has NaN and a `.message`, and spoils no other.

    Examples:
        >>> import hepsl
        >>> sl = hepsl.sl_from_arrays([10, 2], [[4, 0.6], [0.6, 0.5]], observed=[12, 3])
        >>> hepsl.limit_batch(sl, [[4, 2.5], [8, 5]]).observed.round(2)
        array([1.73, 0.86])
    """
    return batch.limit_batch(_job(source, options), signals, number_in(cl, "cl"), output)


def _job(source: Source, options: Mapping[str, Any]) -> Job:
    for name in NOT_FOR_BATCHES:
        if options.get(name) is not None:
            raise InputError(
                f"{flag(name)} does not apply here: each point brings its own signal, scaled by μ"
            )
    return job_of(source, options)
