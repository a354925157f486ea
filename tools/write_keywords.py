"""Writes hepsl/api/keywords.py from the option classes. A test keeps the two in step."""

import re
import textwrap
from collections.abc import Iterable
from pathlib import Path

import hepsl
from hepsl.api.signatures import Keyword
from hepsl.options import Options

TARGET = Path(__file__).resolve().parents[1] / "hepsl" / "api" / "keywords.py"
_WIDTH = 110
_HEAD = '''"""The keywords of each function, for editors and mypy.

Written by `python tools/write_keywords.py` from the option classes; change those, and run it again.
"""

# fmt: off
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict

from hepsl.api.arguments import FilePath, PatchLike, PatchSetLike, SignalLike
'''


def keywords_module() -> str:
    """A class for each function's `**options`, built on one for each class of options that it takes whole."""
    wanted: dict[str, dict[str, Keyword]] = {}
    for name in hepsl.__all__:
        function = getattr(hepsl, name)
        if keywords := getattr(function, "keywords", None):
            (title,) = re.findall(r"keywords\.(\w+)", function.__annotations__["options"])
            if wanted.setdefault(title, keywords) != keywords:
                raise ValueError(f"{name} takes other options than the other users of {title}")
    owners = {keyword.owner for keywords in wanted.values() for keyword in keywords.values()}
    groups = {_title(owner, wanted): {one.name: one for one in Keyword.all_of(owner)} for owner in owners}
    classes = {
        title: group
        for title, group in groups.items()
        if any(group.keys() <= keywords.keys() for keywords in wanted.values())
    } | wanted
    written: dict[str, set[str]] = {}
    texts, used = {}, set(wanted)
    for title in sorted(classes, key=lambda title: (len(classes[title]), title)):
        left, bases = dict(classes[title]), []
        for base in reversed(written):
            if written[base] <= left.keys():
                bases.append(base)
                left = {name: one for name, one in left.items() if name not in written[base]}
        texts[title] = _class(title, bases, left.values())
        used.update(bases)
        written[title] = set(classes[title])
    return "\n\n".join([_HEAD, *(text for title, text in texts.items() if title in used)])


def _title(owner: type[Options], wanted: dict[str, dict[str, Keyword]]) -> str:
    """That of a function which takes just these options, or else a private one."""
    same = (title for title, keywords in wanted.items() if keywords.keys() == set(owner.names()))
    return next(same, "_" + owner.__name__.replace("Options", "Group"))


def _class(title: str, bases: list[str], keywords: Iterable[Keyword]) -> str:
    inherited = f"{', '.join(bases) or 'TypedDict'}, total=False"
    lines = [f"class {title}({inherited}):"]
    if len(lines[0]) > _WIDTH:
        lines = [f"class {title}(", *_wrapped(inherited, 4), "):"]
    head = len(lines)
    for one in keywords:
        line = f"    {one.name}: {one.annotation}"
        lines += (
            [line] if len(line) <= _WIDTH else [f"    {one.name}: (", *_wrapped(one.annotation, 8), "    )"]
        )
        lines += _wrapped(f'"""{one.help}"""', 4)
    return "\n".join(lines if len(lines) > head else [*lines, "    pass"]) + "\n"


def _wrapped(text: str, indent: int) -> list[str]:
    margin = " " * indent
    return textwrap.wrap(
        text, _WIDTH, initial_indent=margin, subsequent_indent=margin, break_on_hyphens=False
    )


if __name__ == "__main__":
    TARGET.write_text(keywords_module(), encoding="utf-8")
