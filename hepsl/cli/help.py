"""Help in two lengths: `--help` has the flags that most people need, and `--help-all` has all, by subject."""

from collections.abc import Iterable
from typing import Any

import click

from hepsl.options import Options
from hepsl.pipeline.options import RECIPE_OPTIONS

COMMON = (
    "to",
    "patchset",
    "patch",
    "signal",
    "member",
    "control_region",
    "blind",
    "forms",
    "require",
    "accuracy",
    "add_to",
)
"""The recipe's options that `--help` shows, in its order. A command's own flags are always shown."""
_FOR_FITS = {
    "fit": ("prediction", "linear", "poi"),
    "profile": ("prediction", "linear", "poi"),
    "impacts": ("partition",),
}
"""Those that it shows too, by command."""
_MANY_FLAGS = 20


class DeclaredFlag(click.Option):
    """A flag made from an option, which the class `owner` declares."""

    def __init__(self, *arguments: Any, owner: type[Options], **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self.owner = owner

    @property
    def is_folded(self) -> bool:
        return self.name not in COMMON and any(issubclass(kind, self.owner) for kind in RECIPE_OPTIONS)


class FoldedCommand(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        shown: list[click.Parameter] = []
        subjects: dict[str, list[click.Parameter]] = {}
        own = _FOR_FITS.get(self.name or "", ())
        for param in self.get_params(ctx):
            if isinstance(param, DeclaredFlag) and param.is_folded and param.name not in own:
                subjects.setdefault(param.owner.subject(), []).append(param)
            else:
                shown.append(param)
        _section("Options", sorted(shown, key=_rank), ctx, formatter)
        if ctx.meta.get("help_all"):
            for subject, params in subjects.items():
                _section(subject, params, ctx, formatter)
        else:
            formatter.write_paragraph()
            count = sum(map(len, subjects.values()))
            formatter.write_text(f"--help-all lists {count} more, on: {'; '.join(subjects)}.")


def with_help_all(command: click.Command) -> click.Command:
    """Every command takes `--help-all`; only one with many flags keeps some for it."""
    folds = len(command.params) > _MANY_FLAGS and any(
        isinstance(param, DeclaredFlag) and param.is_folded for param in command.params
    )
    flag = click.Option(
        ["--help-all"],
        is_flag=True,
        is_eager=True,
        expose_value=False,
        hidden=not folds,
        callback=_show_all,
        help="Show every flag, by subject.",
    )
    command.params.append(flag)
    if not folds:
        return command
    kept = ("context_settings", "callback", "params", "help", "short_help", "epilog")
    return FoldedCommand(command.name, **{name: getattr(command, name) for name in kept})


def _show_all(ctx: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted and not ctx.resilient_parsing:
        ctx.meta["help_all"] = True
        click.echo(ctx.get_help(), color=ctx.color)
        ctx.exit()


def _rank(param: click.Parameter) -> int:
    """The command's own flags, then the common ones, and last those about what is printed."""
    if {"--json", "--help", "--help-all"} & set(param.opts):
        return len(COMMON)
    return COMMON.index(param.name) if param.name in COMMON else -1


def _section(
    title: str, params: Iterable[click.Parameter], ctx: click.Context, formatter: click.HelpFormatter
) -> None:
    with formatter.section(title):
        formatter.write_dl(
            [
                record
                for param in params
                if isinstance(param, click.Option) and (record := param.get_help_record(ctx))
            ]
        )
