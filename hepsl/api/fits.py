"""Fits, scans and impacts."""

from __future__ import annotations

from typing import Any, overload
from weakref import WeakKeyDictionary

from typing_extensions import Unpack

from hepsl.api import keywords
from hepsl.api.arguments import FilePath, Numbers
from hepsl.api.public import job_of, model_in, plotted, public
from hepsl.converters.options import ConvertOptions
from hepsl.diagnostics import report
from hepsl.errors import InputError
from hepsl.inference.impacts import ImpactResult
from hepsl.inference.joint_profile import JointProfile
from hepsl.inference.options import SamplingOptions
from hepsl.inference.plane import PlaneResult
from hepsl.inference.points import ProfileResult
from hepsl.inference.results import FitResult, ScanResult
from hepsl.models.likelihood import Likelihood
from hepsl.option_values import number_in, scan_values
from hepsl.pipeline.inference import fits
from hepsl.pipeline.inference import points as at_points
from hepsl.pipeline.loading.job import Source
from hepsl.pipeline.loading.load import model_of

_NOT_FOR_IMPACTS = [name for name in ConvertOptions.names() if name != "partition"]
_profiles: WeakKeyDictionary[Likelihood, JointProfile] = WeakKeyDictionary()
"""A sampler calls `profile` with one model again and again, and a model is frozen, so its best fit is kept."""


@public(SamplingOptions, reads=True, without=["precision"], ignoring=[SamplingOptions])
def fit(
    source: Source,
    *,
    cl: float | None = None,
    correlations: bool = False,
    **options: Unpack[keywords.FitKeywords],
) -> FitResult:
    """The best fit, with the intervals of each parameter of interest and the goodness of fit.

    Args:
        source: The model, or where it is, as for `load`.
        cl: The confidence level of the intervals. By default they end at t = 1, which is 68.27%.
        correlations: Whether to give the correlations of all parameters.
        **options: `toys` for the goodness of fit, which is otherwise asymptotic; and how the source is read.

    Returns:
        `.pois`, each with its `.value`, `.interval` and `.intervals`; `.goodness`, `.twice_nll`, `.covariance`
        and all `.parameters`.

    Examples:
        >>> import hepsl
        >>> sl = hepsl.sl_from_arrays([10], [[4]], observed=[16])
        >>> round(hepsl.fit(sl, signal=[4]).pois[0].value, 2)
        1.5
    """
    level = None if cl is None else number_in(cl, "cl")
    return fits.fit(model_in(source, options), level, SamplingOptions.among(options), correlations)


@public(reads=True)
def profile(
    source: Source, points: Any, *, output: FilePath | None = None, **options: Unpack[keywords.ReadKeywords]
) -> ProfileResult:
    """t = −2 ln (L / L at the best fit) and its gradient at many points, with the nuisance parameters profiled.

    Args:
        source: The model, or where it is, as for `load`. One that is loaded already is fitted freely only once.
        points: An (N, POIs) array in the order of `fit`'s `pois`; or a table with a column for each of them:
            a CSV file, a data frame, a dict of columns or a list of dicts.
        output: A CSV file to write the results to.
        **options: How the source is read, as for `load`.

    Returns:
        `.t`, `.twice_nll`, `.gradient` (N, POIs), and each point's `.status`.

    Examples:
        >>> import hepsl
        >>> sl = hepsl.sl_from_arrays([10], [[4]], observed=[16], signal=[4])
        >>> found = hepsl.profile(sl, [[0], [3]])
        >>> found.t.round(2), found.gradient.shape
        (array([2.13, 1.55]), (2, 1))
    """
    if not isinstance(source, Likelihood) or options:
        return at_points.profile(JointProfile(model_in(source, options)), points, output)
    if source not in _profiles:
        _profiles[source] = JointProfile(model_in(source, options))
    return at_points.profile(_profiles[source], points, output)


@overload
def scan(
    source: Source,
    mu: Numbers | str,
    *,
    plot: FilePath | None = None,
    **options: Unpack[keywords.ReadKeywords],
) -> ScanResult: ...


@overload
def scan(
    source: Source,
    mu: Numbers | str,
    *,
    nu: Numbers | str,
    versus: str | None = None,
    plot: FilePath | None = None,
    **options: Unpack[keywords.ReadKeywords],
) -> PlaneResult: ...


@public(reads=True)
def scan(
    source: Source,
    mu: Numbers | str,
    *,
    nu: Numbers | str | None = None,
    versus: str | None = None,
    plot: FilePath | None = None,
    **options: Unpack[keywords.ReadKeywords],
) -> ScanResult | PlaneResult:
    """The profile likelihood ratio t = −2 ln (L / L at the best fit) along the first parameter of interest.

    Args:
        source: The model, or where it is, as for `load`.
        mu: The values of that parameter; or as text, `START:STOP:COUNT`.
        nu: The values of a second parameter. With them, this is `scan_plane`.
        versus: The second parameter, if not the model's second parameter of interest.
        plot: A .png, .svg or .pdf file to draw the result in.
        **options: How the source is read, as for `load`.

    Returns:
        `.mu`, `.t`, and the best fit `.mu_hat`.

    Examples:
        >>> import hepsl
        >>> sl = hepsl.sl_from_arrays([10], [[4]], observed=[16], signal=[4])
        >>> [round(t, 2) for t in hepsl.scan(sl, [0, 1.5, 3]).t]
        [2.13, 0.0, 1.55]
    """
    values = scan_values(mu, "mu")
    if nu is not None:
        second = scan_values(nu, "nu")
        return plotted(lambda: fits.scan_plane(model_in(source, options), values, second, versus), plot)
    if versus is not None:
        raise InputError("--versus needs its values in --nu")
    return plotted(lambda: fits.scan(model_in(source, options), values), plot)


@public(reads=True)
def scan_plane(
    source: Source,
    mu: Numbers | str,
    nu: Numbers | str,
    versus: str | None = None,
    *,
    plot: FilePath | None = None,
    **options: Unpack[keywords.ReadKeywords],
) -> PlaneResult:
    """t over two parameters, with the 68% and 95% contours.

    Args:
        source: The model, or where it is, as for `load`.
        mu: The values of the first parameter of interest; or as text, `START:STOP:COUNT`.
        nu: The values of the second parameter.
        versus: The second parameter, if not the model's second parameter of interest.
        plot: A .png, .svg or .pdf file to draw the result in.
        **options: How the source is read, as for `load`.

    Returns:
        `.t`, with a row for each of `mu`; `.best_fit` and `.contours`.

    Examples:
        >>> import hepsl
        >>> files = hepsl.example("example")
        >>> plane = hepsl.scan_plane("example/recipe.yaml", "0:1:3", "0.98:1.02:3", versus="lumi")
        >>> plane.pois, len(plane.t)
        (('mu_signal', 'lumi'), 3)
    """
    first, second = scan_values(mu, "mu"), scan_values(nu, "nu")
    return plotted(lambda: fits.scan_plane(model_in(source, options), first, second, versus), plot)


@public(ConvertOptions, reads=True, without=_NOT_FOR_IMPACTS, ignoring=[ConvertOptions])
def impacts(
    source: Source, *, plot: FilePath | None = None, **options: Unpack[keywords.ImpactKeywords]
) -> ImpactResult:
    """The nuisance parameters by their impact on the parameter of interest, from the covariance of `fit`.

    Args:
        source: The model, or where it is, as for `load`.
        plot: A .png, .svg or .pdf file to draw the result in.
        **options: `partition` groups the sources of error; and how the source is read, as for `load`.

    Returns:
        `.impacts`, the largest first, each with its `.pull`; the best fit's `.value` and `.error`. For all
        `.pois`, the signed shifts of the `.sources`, the errors of their `.groups`, and the `.statistical` rest.

    Examples:
        >>> import hepsl
        >>> sl = hepsl.sl_from_arrays([10], [[9]], observed=[16], signal=[4])
        >>> round(hepsl.impacts(sl).error, 2)  # √(16 + 9) / 4
        1.25
    """

    def ranked() -> ImpactResult:
        job = job_of(source, options)
        model = model_of(job)
        report(model.diagnostics)
        return fits.impacts(model, job.options(ConvertOptions).partition)

    return plotted(ranked, plot)
