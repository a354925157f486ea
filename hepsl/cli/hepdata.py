"""fetch, check and upload."""

import os
from typing import Any

import click

from hepsl.cli.common import (
    emit,
    flags,
    given,
    json_flag,
    result_flags,
    run,
)
from hepsl.display import show
from hepsl.errors import InputError
from hepsl.readers.hepdata.options import ClientOptions, UploadOptions
from hepsl.readers.tables.options import TableOptions


@click.command()
@click.argument("identifier")
@click.option(
    "-o", "--output", metavar="DIR|FILE", help="Where to put it.  [default: named after the record]"
)
@click.option("--likelihood", is_flag=True, help="Only the record's HistFactory and HS3 models.")
@result_flags
@flags(ClientOptions)
def fetch(identifier: str, **values: Any) -> None:
    """Download a HEPData record, table or resource.

    IDENTIFIER is ins1234567, a record number, either with a version as in 98765v2, sandbox:NUMBER,
    the DOI of a record, table or resource, or a hepdata.net URL.
    """
    run("fetch", identifier, **values)


@click.command()
@click.argument("path")
@result_flags
@flags(TableOptions, ClientOptions)
def check(path: str, **values: Any) -> None:
    """Check a HEPData submission, a table, a record or a release.

    Runs hepdata-validator and hepsl's schemas, and checks symmetry, positive definiteness, the skewness
    bound, matching bins, errors against the covariance, and rounding. Exit status 1 on an error.
    """
    run("check", path, **values)


@click.command()
@click.argument("path")
@click.option("-y", "--yes", is_flag=True, help="Do not ask before sending.")
@flags(UploadOptions, ClientOptions, without=["cache_dir", "offline"])
@json_flag
@click.pass_context
def upload(context: click.Context, path: str, yes: bool, as_json: bool, **values: Any) -> None:
    """Check a submission, and send it to HEPData's sandbox.

    PATH is a release's folder, or a submission as a folder, an archive or one YAML file. Anyone with its
    link can read a sandbox. The password comes from $HEPSL_HEPDATA_PASSWORD, or else from a prompt.
    Exit status 1 if the check fails, or if HEPData does not show the tables.
    """
    from hepsl.pipeline import upload as job
    from hepsl.readers.hepdata.sandbox import Sandbox

    options, sandbox = UploadOptions.among(given(values)), Sandbox(ClientOptions.among(given(values)))
    package = job.package(path)
    if not package.check.passed:
        emit(package.check, as_json)
        click.echo("nothing was sent: mend these errors first", err=True)
        context.exit(1)
    click.echo(package.check, err=True)
    click.echo(f"{show(path)} goes to the sandbox of {sandbox.base}, as {package}.", err=True)
    click.echo(
        "Anyone with the link can read it, and links can be guessed. Send nothing confidential.", err=True
    )
    email, password = _consent(yes, options.email)
    link = sandbox.send(package.name, package.data, email, password)
    click.echo(f"Sent. It will be at {link}", err=True)
    result = job.outcome(sandbox, link, options.wait)
    emit(result, as_json)
    context.exit(0 if result.state in ("ready", "sent") else 1)


def _consent(yes: bool, email: str | None) -> tuple[str, str]:
    """The account's address and password, once the user has agreed."""
    advice = "without a terminal, give --yes"
    try:
        if not (yes or click.confirm("Send it?", err=True)):
            raise InputError("nothing was sent")
        advice = "give --email, or set HEPSL_HEPDATA_EMAIL"
        email = email or os.environ.get("HEPSL_HEPDATA_EMAIL") or click.prompt("HEPData e-mail", err=True)
        advice = "without a terminal, set HEPSL_HEPDATA_PASSWORD"
        password = os.environ.get("HEPSL_HEPDATA_PASSWORD")
        return email, password or click.prompt("HEPData password", hide_input=True, err=True)
    except click.Abort:
        click.echo(err=True)
        raise InputError(f"nothing was sent, since the question got no answer; {advice}") from None


COMMANDS = [fetch, check, upload]
