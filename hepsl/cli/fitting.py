"""fit and scan."""

from typing import Any

import click

from hepsl.cli.common import emit, load, model_flags, parse_values


@click.command()
@model_flags
def fit(sources: tuple[str, ...], as_json: bool, **values: Any) -> None:
    """Best fit, with the 68% interval of each parameter of interest."""
    from hepsl.inference import fitting

    emit(fitting.fit(load(sources, values)), as_json)


@click.command()
@click.option(
    "--mu", required=True, metavar="LIST|START:STOP:COUNT", help="Values of the parameter of interest."
)
@model_flags
def scan(sources: tuple[str, ...], as_json: bool, mu: str, **values: Any) -> None:
    """The profile likelihood ratio t at given signal strengths."""
    from hepsl.inference import fitting

    points = parse_values(mu)
    emit(fitting.scan(load(sources, values), points), as_json)


COMMANDS = [fit, scan]
