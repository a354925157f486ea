"""The tables and plots of yields."""

import re
from math import isfinite
from pathlib import Path

from hepsl.diagnostics import note
from hepsl.errors import InputError
from hepsl.formats.atomic import write_file, write_files
from hepsl.formats.files import open_file
from hepsl.inference.fitted_yields import FittedYields, fitted_yields
from hepsl.inference.options import SamplingOptions
from hepsl.inference.sampling.yield_tables import SampleYields, YieldTable
from hepsl.models.likelihood import Likelihood
from hepsl.pipeline.inference.checks import with_findings
from hepsl.progress import track
from hepsl.writers.latex import Names, fitted_latex_tables, latex_tables

_MOST_PLOTTED_BINS = 60
_MOST_PLOTTED_FACTORS = 8
_MOST_DIGITS = 12
_TABULATED = ("hepdata", "combine fit")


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
    dictionary = _checked_names(mu, latex, names, digits)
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


def yields_after_fit(
    model: Likelihood,
    *,
    mu: float | None = None,
    latex: str | Path | None = None,
    names: str | Path | None = None,
    digits: int | None = None,
    plots: str | Path | None = None,
) -> FittedYields:
    """Each sample's yield before and after a fit, which holds the signal strength at `mu` if that is given."""
    dictionary = _checked_names(mu, latex, names, digits)
    if plots is not None:
        raise InputError(
            "--plots draws the yields before any fit",
            advice="ask for it in a call of its own",
            options=["plots"],
        )
    result = with_findings(fitted_yields(model, mu), model)
    if latex is not None:
        write_file(
            latex, fitted_latex_tables(result, Names(model.origin.latex or {}, dictionary), digits).encode()
        )
    return result


def has_given_moments(model: Likelihood) -> bool:
    """Whether its background is as someone has tabulated it, who may have fitted it to the data."""
    source = (model.origin.source or {}).get("format")
    return source in _TABULATED or (model.kind == "sl" and model.origin.method in (None, "as given"))


def _checked_names(
    mu: float | None, latex: str | Path | None, names: str | Path | None, digits: int | None
) -> dict[str, str]:
    """The dictionary of LaTeX names, once the options are checked."""
    if mu is not None and not (isfinite(mu) and mu >= 0):
        raise InputError(f"the signal strength must be 0 or more, not {mu:g}")
    if digits is not None and not 0 <= digits <= _MOST_DIGITS:
        raise InputError(f"--digits takes 0 to {_MOST_DIGITS}, not {digits}")
    if latex is None and (names is not None or digits is not None):
        raise InputError("--names and --digits shape the LaTeX tables; add --latex FILE")
    return {} if names is None else _dictionary(names)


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
