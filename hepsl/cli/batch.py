"""cls-batch and limit-batch."""

from typing import TYPE_CHECKING, Any

import click

from hepsl.cli.common import Command, emit, flags, given, json_flag, sources_argument, tell
from hepsl.parallel import ParallelOptions
from hepsl.pipeline.options import NOT_FOR_BATCHES
from hepsl.readers.options import ReadOptions

if TYPE_CHECKING:
    from hepsl.inference.signals.results import BatchResult


def _batch_flags(command: Command) -> Command:
    signals = click.option(
        "--signals",
        required=True,
        metavar="FILE",
        help="A CSV file: a row for each point, a column for each bin.",
    )
    output = click.option("-o", "--output", metavar="FILE", help="Write the CSV here, and not to stdout.")
    uncertainty = click.option(
        "--signal-uncertainty", type=float, help="A relative uncertainty of each whole signal, like 0.1."
    )
    reading = flags(ParallelOptions, ReadOptions, without=[*NOT_FOR_BATCHES, "signal_uncertainty"])
    return sources_argument(signals(output(uncertainty(json_flag(reading(command))))))


@click.command("cls-batch")
@click.option("--mu", type=float, default=1.0, show_default=True, help="The signal strength to test.")
@_batch_flags
def cls_batch(
    sources: tuple[str, ...], mu: float, signals: str, output: str | None, as_json: bool, **values: Any
) -> None:
    """Observed and expected CLs for each of many signals, CSV in and out."""
    from hepsl.pipeline.inference import batch

    _print(batch.cls_batch(batch.job_of(sources, given(values)), signals, mu, output), output, as_json)


@click.command("limit-batch")
@click.option("--cl", type=float, default=0.95, show_default=True, help="The confidence level.")
@_batch_flags
def limit_batch(
    sources: tuple[str, ...], cl: float, signals: str, output: str | None, as_json: bool, **values: Any
) -> None:
    """Observed and expected upper limits for each of many signals, CSV in and out."""
    from hepsl.pipeline.inference import batch

    _print(batch.limit_batch(batch.job_of(sources, given(values)), signals, cl, output), output, as_json)


def _print(result: "BatchResult", output: str | None, as_json: bool) -> None:
    from hepsl.writers.signal_points import points_csv

    tell(result.notes)
    if as_json:
        emit(result, as_json)
    elif output is None:
        click.echo(points_csv(result), nl=False)
    else:
        click.echo(result)


COMMANDS = [cls_batch, limit_batch]
