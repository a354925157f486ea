"""cls, limit and significance."""

from typing import Any

import click

from hepsl.cli.common import emit, flags, given, load, model_flags
from hepsl.inference.options import MethodOptions


@click.command()
@click.option("--mu", type=float, default=1.0, show_default=True, help="The signal strength to test.")
@flags(MethodOptions)
@model_flags
def cls(sources: tuple[str, ...], as_json: bool, mu: float, **values: Any) -> None:
    """Observed and expected CLs at one signal strength."""
    from hepsl.pipeline import inference

    emit(inference.cls(load(sources, values), mu, MethodOptions.among(given(values))), as_json)


@click.command()
@click.option("--cl", type=float, default=0.95, show_default=True, help="The confidence level.")
@flags(MethodOptions)
@model_flags
def limit(sources: tuple[str, ...], as_json: bool, cl: float, **values: Any) -> None:
    """Observed and expected upper limits on the signal strength."""
    from hepsl.pipeline import inference

    emit(inference.limit(load(sources, values), cl, MethodOptions.among(given(values))), as_json)


@click.command()
@flags(MethodOptions)
@model_flags
def significance(sources: tuple[str, ...], as_json: bool, **values: Any) -> None:
    """The p-value of the background-only hypothesis."""
    from hepsl.pipeline import inference

    emit(inference.significance(load(sources, values), MethodOptions.among(given(values))), as_json)


COMMANDS = [cls, limit, significance]
