"""release, convert, validate, inspect and example."""

from typing import Any

import click

from hepsl.cli.common import (
    flags,
    model_flags,
    result_flags,
    run,
)
from hepsl.converters.options import ConvertOptions
from hepsl.pipeline.options import ExportOptions, ReleaseOptions
from hepsl.validation.options import ValidationOptions


@click.command()
@click.option("-o", "--output", required=True, metavar="DIR", help="The folder to write to.")
@flags(ReleaseOptions, ValidationOptions, ConvertOptions)
@model_flags
def release(sources: tuple[str, ...], **values: Any) -> None:
    """Convert, validate, and write records, a HEPData submission and a report."""
    run("release", sources, **values)


@click.command()
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="PATH",
    help="A .json or .yaml file; for hepdata, a folder or .zip.",
)
@flags(ExportOptions, ConvertOptions, ReleaseOptions, without=["require", "title"])
@model_flags
def convert(sources: tuple[str, ...], to: str | None, **values: Any) -> None:
    """Write one simplified form, a submission, or an export for another program."""
    run("export", sources, to, **values)


@click.command()
@click.option("--junit", metavar="FILE", help="Write the verdict as JUnit XML too.")
@click.option("--seed", type=int, help="Seed of the toys.")
@flags(ValidationOptions)
@model_flags
@click.argument("simplified")
def validate(sources: tuple[str, ...], simplified: str, **values: Any) -> None:
    """Compare a record, SIMPLIFIED, with the full model, SOURCE. The options describe the full model."""
    run("validate", sources, simplified, **values)


@click.command()
@model_flags
def inspect(sources: tuple[str, ...], **values: Any) -> None:
    """Show channels with their roles, samples, parameters and patch names; or a record's tables."""
    run("inspect", sources, **values)


@click.command()
@click.argument("folder", metavar="DIR")
@click.option(
    "--kind",
    type=click.Choice(["search", "diphoton", "unfolding", "datacard"]),
    default="search",
    help="A binned search, an unbinned peak, a measurement, or a Combine card with ROOT files.",
)
@result_flags
def example(folder: str, **values: Any) -> None:
    """Write the built-in example, with a recipe to release it."""
    run("example", folder, shown=lambda files: "".join(f"{name}\n" for name in files.written), **values)
    click.echo(f"next: hepsl release {folder}/recipe.yaml -o out", err=True)


COMMANDS = [release, convert, validate, inspect, example]
