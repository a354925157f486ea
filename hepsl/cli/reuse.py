"""combine, prune and grid."""

from typing import Any

import click

from hepsl.cli.common import emit, flags, given, json_flag, model_flags, tell
from hepsl.converters.options import ConvertOptions
from hepsl.parallel import ParallelOptions
from hepsl.pipeline.options import CombineOptions, PruneOptions, ReleaseOptions
from hepsl.validation.options import ValidationOptions

_record_output = click.option(
    "-o", "--output", required=True, metavar="FILE", help="The record to write: .json or .yaml."
)


@click.command()
@click.argument("records", metavar="RECORD...", nargs=-1, required=True)
@_record_output
@flags(CombineOptions)
@json_flag
def combine(records: tuple[str, ...], output: str, as_json: bool, **values: Any) -> None:
    """Combine SLLS records, or SL records, into one."""
    from hepsl.pipeline.convert import Conversion, save
    from hepsl.pipeline.records import combine as pipeline

    record = pipeline.combine(records, CombineOptions.of(given(values)))
    save(record, output)
    emit(Conversion(record.kind, (output,), "combination", diagnostics=record.diagnostics), as_json)


@click.command()
@_record_output
@click.option("--plot", metavar="FILE", help="Draw the source's pulls and impacts: .png, .svg or .pdf.")
@flags(PruneOptions, ValidationOptions, without=["engine", "toy_check"])
@model_flags
def prune(sources: tuple[str, ...], output: str, plot: str | None, as_json: bool, **values: Any) -> None:
    """Drop nuisance parameters, merge channels or add up bins, and validate again."""
    from hepsl.pipeline.records.prune import prune_and_write

    result = prune_and_write(sources, given(values), output, plot)
    emit(result, as_json)
    click.get_current_context().exit(0 if result.passed else 1)


@click.command()
@click.option(
    "-o",
    "--output",
    default="grid",
    show_default=True,
    metavar="DIR",
    help="The folder to write to, and to resume from.",
)
@flags(ParallelOptions, ReleaseOptions, ConvertOptions, without=["require", "add_to"])
@model_flags
def grid(sources: tuple[str, ...], output: str, as_json: bool, **values: Any) -> None:
    """Full and simplified CLs and limits for every patch, with exclusion contours."""
    from hepsl.pipeline import grid as pipeline
    from hepsl.pipeline.job import Job

    values = given(values)
    if "patch" in values or "signal" in values:
        raise click.UsageError("a grid takes every patch of --patchset, so --patch and --signal do not apply")
    result = pipeline.grid(Job.of(sources, values), output)
    tell([f"{result.resumed} points were finished already"] if result.resumed else [])
    emit(result, as_json)
    click.get_current_context().exit(1 if result.failed else 0)


COMMANDS = [combine, prune, grid]
