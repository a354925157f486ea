"""What the commands share: flags made from option classes, loading, and printing."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any, TypeVar

import click
from click.core import ParameterSource

from hepsl.cli.help import DeclaredFlag
from hepsl.display import Displayed, show
from hepsl.messages import WARNING
from hepsl.options import Options, declaration, flag
from hepsl.readers.options import ReadOptions

if TYPE_CHECKING:
    from hepsl.models.likelihood import Likelihood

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


def model_flags(command: Command) -> Command:
    """SOURCE..., `--json`, and every flag that says how the source is read."""
    return sources_argument(json_flag(flags(ReadOptions)(command)))


def given(values: Mapping[str, Any]) -> dict[str, Any]:
    """The flags that the user typed."""
    context = click.get_current_context()
    return {
        name: value
        for name, value in values.items()
        if context.get_parameter_source(name) != ParameterSource.DEFAULT
    }


def load(sources: Sequence[str], values: Mapping[str, Any]) -> "Likelihood":
    """The model that the arguments of `model_flags` name. Its notes go to stderr."""
    from hepsl.pipeline.load import load_model

    model = load_model(
        sources, {name: value for name, value in given(values).items() if name in ReadOptions.names()}
    )
    tell(model.notes)
    return model


def tell(notes: Iterable[str]) -> None:
    told = click.get_current_context().meta.setdefault("told", set())
    for note in notes:
        if note not in told:
            told.add(note)
            click.echo(show(note if note.startswith(WARNING) else f"note: {note}"), err=True)


def emit(result: Displayed, as_json: bool) -> None:
    from hepsl.writers.documents import to_json

    tell(getattr(result, "notes", ()))
    text = to_json(result.to_dict())
    click.echo(text if as_json else f"{result}\n", nl=False)


def _own_first(options: type[Options]) -> list[Any]:
    return sorted(fields(options), key=lambda item: options.owner(item.name) is not options)
