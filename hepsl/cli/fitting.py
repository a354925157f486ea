"""fit, scan and impacts."""

from typing import Any

import click

from hepsl.cli.common import emit, load, model_flags
from hepsl.pipeline.options import scan_values

_VALUES = "LIST|START:STOP:COUNT"
_plot_flag = click.option("--plot", metavar="FILE", help="Draw the result: .png, .svg or .pdf.")


def _emit_and_plot(result: Any, plot: str | None, as_json: bool) -> None:
    if plot is not None:
        from hepsl.plots.files import write_plot

        write_plot(result, plot)
    emit(result, as_json)


@click.command()
@model_flags
def fit(sources: tuple[str, ...], as_json: bool, **values: Any) -> None:
    """Best fit, with intervals and covariance of the parameters of interest."""
    from hepsl.pipeline.inference import fits

    emit(fits.fit(load(sources, values)), as_json)


@click.command()
@click.option("--mu", required=True, metavar=_VALUES, help="Values of the parameter of interest.")
@click.option("--nu", metavar=_VALUES, help="Values of a second one, for a plane with contours.")
@click.option("--versus", metavar="NAME", help="The second one, if not the model's second.")
@_plot_flag
@model_flags
def scan(
    sources: tuple[str, ...],
    as_json: bool,
    mu: str,
    nu: str | None,
    versus: str | None,
    plot: str | None,
    **values: Any,
) -> None:
    """The profile likelihood ratio t along one parameter of interest, or over two."""
    from hepsl.pipeline.inference import fits

    if nu is None:
        if versus is not None:
            raise click.UsageError("--versus needs its values in --nu")
        points = scan_values(mu, "--mu")
        _emit_and_plot(fits.scan(load(sources, values), points), plot, as_json)
        return
    rows, columns = scan_values(mu, "--mu"), scan_values(nu, "--nu")
    _emit_and_plot(fits.scan_plane(load(sources, values), rows, columns, versus), plot, as_json)


@click.command()
@_plot_flag
@model_flags
def impacts(sources: tuple[str, ...], as_json: bool, plot: str | None, **values: Any) -> None:
    """Rank the nuisance parameters by impact, with their pulls."""
    from hepsl.pipeline.inference import fits

    _emit_and_plot(fits.impacts(load(sources, values)), plot, as_json)


COMMANDS = [fit, scan, impacts]
