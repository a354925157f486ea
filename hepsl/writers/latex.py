"""LaTeX tables of yields and systematic uncertainties: Tables 4 to 7 of arXiv:1502.02610.

They need no package. A name is set as plain text, unless a card or the dictionary gives LaTeX for it.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from math import floor, log10
from typing import TypeVar

from hepsl.diagnostics import note
from hepsl.display import show
from hepsl.inference.fitted_yields import FittedYields
from hepsl.inference.process_cells import FittedBin, ProcessYield
from hepsl.inference.sampling.yield_tables import BinYields, SampleYield, YieldTable

Item = TypeVar("Item")

_MOST_COLUMNS = 5
_MOST_ROWS = 32
_ESCAPES = {
    **{character: "\\" + character for character in "#$%&_{}"},
    **{"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}"},
}
# What reads or writes files, defines or hides commands, or leaves the cell.
_BEYOND_A_NAME = re.compile(
    r"\^\^|\\\\|(?<!\\)[%&#]|\\[A-Za-z@]*(?:input|include|write|read|open|def|command|environment|catcode|csname|"
    r"lua|file|special|scantokens|immediate|makeat|shell|expl|@)|\\(?:begin|end|let|par|cr|loop)(?![A-Za-z])",
    re.IGNORECASE,
)
_NOMINAL_CAPTION = (
    "Observed yields and nominal expected yields. The first uncertainty is statistical. The second adds the "
    "systematic ones in quadrature, without their correlations."
)
_GENERATED_CAPTION = (
    "Observed yields and median expected yields, from {toys:,} pseudo-experiments. The uncertainties hold 68\\% "
    "of them, and combine the statistical and systematic ones with their correlations."
)


def escaped(text: str) -> str:
    return "".join(_ESCAPES.get(character, character) for character in show(text))


class Names:
    """The LaTeX for channels, samples and systematics. `dictionary` may name any of them, and wins."""

    def __init__(self, from_cards: Mapping[str, Mapping[str, str]], dictionary: Mapping[str, str]) -> None:
        self._from_cards, self._dictionary = from_cards, dictionary

    def of(self, name: str, kind: str = "") -> str:
        latex = self._dictionary.get(name) or self._from_cards.get(kind, {}).get(name)
        if latex is None:
            return escaped(name)
        if _is_formatting(latex):
            return "{" + latex + "}" if latex[0] in "[*" else latex
        note(
            "latex_as_text",
            f"the LaTeX for '{name}' is unbalanced or does more than format a name, so it is set as plain text",
        )
        return escaped(latex)

    def of_bin(self, one: BinYields | FittedBin) -> str:
        if one.name in self._dictionary or not one.name.startswith(one.channel):
            return self.of(one.name)
        channel, rest = self.of(one.channel, "channels"), one.name.removeprefix(one.channel)
        return channel + escaped(rest if channel == escaped(one.channel) else rest.replace("_", " "))


def latex_tables(yield_table: YieldTable, names: Names, digits: int | None = None) -> str:
    """`digits` are those after the point. By default they suit each uncertainty."""
    tables = []
    for cell, caption in (
        (_nominal, _NOMINAL_CAPTION),
        (_generated, _GENERATED_CAPTION.format(toys=yield_table.toys)),
    ):
        tables += [
            _yield_table(bins, names, cell, digits, caption, bool(yield_table.blinded))
            for bins in _pieces(yield_table.bins, _MOST_COLUMNS)
        ]
    for one in yield_table.bins:
        tables += _systematics_tables(one, names, 2 if digits is None else digits)
    return _paged(tables)


def fitted_latex_tables(yields: FittedYields, names: Names, digits: int | None = None) -> str:
    """The yields after the fit, and then those before it."""

    def cell(entry: ProcessYield | None, is_fitted: bool) -> str:
        if entry is None:
            return "--"
        value, error = entry.numbers(is_fitted)
        n = _places(value, [error], digits)
        return f"${value:.{n}f}" + rf" \pm {error:.{n}f}" * bool(error) + "$"

    def rows(entries: Sequence[Sequence[ProcessYield]], is_fitted: bool) -> list[list[str]]:
        by_name = [{entry.name: entry for entry in column} for column in entries]
        return [
            [names.of(name, "samples"), *(cell(one.get(name), is_fitted) for one in by_name)]
            for name in dict.fromkeys(name for one in by_name for name in one)
        ]

    tables = []
    for is_fitted, when in ((True, f"after {escaped(str(yields.fit))}"), (False, "before the fit")):
        for bins in _pieces(yields.bins, _MOST_COLUMNS):
            data = (
                "--" if {one.name, one.channel} & set(yields.blinded) else f"${one.observed:.10g}$"
                for one in bins
            )
            sections = [
                rows([one.backgrounds for one in bins], is_fitted),
                [["Total bkg.", *(cell(one.total_background, is_fitted) for one in bins)]],
                [["Data", *data]],
                rows([one.signals for one in bins], is_fitted),
            ]
            caption = f"Yields {when}. The uncertainties include the correlations of all parameters."
            tables.append(_table(["Sample", *map(names.of_bin, bins)], sections, caption))
    return _paged(tables)


def _paged(tables: Sequence[str]) -> str:
    # LaTeX can hold back only so many floats.
    return "\n\\clearpage\n\n".join("\n".join(piece) for piece in _pieces(tables, 10))


def _is_formatting(latex: str) -> bool:
    bare, depth = re.sub(r"\\.", "", latex), 0
    for character in bare:
        depth += (character == "{") - (character == "}")
        if depth < 0:
            return False
    balanced = depth == 0 and bare.count("$") % 2 == 0 and "\\" not in bare
    return balanced and latex.isprintable() and not _BEYOND_A_NAME.search(latex)


def _pieces(items: Sequence[Item], size: int) -> Iterator[Sequence[Item]]:
    return (items[start : start + size] for start in range(0, len(items), size))


def _table(header: Sequence[str], sections: Sequence[Sequence[Sequence[str]]], caption: str) -> str:
    lines = [r"\begin{table}[htbp]", r"\centering", r"\renewcommand{\arraystretch}{1.3}"]
    lines += [r"\begin{tabular}{l" + "c" * (len(header) - 1) + "}", r"\hline"]
    for rows in filter(None, [[header], *sections]):
        lines += [*(" & ".join(row) + r" \\" for row in rows), r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", rf"\caption{{{caption}}}", r"\end{table}", ""])


def _yield_table(
    bins: Sequence[BinYields],
    names: Names,
    cell: Callable[[SampleYield, int | None], str],
    digits: int | None,
    caption: str,
    is_blinded: bool,
) -> str:
    def rows(entries: Sequence[Sequence[SampleYield]]) -> list[list[str]]:
        by_name = [{entry.name: entry for entry in column} for column in entries]
        return [
            [
                names.of(name, "samples"),
                *(cell(one[name], digits) if name in one else "--" for one in by_name),
            ]
            for name in dict.fromkeys(name for one in by_name for name in one)
        ]

    if is_blinded:
        caption = caption.replace("Observed yields", "Asimov data of a blinded analysis,")
    sections = [
        rows([one.backgrounds for one in bins]),
        [["Total bkg.", *(cell(one.total, digits) for one in bins)]],
        [["Asimov data" if is_blinded else "Data", *(f"${one.observed:.10g}$" for one in bins)]],
        rows([one.signals for one in bins]),
    ]
    return _table(["Sample", *map(names.of_bin, bins)], sections, caption)


def _places(value: float, errors: Sequence[float], digits: int | None) -> int:
    """Two digits of the largest uncertainty."""
    size = max(errors) or abs(value) / 10 or 1.0
    return max(1 - floor(log10(float(f"{size:.1e}"))), 0) if digits is None else digits


def _nominal(entry: SampleYield, digits: int | None) -> str:
    n = _places(entry.nominal, [entry.statistical, entry.up, entry.down], digits)
    statistical = rf" \pm {entry.statistical:.{n}f}" if entry.statistical else ""
    systematic = f"^{{+{entry.up:.{n}f}}}_{{-{entry.down:.{n}f}}}" if entry.up or entry.down else ""
    return f"${entry.nominal:.{n}f}{statistical}{systematic}$"


def _generated(entry: SampleYield, digits: int | None) -> str:
    low, median, high = entry.generated
    n = _places(median, [median - low, high - median], digits)
    return f"${median:.{n}f}" + (
        f"^{{+{high - median:.{n}f}}}_{{-{median - low:.{n}f}}}$" if high > low else "$"
    )


def _shift(ends: tuple[float, float] | None, digits: int) -> str:
    if ends is None:
        return "--"
    up, down = (round(100 * end, digits) + 0.0 for end in ends)
    if up == -down != 0:
        return ("$\\pm " if up > 0 else "$\\mp ") + f"{abs(up):.{digits}f}$"
    return f"$^{{{up:+.{digits}f}}}_{{{down:+.{digits}f}}}$"


def _systematics_tables(one: BinYields, names: Names, digits: int) -> list[str]:
    tables = []
    caption = rf"Relative systematic uncertainties (in \%) for channel {names.of_bin(one)}."
    for entries in _pieces([e for e in (*one.backgrounds, *one.signals) if e.systematics], _MOST_COLUMNS + 1):
        header = ["Uncertainty", *(names.of(entry.name, "samples") for entry in entries)]
        rows = [
            [names.of(source), *(_shift(entry.systematics.get(source), digits) for entry in entries)]
            for source in sorted({source for entry in entries for source in entry.systematics})
        ]
        total = [
            "Total",
            *(_shift((e.up / abs(e.nominal), -e.down / abs(e.nominal)), digits) for e in entries),
        ]
        pages = list(_pieces(rows, _MOST_ROWS))
        tables += [_table(header, [page, [total] * (page is pages[-1])], caption) for page in pages]
    return tables
