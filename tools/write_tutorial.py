"""Runs the tutorials, and writes their output, figures and notebooks: `python tools/write_tutorial.py [PAGE...]`.

A ```console block's `$` lines are run, and their output goes under them. What a ```python block prints goes in a
```text block after it. The figure that it shows goes in the file of the picture that follows.
"""

import base64
import io
import json
import os
import re
import shlex
import subprocess
import sys
from contextlib import redirect_stdout
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
from click.testing import CliRunner

from hepsl.cli import hepsl as command_line

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
PAGES = sorted(DOCS.glob("tutorial*.md"))
_BLOCK = re.compile(
    r"^```console\n(?P<session>.*?)^```\n"
    r"|^```python\n(?P<code>.*?)^```\n(?:\n```text\n(?P<output>.*?)^```\n)?"
    r"(?:\n!\[(?P<caption>[^\]]*)\]\((?P<picture>[^)]*)\)\n)?",
    re.M | re.S,
)
_PROGRESS = re.compile(r"^([A-Z][\w ]+: \d+(/\d+)?( \(\d+ s\))?|Working \(\d+ s\))\n", re.M)
"""A slow machine prints such lines."""


@dataclass(frozen=True)
class Step:
    """One command or one block of Python."""

    code: str
    is_shell: bool
    output: str = ""
    caption: str = ""
    picture: str = ""
    png: bytes = b""


Part = str | list[Step]
"""Prose, or the steps of one block."""


def parsed(text: str) -> list[Part]:
    parts: list[Part] = []
    end = 0
    for block in _BLOCK.finditer(text):
        parts.append(text[end : block.start()])
        end = block.end()
        if block["session"]:
            pieces = [piece.partition("\n") for piece in re.split(r"^\$ ", block["session"], flags=re.M)[1:]]
            parts.append([Step(command, True, output) for command, _, output in pieces])
        else:
            output, caption, picture = (block[name] or "" for name in ("output", "caption", "picture"))
            png = (DOCS / picture).read_bytes() if (DOCS / picture).is_file() else b""
            parts.append([Step(block["code"], False, output, caption, picture, png)])
    return [*parts, text[end:]]


def executed(parts: list[Part]) -> list[Part]:
    """With what each step gives in the current folder."""
    matplotlib.use("agg")
    names: dict[str, Any] = {}
    return [
        part if isinstance(part, str) else [_shell(s) if s.is_shell else _python(s, names) for s in part]
        for part in parts
    ]


def _shell(step: Step) -> Step:
    """hepsl runs in this process, which saves a second each time. The rest of the line runs in a shell."""
    command, output, status = step.code, "", 0
    if command.startswith("hepsl "):
        first, _, command = command.partition(" | ")
        result = CliRunner().invoke(command_line, shlex.split(first)[1:], catch_exceptions=False)
        output, status = _PROGRESS.sub("", result.output), result.exit_code
    if command and not status:
        done = subprocess.run(command, shell=True, input=output, capture_output=True, encoding="utf-8")
        output, status = done.stdout + done.stderr, done.returncode
    if status:
        raise RuntimeError(f"'{step.code}' ended with status {status}:\n{output}")
    return replace(step, output=output)


def _python(step: Step, names: dict[str, Any]) -> Step:
    png = io.BytesIO()
    with redirect_stdout(io.StringIO()) as printed:
        exec(compile(step.code.replace("plt.show()", ""), "tutorial", "exec"), names)
    if step.picture:
        plt.savefig(png, dpi=110, metadata={"Software": None, "Description": _drawn(plt.gca())})
    plt.close("all")
    return replace(step, output=printed.getvalue(), png=png.getvalue())


def _drawn(axes: Any) -> str:
    """Labels and where each curve lies. The file keeps this, since its pixels depend on matplotlib's version."""
    curves = [line.get_xydata() for line in axes.lines]
    curves += [path.vertices for collection in axes.collections for path in collection.get_paths()]
    sizes = [value for points in curves for f in (np.min, np.mean, np.max) for value in f(points, axis=0)]
    return " ".join(
        [axes.get_title(), axes.get_xlabel(), axes.get_ylabel(), *(f"{size:.2f}" for size in sizes)]
    )


def page(parts: list[Part]) -> str:
    return "".join(part if isinstance(part, str) else _block(part) for part in parts)


def _block(steps: list[Step]) -> str:
    first = steps[0]
    if first.is_shell:
        return "```console\n" + "".join(f"$ {step.code}\n{step.output}" for step in steps) + "```\n"
    output = f"\n```text\n{first.output}```\n" if first.output else ""
    picture = f"\n![{first.caption}]({first.picture})\n" if first.picture else ""
    return f"```python\n{first.code}```\n{output}{picture}"


def notebook(parts: list[Part]) -> str:
    cells: list[dict[str, Any]] = []
    for part in parts:
        if not isinstance(part, str):
            for step in part:
                cells.append(_code_cell(step, 1 + sum("outputs" in cell for cell in cells)))
        elif part.strip():
            prose = re.sub(r"also \[a notebook\]\((.*?)\.ipynb\)", r"made from [\1.md](\1.md)", part.strip())
            cells.append({"cell_type": "markdown", "metadata": {}, "source": prose.splitlines(True)})
    metadata = {
        "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
        "language_info": {"name": "python"},
    }
    document = {"cells": cells, "metadata": metadata, "nbformat": 4, "nbformat_minor": 4}
    return json.dumps(document, indent=1, ensure_ascii=False) + "\n"


def _code_cell(step: Step, count: int) -> dict[str, Any]:
    outputs: list[dict[str, Any]] = []
    if step.output:
        outputs.append({"output_type": "stream", "name": "stdout", "text": step.output.splitlines(True)})
    if step.png:
        data = {"image/png": base64.b64encode(step.png).decode(), "text/plain": step.caption}
        outputs.append({"output_type": "display_data", "metadata": {}, "data": data})
    source = ("!" * step.is_shell + step.code.rstrip()).splitlines(True)
    return {
        "cell_type": "code",
        "execution_count": count,
        "metadata": {},
        "outputs": outputs,
        "source": source,
    }


def steps_of(parts: list[Part]) -> list[Step]:
    return [step for part in parts if not isinstance(part, str) for step in part]


def rewrite(path: Path) -> None:
    with TemporaryDirectory() as folder:
        os.chdir(folder)
        parts = executed(parsed(path.read_text(encoding="utf-8")))
        os.chdir(ROOT)
    for step in steps_of(parts):
        if step.picture:
            (DOCS / step.picture).write_bytes(step.png)
    path.write_text(page(parts), encoding="utf-8")
    path.with_suffix(".ipynb").write_text(notebook(parts), encoding="utf-8")


if __name__ == "__main__":
    for one in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        rewrite(one)
