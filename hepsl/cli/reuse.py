"""combine, prune and grid."""

from typing import Any

import click

import hepsl
from hepsl.cli.common import (
    flags,
    model_flags,
    result_flags,
    run,
)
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
@result_flags
def combine(records: tuple[str, ...], **values: Any) -> None:
    """Combine SLLS records, or SL records, into one."""

    def written(record: Any) -> Any:
        return hepsl.Conversion(
            record.kind, (values["output"],), "combination", diagnostics=record.diagnostics
        )

    run("combine", records, shown=written, **values)


@click.command()
@_record_output
@click.option("--plot", metavar="FILE", help="Draw the source's pulls and impacts: .png, .svg or .pdf.")
@flags(PruneOptions, ValidationOptions, without=["engine", "toy_check"])
@model_flags
def prune(sources: tuple[str, ...], **values: Any) -> None:
    """Drop nuisance parameters, merge channels or add up bins, and validate again."""
    run("prune", sources, **values)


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
def grid(sources: tuple[str, ...], **values: Any) -> None:
    """Full and simplified CLs and limits for every patch, with exclusion contours."""
    if values["patch"] or values["signal"]:
        raise click.UsageError("a grid takes every patch of --patchset, so --patch and --signal do not apply")
    run("grid", sources, **values)


COMMANDS = [combine, prune, grid]
