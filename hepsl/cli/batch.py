"""cls-batch and limit-batch."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hepsl.cli.common import Command, emit, flags, given, json_flag, sources_argument, tell
from hepsl.errors import InputError
from hepsl.parallel import ParallelOptions
from hepsl.readers.options import ReadOptions

if TYPE_CHECKING:
    from hepsl.inference.signals.results import BatchResult
    from hepsl.pipeline.job import Job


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
    own_signal = ("signal", "signal_uncertainty", "term", "reparametrise", "poi", "poi_range", "inject")
    reading = flags(ParallelOptions, ReadOptions, without=own_signal)
    return sources_argument(signals(output(uncertainty(json_flag(reading(command))))))


@click.command("cls-batch")
@click.option("--mu", type=float, default=1.0, show_default=True, help="The signal strength to test.")
@_batch_flags
def cls_batch(mu: float, signals: str, **values: Any) -> None:
    """Observed and expected CLs for each of many signals, CSV in and out."""
    from hepsl.pipeline.inference import batch

    _run(lambda job: batch.cls_batch(job, signals, mu), signals, **values)


@click.command("limit-batch")
@click.option("--cl", type=float, default=0.95, show_default=True, help="The confidence level.")
@_batch_flags
def limit_batch(cl: float, signals: str, **values: Any) -> None:
    """Observed and expected upper limits for each of many signals, CSV in and out."""
    from hepsl.pipeline.inference import batch

    _run(lambda job: batch.limit_batch(job, signals, cl), signals, **values)


def _run(
    compute: Callable[["Job"], "BatchResult"],
    signals: str,
    sources: tuple[str, ...],
    output: str | None,
    as_json: bool,
    **values: Mapping[str, Any],
) -> None:
    from hepsl.formats.atomic import require_no_inputs, write_file
    from hepsl.formats.files import lines_of
    from hepsl.pipeline.inference import batch
    from hepsl.writers.signal_points import points_csv

    job = batch.job_of(sources, given(values))
    if output is not None:
        # Before the work, which may be long. Opening the signals makes them an input.
        next(lines_of(signals), None)
        if Path(output).is_dir():
            raise InputError(f"{output} is a folder; give the name of a file to write")
        require_no_inputs([Path(output)])
    result = compute(job)
    tell(result.notes)
    if output is not None:
        write_file(output, points_csv(result))
    if as_json:
        emit(result, as_json)
    elif output is None:
        click.echo(points_csv(result), nl=False)
    else:
        click.echo(result)


COMMANDS = [cls_batch, limit_batch]
