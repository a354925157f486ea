"""cls, limit, significance, compare and yields."""

from typing import Any

import click

from hepsl.cli.common import (
    flags,
    model_flags,
    run,
)
from hepsl.errors import InputError
from hepsl.inference.options import MethodOptions, SamplingOptions
from hepsl.option_values import scan_values


def _plot_flag(what: str) -> Any:
    return click.option("--plot", metavar="FILE", help=f"Draw {what} into a .png, .pdf or .svg file.")


@click.command()
@click.option(
    "--mu",
    default="1",
    show_default=True,
    metavar="MU|LIST|START:STOP:COUNT",
    help="The signal strengths to test.",
)
@flags(MethodOptions, without=["precision", "expected"])
@_plot_flag("the toys' test statistic, or the curve of a scan,")
@model_flags
def cls(sources: tuple[str, ...], mu: str, **values: Any) -> None:
    """Observed and expected CLs at one signal strength, or a scan over several."""
    points = scan_values(mu, "--mu")
    run("cls", sources, points[0] if len(points) == 1 else points, **values)


@click.command()
@click.option("--cl", type=float, default=0.95, show_default=True, help="The confidence level.")
@flags(MethodOptions, without=["precision"])
@_plot_flag("the CLs curve and the toys")
@model_flags
def limit(sources: tuple[str, ...], **values: Any) -> None:
    """Observed and expected upper limits on the signal strength."""
    run("limit", sources, **values)


@click.command()
@flags(MethodOptions, without=["expected"])
@click.option("--mu", type=float, help="With --method hybrid, the signal strength to look for.  [default: 1]")
@_plot_flag("the toys' test statistic")
@model_flags
def significance(sources: tuple[str, ...], **values: Any) -> None:
    """The p-value of the background-only hypothesis, and what a signal is expected to give."""
    run("significance", sources, **values)


@click.command()
@click.option(
    "--against-patch", multiple=True, metavar="FILE|NAME", help="The second hypothesis, in place of --patch."
)
@click.option(
    "--against-signal", metavar="TABLE[:COLUMN]", help="The second hypothesis, in place of --signal."
)
@click.option("--mu", type=float, help="Hold both signal strengths at this value. By default each is fitted.")
@flags(SamplingOptions)
@_plot_flag("the toys' test statistic")
@model_flags
def compare(sources: tuple[str, ...], **values: Any) -> None:
    """Test two signal hypotheses against each other on the same data.

    Give two sources, or one with --against-patch or --against-signal. The p-value is that of the
    hypothesis that fits worse.
    """
    if values["against_patch"] or values["against_signal"]:
        sides, names = (
            [sources],
            [
                values["signal"] or " + ".join(values["patch"] or sources),
                values["against_signal"] or " + ".join(values["against_patch"]),
            ],
        )
    elif len(sources) == 2:
        sides, names = [sources[:1], sources[1:]], list(sources)
    else:
        raise InputError("compare needs two sources, or else --against-patch or --against-signal")
    run("compare", *sides, names=tuple(names), **values)


@click.command()
@click.option("--latex", metavar="FILE", help="Write LaTeX tables of the yields and the systematics.")
@click.option("--names", metavar="FILE", help="A dictionary for them: on each line a name, then its LaTeX.")
@click.option("--digits", type=int, help="Digits after the point in them. By default they suit the errors.")
@click.option(
    "--plots", metavar="DIR", help="Draw each bin's distributions of yields, counts and systematics."
)
@click.option("--mu", type=float, help="The signal strength.  [default: 1, and floating in a fit]")
@click.option(
    "--fitted", is_flag=True, help="Give the yields before and after a fit, with the bins' covariance."
)
@flags(SamplingOptions, without=["precision"])
@model_flags
def yields(sources: tuple[str, ...], **values: Any) -> None:
    """Each sample's yield and uncertainties, before a fit or after it, with LaTeX tables.

    Both --post-fit and --fitted add the yields after a fit; add --mu 0 for the fit of the background alone.
    For tables, --post-fit says instead that their background was fitted to their data, as in every command.
    """
    run("yields", sources, **values)


COMMANDS = [cls, limit, significance, compare, yields]
