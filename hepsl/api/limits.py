"""CLs, limits, significances and comparisons of hypotheses."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, overload

import numpy as np
from typing_extensions import Unpack

from hepsl.api import keywords
from hepsl.api.arguments import FilePath, Numbers, PatchLike, SignalLike
from hepsl.api.public import model_in, plotted, public
from hepsl.errors import InputError
from hepsl.inference.options import MethodOptions, SamplingOptions
from hepsl.inference.results import ClsResult, LimitResult, SignificanceResult
from hepsl.inference.sampling.results import ClsScan, Comparison
from hepsl.models.likelihood import Likelihood
from hepsl.option_values import number_in, scan_values
from hepsl.pipeline.inference import methods
from hepsl.pipeline.inference.new_signal import with_new_signal
from hepsl.pipeline.loading.job import Source


@overload
def cls(
    source: Source, mu: float = 1.0, *, plot: FilePath | None = None, **options: Unpack[keywords.ClsKeywords]
) -> ClsResult: ...


@overload
def cls(
    source: Source, mu: Numbers, *, plot: FilePath | None = None, **options: Unpack[keywords.ClsKeywords]
) -> ClsScan: ...


@public(MethodOptions, reads=True, without=["precision", "expected"], ignoring=[MethodOptions])
def cls(
    source: Source,
    mu: float | Numbers = 1.0,
    *,
    plot: FilePath | None = None,
    **options: Unpack[keywords.ClsKeywords],
) -> ClsResult | ClsScan:
    """Observed and expected CLs at one signal strength, or at each of several.

    Args:
        source: The model, or where it is, as for `load`.
        mu: The signal strength to test, or a list of them.
        plot: A .png, .svg or .pdf file for the toys' test statistic, or for the curve over several strengths.
        **options: The `method`, with its `toys` and `seed`; and how the source is read, as for `load`.

    Returns:
        `.observed`, and `.expected` from −2σ to +2σ. For a list of strengths, a `ClsScan` with these for each.

    Examples:
        >>> import hepsl
        >>> sl = hepsl.sl_from_arrays([10, 2], [[4, 0.6], [0.6, 0.5]], observed=[12, 3], bins=["SR1", "SR2"])
        >>> round(hepsl.cls(sl, mu=2, signal={"SR1": 4, "SR2": 2.5}).observed, 3)
        0.024
    """
    values, method = scan_values(mu, "mu"), MethodOptions.among(options)
    if len(values) == 1 and np.ndim(mu) == 0:
        return plotted(lambda: methods.cls(_tested(source, options), values[0], method), plot)
    return plotted(lambda: methods.cls_scan(_tested(source, options), values, method), plot)


@public(MethodOptions, reads=True, without=["precision"], ignoring=[MethodOptions])
def limit(
    source: Source,
    cl: float = 0.95,
    *,
    plot: FilePath | None = None,
    **options: Unpack[keywords.LimitKeywords],
) -> LimitResult:
    """The observed upper limit on the signal strength, and the five expected ones.

    Args:
        source: The model, or where it is, as for `load`.
        cl: The confidence level.
        plot: A .png, .svg or .pdf file for the CLs curve and the toys. Not for the asymptotic method.
        **options: The `method`, with its `toys` and `seed`; and how the source is read, as for `load`.

    Returns:
        `.observed`, and `.expected` from −2σ to +2σ. From toys, a `SampledLimit`, with Monte Carlo errors.

    Examples:
        >>> import hepsl
        >>> sl = hepsl.sl_from_arrays([10, 2], [[4, 0.6], [0.6, 0.5]], observed=[12, 3])
        >>> result = hepsl.limit(sl, signal=[4, 2.5])
        >>> round(result.observed, 2), round(result.expected[2], 2)
        (1.73, 1.33)
    """
    level, method = number_in(cl, "cl"), MethodOptions.among(options)
    return plotted(lambda: methods.limit(_tested(source, options), level, method), plot)


@public(MethodOptions, reads=True, without=["expected"], ignoring=[MethodOptions])
def significance(
    source: Source,
    *,
    mu: float | None = None,
    plot: FilePath | None = None,
    **options: Unpack[keywords.SignificanceKeywords],
) -> SignificanceResult:
    """The p-value of the background-only hypothesis, and what a signal is expected to give.

    Args:
        source: The model, or where it is, as for `load`.
        mu: With `method="hybrid"`, the signal strength to look for. By default 1.
        plot: A .png, .svg or .pdf file for the toys' test statistic.
        **options: The `method`, with its `toys` and `seed`; and how the source is read, as for `load`.

    Returns:
        `.p_value` and `.z`: from formulae an `ExpectedSignificance`, and from toys a `SampledSignificance`.

    Examples:
        >>> import hepsl
        >>> sl = hepsl.sl_from_arrays([10], [[4]], observed=[16], signal=[4])
        >>> round(hepsl.significance(sl).z, 2)
        1.46
    """
    strength, method = None if mu is None else number_in(mu, "mu"), MethodOptions.among(options)
    return plotted(lambda: methods.significance(model_in(source, options), method, strength), plot)


@public(SamplingOptions, reads=True)
def compare(
    first: Source,
    second: Source | None = None,
    *,
    against_patch: PatchLike | Sequence[PatchLike] | None = None,
    against_signal: SignalLike | None = None,
    mu: float | None = None,
    names: tuple[str, str] = ("first", "second"),
    plot: FilePath | None = None,
    **options: Unpack[keywords.CompareKeywords],
) -> Comparison:
    """Tests two signal hypotheses on the same data against each other, by toys.

    Args:
        first: The model with the first hypothesis, or where it is, as for `load`.
        second: That with the second. Or else give `against_patch` or `against_signal`.
        against_patch: The second hypothesis, in place of `patch`.
        against_signal: The second hypothesis, in place of `signal`.
        mu: Hold both signal strengths at this value. By default each is fitted.
        names: What the result calls the two hypotheses.
        plot: A .png, .svg or .pdf file for the toys' test statistic.
        **options: `toys`, `precision` and `seed`; and how both sources are read, as for `load`.

    Returns:
        The name of the `.preferred` hypothesis, and the `.p_value` and `.z` of the other one.

    Examples:
        >>> import hepsl
        >>> sl = hepsl.sl_from_arrays([10, 10], [[1, 0], [0, 1]], observed=[19, 10])
        >>> hepsl.compare(sl, signal=[8, 0], against_signal=[0, 8], mu=1, toys=200).preferred
        'first'
    """
    if (second is None) == (against_patch is None and against_signal is None):
        raise InputError("compare needs either a second source, or against_patch or against_signal")
    strength, sampling = None if mu is None else number_in(mu, "mu"), SamplingOptions.among(options)
    rival = (
        (first, methods.rival_options(options, against_patch, against_signal))
        if second is None
        else (second, options)
    )
    return plotted(
        lambda: methods.compare(model_in(first, options), model_in(*rival), sampling, strength, names), plot
    )


def _tested(source: Source, options: Mapping[str, Any]) -> Likelihood:
    return with_new_signal(source, options) or model_in(source, options)
