"""cls, limit, significance, compare and yields."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import click

from hepsl.cli.common import emit, flags, given, load, model_flags, tell
from hepsl.errors import InputError
from hepsl.inference.options import MethodOptions, SamplingOptions
from hepsl.pipeline.options import scan_values
from hepsl.readers.options import ReadOptions

if TYPE_CHECKING:
    from hepsl.inference.results import Result
    from hepsl.models.likelihood import Likelihood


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
def cls(sources: tuple[str, ...], as_json: bool, mu: str, plot: str | None, **values: Any) -> None:
    """Observed and expected CLs at one signal strength, or a scan over several."""
    from hepsl.pipeline.inference import methods as inference

    points, options = scan_values(mu, "--mu"), MethodOptions.among(given(values))
    if len(points) == 1:
        _finish(lambda: inference.cls(load(sources, values), points[0], options), as_json, plot)
    else:
        _finish(lambda: inference.cls_scan(load(sources, values), points, options), as_json, plot)


@click.command()
@click.option("--cl", type=float, default=0.95, show_default=True, help="The confidence level.")
@flags(MethodOptions, without=["precision"])
@_plot_flag("the CLs curve and the toys")
@model_flags
def limit(sources: tuple[str, ...], as_json: bool, cl: float, plot: str | None, **values: Any) -> None:
    """Observed and expected upper limits on the signal strength."""
    from hepsl.pipeline.inference import methods as inference

    options = MethodOptions.among(given(values))
    _finish(lambda: inference.limit(load(sources, values), cl, options), as_json, plot)


@click.command()
@flags(MethodOptions, without=["expected"])
@click.option("--mu", type=float, help="With --method hybrid, the signal strength to look for.  [default: 1]")
@_plot_flag("the toys' test statistic")
@model_flags
def significance(
    sources: tuple[str, ...], as_json: bool, mu: float | None, plot: str | None, **values: Any
) -> None:
    """The p-value of the background-only hypothesis, and what a signal is expected to give."""
    from hepsl.pipeline.inference import methods as inference

    options = MethodOptions.among(given(values))
    _finish(lambda: inference.significance(load(sources, values), options, mu), as_json, plot)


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
def compare(
    sources: tuple[str, ...],
    as_json: bool,
    against_patch: tuple[str, ...],
    against_signal: str | None,
    mu: float | None,
    plot: str | None,
    **values: Any,
) -> None:
    """Test two signal hypotheses against each other on the same data.

    Give two sources, or one with --against-patch or --against-signal. The p-value is that of the
    hypothesis that fits worse.
    """
    from hepsl.pipeline.inference import methods as inference

    reading = {name: value for name, value in given(values).items() if name in ReadOptions.names()}
    if against_patch or against_signal:
        rival = inference.rival_options(reading, against_patch or None, against_signal)
        sides = [(sources, reading), (sources, rival)]
        names = [one.get("signal") or " + ".join(one.get("patch") or sources) for _, one in sides]
    elif len(sources) == 2:
        sides, names = [((source,), reading) for source in sources], list(sources)
    else:
        raise InputError("compare needs two sources, or else --against-patch or --against-signal")
    options = SamplingOptions.among(given(values))

    def compared() -> "Result":
        first, second = (_loaded(*side) for side in sides)
        return inference.compare(first, second, options, mu, (names[0], names[1]))

    _finish(compared, as_json, plot)


@click.command()
@click.option("--latex", metavar="FILE", help="Write LaTeX tables of the yields and the systematics.")
@click.option("--names", metavar="FILE", help="A dictionary for them: on each line a name, then its LaTeX.")
@click.option("--digits", type=int, help="Digits after the point in them. By default they suit the errors.")
@click.option(
    "--plots", metavar="DIR", help="Draw each bin's distributions of yields, counts and systematics."
)
@click.option("--mu", type=float, default=1.0, show_default=True, help="The signal strength.")
@flags(SamplingOptions, without=["precision"])
@model_flags
def yields(sources: tuple[str, ...], as_json: bool, **values: Any) -> None:
    """Each sample's yield and uncertainties before any fit, with LaTeX tables and plots."""
    from hepsl.pipeline.inference import files as inference_files

    outputs = {name: values[name] for name in ("mu", "latex", "names", "digits", "plots")}
    emit(
        inference_files.yields(load(sources, values), SamplingOptions.among(given(values)), **outputs),
        as_json,
    )


def _loaded(sources: tuple[str, ...], reading: Mapping[str, Any]) -> "Likelihood":
    from hepsl.pipeline.load import load_model

    model = load_model(sources, reading)
    tell(model.notes)
    return model


def _finish(compute: Callable[[], "Result"], as_json: bool, plot: str | None) -> None:
    """The numbers are printed before the plot is drawn, so that a plot that fails loses no toys."""
    if plot is None:
        emit(compute(), as_json)
        return
    from hepsl.plots.files import plot_kind, write_plot

    plot_kind(plot)
    result = compute()
    emit(result, as_json)
    write_plot(result, plot)


COMMANDS = [cls, limit, significance, compare, yields]
