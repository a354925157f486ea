"""Options for reading tables."""

from dataclasses import dataclass
from typing import Any

from hepsl.option_values import Assignment, Named
from hepsl.options import Options, option

NONE = "none"
"""In place of a table: the role stays empty, and is not inferred."""
_TABLES = ("hepdata",)


def _role(help: str) -> Any:
    return option((), help, metavar="TABLE[:COLUMN]", formats=_TABLES, path=True)


@dataclass(frozen=True)
class TableOptions(Options):
    SUBJECT = "Tables"

    table: tuple[str, ...] = _role("The tables to read, of a source that has many.")
    observed: tuple[str, ...] = _role("Observed counts, or measured values.")
    background: tuple[str, ...] = _role("The expected background, m1.")
    covariance: tuple[str, ...] = _role("A covariance or correlation matrix, or 'none'.")
    third_moment: tuple[str, ...] = _role("Third moments, m3, or 'none'.")
    breakdown: tuple[str, ...] = _role("A table of the values' errors by source, or 'none'.")
    matrix_kind: str | None = option(
        None,
        "What the matrix is, if its diagonal misleads.",
        choices=("covariance", "correlation"),
        formats=_TABLES,
    )
    matrix_covers: tuple[str, ...] = option(
        (),
        "The errors that the matrix stands for; once for each matrix.",
        metavar="all|stat|sys|none|LABEL[+LABEL]",
        formats=_TABLES,
    )
    matrix_scale: str | None = option(
        None,
        "What brings a covariance to the square of the values' units: a factor, the values, or the bins' widths.",
        metavar="FACTOR|relative|widths",
        formats=_TABLES,
    )
    statistics: str | None = option(
        None,
        "Whether the data are counts or measured values.",
        choices=("poisson", "gaussian"),
        formats=_TABLES,
    )
    post_fit: bool = option(
        False,
        "The tabulated background was fitted to these very data; undo that fit. "
        "In `yields`, for any other source: add the yields after a fit.",
    )
    no_post_fit: bool = option(False, "The background was not fitted to these data, whatever it is called.")
    skip_bin: tuple[str, ...] = option(
        (), "Leave out these rows of the tables. Globs work.", metavar="NAME", formats=_TABLES
    )
    error_label: tuple[Assignment[str], ...] = option(
        (),
        "Treat an error as correlated, uncorrelated, statistical, ignored, m3, nuisance or group:NAME. Globs work.",
        syntax=Named("LABEL=TREATMENT"),
    )
    error_unit: str | None = option(
        None, "What errors without a % sign are.", choices=("absolute", "percent", "fraction")
    )
    error_sides: str | None = option(
        None,
        "What a pair of errors that is never negative is: +a −b, two shifts upwards, or varied values.",
        choices=("sizes", "shifts", "values"),
    )
    symmetrise_errors: bool = option(
        False, "Take measured values for a plain Gaussian, with the mean of each error's two sides."
    )
    yield_unit: str | None = option(
        None,
        "Whether yields are the events in each bin, or per unit of its width.",
        choices=("events", "per-width"),
    )
    match_by_position: bool = option(False, "Pair rows in order, where their labels do not match.")
    decimal: str | None = option(
        None, "The decimal mark of CSV files, where 1,234 could be either.", choices=("point", "comma")
    )

    def names_tables(self) -> bool:
        """Whether the user has picked tables, as opposed to leaving the choice to the reader."""
        roles = (
            self.table
            + self.observed
            + self.background
            + self.covariance
            + self.third_moment
            + self.breakdown
        )
        return bool(roles)
