"""Fits, scans and impacts."""

from __future__ import annotations

from typing import overload

from typing_extensions import Unpack

from hepsl.api import keywords
from hepsl.api.arguments import FilePath, Numbers
from hepsl.api.public import model_in, plotted, public
from hepsl.errors import InputError
from hepsl.inference.impacts import ImpactResult
from hepsl.inference.plane import PlaneResult
from hepsl.inference.results import FitResult, ScanResult
from hepsl.option_values import scan_values
from hepsl.pipeline.inference import fits
from hepsl.pipeline.loading.job import Source


@public(reads=True)
def fit(source: Source, **options: Unpack[keywords.ReadKeywords]) -> FitResult:
    """The best fit, with an interval for each parameter of interest.

    Args:
        source: The model, or where it is, as for `load`.
        **options: How the source is read, as for `load`.

    Returns:
        `.pois`, each with its `.value` and `.interval`; `.twice_nll`, `.covariance` and all `.parameters`.

    Examples:
        >>> import hepsl
        >>> sl = hepsl.sl_from_arrays([10], [[4]], observed=[16])
        >>> round(hepsl.fit(sl, signal=[4]).pois[0].value, 2)
        1.5
    """
    return fits.fit(model_in(source, options))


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


@public(reads=True)
def impacts(
    source: Source, *, plot: FilePath | None = None, **options: Unpack[keywords.ReadKeywords]
) -> ImpactResult:
    """The nuisance parameters by their impact on the parameter of interest, from the covariance of `fit`.

    Args:
        source: The model, or where it is, as for `load`.
        plot: A .png, .svg or .pdf file to draw the result in.
        **options: How the source is read, as for `load`.

    Returns:
        `.impacts`, the largest first, each with its `.pull`; the best fit's `.value` and `.error`.

    Examples:
        >>> import hepsl
        >>> sl = hepsl.sl_from_arrays([10], [[9]], observed=[16], signal=[4])
        >>> round(hepsl.impacts(sl).error, 2)  # √(16 + 9) / 4
        1.25
    """
    return plotted(lambda: fits.impacts(model_in(source, options)), plot)
