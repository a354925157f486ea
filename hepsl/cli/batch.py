"""cls-batch and limit-batch."""

from typing import Any

import click

from hepsl.cli.common import (
    Command,
    as_csv,
    flags,
    result_flags,
    run,
    sources_argument,
)
from hepsl.parallel import ParallelOptions
from hepsl.pipeline.options import NOT_FOR_BATCHES
from hepsl.readers.options import ReadOptions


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
    return sources_argument(signals(output(uncertainty(result_flags(reading(command))))))


@click.command("cls-batch")
@click.option("--mu", type=float, default=1.0, show_default=True, help="The signal strength to test.")
@_batch_flags
def cls_batch(sources: tuple[str, ...], signals: str, **values: Any) -> None:
    """Observed and expected CLs for each of many signals, CSV in and out."""
    run("cls_batch", sources, signals, shown=None if values["output"] else as_csv, **values)


@click.command("limit-batch")
@click.option("--cl", type=float, default=0.95, show_default=True, help="The confidence level.")
@_batch_flags
def limit_batch(sources: tuple[str, ...], signals: str, **values: Any) -> None:
    """Observed and expected upper limits for each of many signals, CSV in and out."""
    run("limit_batch", sources, signals, shown=None if values["output"] else as_csv, **values)


COMMANDS = [cls_batch, limit_batch]
