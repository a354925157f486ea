"""fit, profile, scan and impacts."""

from typing import Any

import click

from hepsl.cli.common import as_csv, flags, model_flags, run
from hepsl.converters.options import ConvertOptions
from hepsl.inference.options import SamplingOptions
from hepsl.option_values import scan_values

_VALUES = "LIST|START:STOP:COUNT"
_plot_flag = click.option("--plot", metavar="FILE", help="Draw the result: .png, .svg or .pdf.")


@click.command()
@click.option("--cl", type=float, help="The confidence level of the intervals.  [default: 0.6827, or t = 1]")
@click.option("--correlations", is_flag=True, help="Also give the correlations of all parameters.")
@flags(SamplingOptions, without=["precision"])
@model_flags
def fit(sources: tuple[str, ...], **values: Any) -> None:
    """Best fit, with intervals and covariance of the parameters of interest, and the goodness of fit."""
    run("fit", sources, **values)


@click.command()
@click.option(
    "--points", required=True, metavar="FILE", help="A CSV file: a row for each point, a column for each POI."
)
@click.option("-o", "--output", metavar="FILE", help="Write the CSV here, and not to stdout.")
@model_flags
def profile(sources: tuple[str, ...], points: str, **values: Any) -> None:
    """The profile likelihood ratio t and its gradient at many points, CSV in and out."""
    run("profile", sources, points, shown=None if values["output"] else as_csv, **values)


@click.command()
@click.option("--mu", required=True, metavar=_VALUES, help="Values of the parameter of interest.")
@click.option("--nu", metavar=_VALUES, help="Values of a second one, for a plane with contours.")
@click.option("--versus", metavar="NAME", help="The second one, if not the model's second.")
@_plot_flag
@model_flags
def scan(sources: tuple[str, ...], mu: str, nu: str | None, **values: Any) -> None:
    """The profile likelihood ratio t along one parameter of interest, or over two."""
    second = None if nu is None else scan_values(nu, "--nu")
    run("scan", sources, scan_values(mu, "--mu"), nu=second, **values)


@click.command()
@_plot_flag
@flags(ConvertOptions, without=set(ConvertOptions.names()) - {"partition"})
@model_flags
def impacts(sources: tuple[str, ...], **values: Any) -> None:
    """Rank the nuisance parameters by impact, with their pulls; and split the errors by source."""
    run("impacts", sources, **values)


COMMANDS = [fit, profile, scan, impacts]
