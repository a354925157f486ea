"""The tables and plots of yields."""

import re
from math import isfinite
from pathlib import Path

from hepsl.diagnostics import note
from hepsl.errors import InputError
from hepsl.formats.atomic import write_file, write_files
from hepsl.formats.files import open_file
from hepsl.inference.options import SamplingOptions
from hepsl.inference.sampling.yield_tables import SampleYields, YieldTable
from hepsl.models.likelihood import Likelihood
from hepsl.pipeline.inference.checks import with_findings
from hepsl.progress import track
from hepsl.writers.latex import Names, latex_tables

_MOST_PLOTTED_BINS = 60
_MOST_PLOTTED_FACTORS = 8
_MOST_DIGITS = 12


def yields(
    model: Likelihood,
    options: SamplingOptions,
    *,
    mu: float = 1.0,
    latex: str | Path | None = None,
    names: str | Path | None = None,
    digits: int | None = None,
    plots: str | Path | None = None,
) -> YieldTable:
    """Each sample's yield and uncertainties. `latex` is a file for tables, and `plots` a folder for pictures."""
    if not (isfinite(mu) and mu >= 0):
        raise InputError(f"the signal strength must be 0 or more, not {mu:g}")
    if digits is not None and not 0 <= digits <= _MOST_DIGITS:
        raise InputError(f"--digits takes 0 to {_MOST_DIGITS}, not {digits}")
    if latex is None and (names is not None or digits is not None):
        raise InputError("--names and --digits shape the LaTeX tables; add --latex FILE")
    dictionary = {} if names is None else _dictionary(names)
    cells = SampleYields(model.binned(), mu, options)
    yield_table = with_findings(cells.yield_table(), model)
    pictures = {} if plots is None else _pictures(cells, yield_table)
    if latex is not None:
        write_file(
            latex,
            latex_tables(yield_table, Names(model.origin.latex or {}, dictionary), digits).encode(),
        )
    if plots is not None:
        write_files(plots, pictures)
    return yield_table


def _dictionary(path: str | Path) -> dict[str, str]:
    """Each line holds a name, and then its LaTeX."""
    file = open_file(path)
    entries: dict[str, str] = {}
    for number, line in enumerate(file.text.split("\n"), start=1):
        words = line.split(None, 1)
        if not words or words[0].startswith("#"):
            continue
        if len(words) < 2:
            raise InputError(f"{file.name}, line {number}: give a name and then its LaTeX")
        if entries.setdefault(words[0], words[1].strip()) != words[1].strip():
            raise InputError(f"{file.name}, line {number}: '{words[0]}' is given twice")
    return entries


def _pictures(cells: SampleYields, yield_table: YieldTable) -> dict[str, bytes]:
    from hepsl.plots.figures import labelled_by_data, rendered, style
    from hepsl.plots.toys import bin_figure

    rows = range(min(len(yield_table.bins), _MOST_PLOTTED_BINS))
    if len(rows) < len(yield_table.bins):
        note(
            "bins_not_plotted",
            f"only the first {len(rows)} of {len(yield_table.bins):,} bins are plotted; --channel picks others",
        )
    pictures = {}
    with style():
        for number, draws in enumerate(
            track(cells.draws(yield_table, rows, _MOST_PLOTTED_FACTORS), "Plotting"), start=1
        ):
            stem = re.sub(r"[^A-Za-z0-9_-]+", "_", draws.yield_table.name).strip("_")[:80]
            pictures[f"{number:02}-{stem}.png"] = rendered(
                labelled_by_data(bin_figure(draws), bool(yield_table.blinded))
            )
    return pictures
