"""fetch and check."""

from typing import Any

import click

from hepsl.cli.common import emit, flags, given, json_flag
from hepsl.readers.hepdata.options import ClientOptions
from hepsl.readers.options import ReadOptions
from hepsl.readers.tables.options import TableOptions


@click.command()
@click.argument("identifier")
@click.option(
    "-o", "--output", metavar="DIR|FILE", help="Where to put it.  [default: named after the record]"
)
@click.option("--likelihood", "likelihood_only", is_flag=True, help="Only the record's HistFactory archives.")
@json_flag
@flags(ClientOptions)
def fetch(identifier: str, output: str | None, likelihood_only: bool, as_json: bool, **values: Any) -> None:
    """Download a HEPData record, table or resource.

    IDENTIFIER is ins1234567, a record number, either with a version as in 98765v2, sandbox:NUMBER,
    the DOI of a record, table or resource, or a hepdata.net URL.
    """
    from hepsl.pipeline import fetch as job

    emit(job.fetch(identifier, output, ReadOptions.among(given(values)), likelihood_only), as_json)


@click.command()
@click.argument("path")
@json_flag
@flags(TableOptions, ClientOptions)
@click.pass_context
def check(context: click.Context, path: str, as_json: bool, **values: Any) -> None:
    """Check a HEPData submission, a table, a record or a release.

    Runs hepdata-validator and hepsl's schemas, and checks symmetry, positive definiteness, the skewness
    bound, matching bins, errors against the covariance, and rounding. Exit status 1 on an error.
    """
    from hepsl.pipeline import check as job

    result = job.check(path, ReadOptions.among(given(values)))
    emit(result, as_json)
    if not result.passed:
        context.exit(1)


COMMANDS = [fetch, check]
