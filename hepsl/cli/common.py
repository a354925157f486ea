"""What the commands share: flags made from option classes, the call of the API, and printing."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import fields
from typing import Any, TypeVar

import click
from click.core import ParameterSource

import hepsl
from hepsl.cli.help import DeclaredFlag
from hepsl.diagnostics import Diagnostic
from hepsl.diagnostics.options import StrictOptions
from hepsl.display import Displayed, show
from hepsl.errors import StrictError
from hepsl.options import Options, declaration, flag
from hepsl.readers.options import ReadOptions

Command = TypeVar("Command", bound=Callable[..., Any])

json_flag = click.option("--json", "as_json", is_flag=True, help="Print one JSON object on stdout.")
sources_argument = click.argument("sources", metavar="SOURCE...", nargs=-1, required=True)


class _BareFlag(DeclaredFlag):
    """Its value may be left out. So in `--blind card.txt`, a source that is given nowhere else is none of its."""

    def handle_parse_result(self, ctx: click.Context, opts: Any, args: list[str]) -> tuple[Any, list[str]]:
        words = opts.get(self.name)
        arguments = [param for param in ctx.command.params if isinstance(param, click.Argument)]
        if isinstance(words, list) and arguments and arguments[0].nargs == -1:
            named = [at for at, word in enumerate(words) if isinstance(word, str)]
            sources = opts.get(arguments[0].name)
            if named and not (isinstance(sources, tuple | list) and sources):
                opts[arguments[0].name], words[named[-1]] = (words[named[-1]],), self.flag_value
        return super().handle_parse_result(ctx, opts, args)


def flags(*classes: type[Options], without: Collection[str] = ()) -> Callable[[Command], Command]:
    """One flag for each option of these classes. The command receives them as keyword arguments."""
    items = {
        item.name: (item, options.owner(item.name))
        for options in classes
        for item in _own_first(options)
        if item.name not in without
    }

    def decorate(command: Command) -> Command:
        for name, (item, owner) in reversed(items.items()):
            declared = declaration(item)
            shown = ",".join(item.default) if isinstance(item.default, tuple) else item.default
            settings: dict[str, Any] = {"is_flag": True}
            if declared.plain.kind is not bool:
                choices = "|".join(declared.plain.choices) or None
                settings = {
                    "type": declared.plain.kind,
                    "multiple": declared.many,
                    "metavar": declared.metavar or choices,
                }
            if declared.bare is not None:
                settings |= {"is_flag": False, "flag_value": declared.bare}
            kind = DeclaredFlag if declared.bare is None else _BareFlag
            default = "" if shown is None or shown is False or shown == "" else f"  [default: {shown}]"
            command = click.option(
                flag(name), name, cls=kind, owner=owner, help=declared.help + default, **settings
            )(command)
        return command

    return decorate


def result_flags(command: Command) -> Command:
    """`--json`, `--strict` and `--allow`."""
    return json_flag(flags(StrictOptions)(command))


def model_flags(command: Command) -> Command:
    """SOURCE..., the `result_flags`, and every flag that says how the source is read."""
    return sources_argument(result_flags(flags(ReadOptions)(command)))


def given(values: Mapping[str, Any]) -> dict[str, Any]:
    """Without the flags that the user did not type, whose defaults would override a recipe."""
    context = click.get_current_context()
    return {
        name: value
        for name, value in values.items()
        if context.get_parameter_source(name) != ParameterSource.DEFAULT
    }


def run(
    function: str, *arguments: Any, as_json: bool, shown: Callable[[Any], Any] | None = None, **values: Any
) -> None:
    """Calls a function of the Python API with the flags that were typed, and prints its result.

    Args:
        function: Its name. Looking it up imports the numerical code.
        arguments: Its positional arguments.
        as_json: Print the result as JSON.
        shown: From the result to what stands for it: another result, or the text to print without `--json`.
        values: The command's flags, which are the function's keywords.
    """
    try:
        with click.get_current_context().meta["progress"].heartbeat():
            result, failure = getattr(hepsl, function)(*arguments, **given(values)), None
    except StrictError as error:
        result, failure = error.result, error
    tell(result.diagnostics)
    view = result if shown is None else shown(result)
    if not isinstance(view, str):
        emit(view, as_json)
    elif as_json:
        emit(result, as_json)
    else:
        click.echo(view, nl=False)
    if failure is not None:
        raise failure
    # None says that there was nothing to compare with.
    if getattr(result, "passed", None) not in (True, None):
        click.get_current_context().exit(1)


def tell(diagnostics: Iterable[Diagnostic]) -> None:
    """Prints each on stderr, once. A warning shows its code, for --allow."""
    told = click.get_current_context().meta.setdefault("told", set())
    for one in diagnostics:
        if one not in told:
            told.add(one)
            click.echo(show(f"{one.level}: {one.text}" + f" [{one.code}]" * one.is_warning), err=True)


def emit(result: Displayed, as_json: bool) -> None:
    from hepsl.writers.documents import to_json

    # This refuses a number that is not finite, whatever is printed.
    text = to_json(result.to_dict())
    click.echo(text if as_json else f"{result}\n", nl=False)


def as_csv(result: Any) -> str:
    """Of a result with a row for each point."""
    from hepsl.writers.signal_points import points_csv

    return points_csv(result).decode()


def _own_first(options: type[Options]) -> list[Any]:
    return sorted(fields(options), key=lambda item: options.owner(item.name) is not options)
