"""serve."""

from typing import Any

import click

from hepsl.cli.common import flags, given
from hepsl.errors import InputError
from hepsl.service.options import ServiceOptions


@click.command()
@flags(ServiceOptions)
def serve(**values: Any) -> None:
    """Run the validation service: an HTTP API under /v1, and a web page."""
    try:
        from hepsl.service import server
    except ImportError as error:
        raise InputError(f"the service needs {error.name}: install hepsl with its 'service' extra") from None
    server.serve(ServiceOptions.of(given(values)))


COMMANDS = [serve]
