"""fit, scan and impacts."""

from typing import Any

import click

from hepsl.cli.common import (
    model_flags,
    run,
)
from hepsl.option_values import scan_values

_VALUES = "LIST|START:STOP:COUNT"
_plot_flag = click.option("--plot", metavar="FILE", help="Draw the result: .png, .svg or .pdf.")


@click.command()
@model_flags
def fit(sources: tuple[str, ...], **values: Any) -> None:
    """Best fit, with intervals and covariance of the parameters of interest."""
    run("fit", sources, **values)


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
@model_flags
def impacts(sources: tuple[str, ...], **values: Any) -> None:
    """Rank the nuisance parameters by impact, with their pulls."""
    run("impacts", sources, **values)


COMMANDS = [fit, scan, impacts]
