"""Results that print themselves, in a terminal and in a notebook."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from html import escape
from typing import Any, TypeVar

from hepsl.diagnostics import Diagnostic, distinct

Self = TypeVar("Self", bound="Displayed")


@dataclass(frozen=True)
class DisplayTable:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]

    def cells(self) -> list[list[str]]:
        return [[show(cell) for cell in row] for row in self.rows]

    def text(self) -> str:
        lines = ([list(self.header)] if any(self.header) else []) + self.cells()
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        body = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
        return "\n".join([self.title, *(f"  {line}" for line in body)])

    def html(self) -> str:
        def row(tag: str, cells: Sequence[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        head = row("th", self.header) if any(self.header) else ""
        body = "".join(row("td", cells) for cells in self.cells())
        return f"<table><caption>{escape(self.title)}</caption>{head}{body}</table>"


def show(value: Any) -> str:
    if value is None:
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.5g}"
    # Names come from files: keep their control characters off the terminal.
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value))


@dataclass(frozen=True)
class Displayed:
    """Subclasses give `tables` for people and `to_dict` for programs."""

    diagnostics: tuple[Diagnostic, ...] = field(default=(), kw_only=True)
    """What was assumed, repaired or approximated, and what puts the result in doubt."""

    @property
    def notes(self) -> Sequence[str]:
        """The texts of `diagnostics`. That of a warning starts with "warning: "."""
        return tuple(map(str, self.diagnostics))

    def with_diagnostics(self: Self, found: Iterable[Diagnostic]) -> Self:
        """A copy with these findings too."""
        return replace(self, diagnostics=distinct(self.diagnostics, found))

    def tables(self) -> list[DisplayTable]:
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        raise NotImplementedError

    def __str__(self) -> str:
        return "\n\n".join(table.text() for table in self.tables())

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return "".join(table.html() for table in self.tables())
