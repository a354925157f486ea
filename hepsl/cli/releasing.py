"""release, convert, validate, inspect and example."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from hepsl.cli.common import emit, flags, given, json_flag, load, model_flags
from hepsl.converters.options import ConvertOptions
from hepsl.parallel import available_cores
from hepsl.pipeline.options import ExportOptions, ReleaseOptions
from hepsl.validation.options import ValidationOptions

if TYPE_CHECKING:
    from hepsl.pipeline.job import Job

_MOST_DEFAULT_WORKERS = 4


def _on_several_cores(job: "Job") -> "Job":
    """A command may fork unasked, which a library inside someone's program should not."""
    return replace(job, values={"workers": min(available_cores(), _MOST_DEFAULT_WORKERS), **job.values})


@click.command()
@click.option("-o", "--output", required=True, metavar="DIR", help="The folder to write to.")
@flags(ReleaseOptions, ValidationOptions, ConvertOptions)
@model_flags
def release(sources: tuple[str, ...], as_json: bool, output: str, **values: Any) -> None:
    """Convert, validate, and write records, a HEPData submission and a report."""
    from hepsl.pipeline import release as pipeline
    from hepsl.pipeline.job import Job

    result = pipeline.release(_on_several_cores(Job.of(sources, given(values))), output)
    emit(result, as_json)
    click.get_current_context().exit(0 if result.passed else 1)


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
def convert(sources: tuple[str, ...], as_json: bool, output: str, **values: Any) -> None:
    """Write one simplified form, a submission, or an export for another program."""
    from hepsl.pipeline import convert as pipeline
    from hepsl.pipeline.job import Job

    emit(pipeline.convert(Job.of(sources, given(values)), output), as_json)


@click.command()
@click.option("--junit", metavar="FILE", help="Write the verdict as JUnit XML too.")
@click.option("--seed", type=int, help="Seed of the toys.")
@flags(ValidationOptions)
@model_flags
@click.argument("simplified")
def validate(
    sources: tuple[str, ...], simplified: str, as_json: bool, junit: str | None, **values: Any
) -> None:
    """Compare a record, SIMPLIFIED, with the full model, SOURCE. The options describe the full model."""
    from hepsl.formats.atomic import write_file
    from hepsl.pipeline import validate as pipeline
    from hepsl.pipeline.job import Job
    from hepsl.writers.junit import junit_xml

    result = pipeline.validate(_on_several_cores(Job.of(sources, given(values))), simplified)
    if junit is not None:
        write_file(junit, junit_xml([result]))
    emit(result, as_json)
    click.get_current_context().exit(0 if result.passed else 1)


@click.command()
@model_flags
def inspect(sources: tuple[str, ...], as_json: bool, **values: Any) -> None:
    """Show channels with their roles, samples, parameters and patch names."""
    from hepsl.pipeline import inspection

    emit(inspection.inspect(load(sources, values)), as_json)


@click.command()
@click.argument("folder", metavar="DIR")
@click.option(
    "--kind",
    type=click.Choice(["search", "diphoton"]),
    default="search",
    help="A binned search, or an unbinned peak.",
)
@json_flag
def example(folder: str, kind: str, as_json: bool) -> None:
    """Write the built-in example, with a recipe to release it."""
    import json

    from hepsl.pipeline.example import write_example

    files = write_example(folder, kind)
    click.echo(json.dumps(files.to_dict()) if as_json else "\n".join(files.written))
    click.echo(f"next: hepsl release {folder}/recipe.yaml -o out", err=True)


COMMANDS = [release, convert, validate, inspect, example]
