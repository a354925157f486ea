"""Reads columns as numbers and error sources, in the way that the user asked for."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from hepsl.option_values import Assignment
from hepsl.readers.tables.errors.labels import Overrides
from hepsl.readers.tables.errors.sources import ErrorSource, sources_of
from hepsl.readers.tables.errors.totals import resolve_totals
from hepsl.readers.tables.options import TableOptions
from hepsl.readers.tables.series import Series, series_of
from hepsl.readers.tables.table import Piece


@dataclass(frozen=True)
class ColumnReader:
    skip: tuple[str, ...] = ()
    by_position: bool = False
    error_unit: str | None = None
    error_sides: str | None = None
    error_labels: tuple[Assignment[str], ...] = ()
    matrix_scale: str | None = None

    @classmethod
    def of(cls, options: TableOptions) -> "ColumnReader":
        return cls(
            options.skip_bin,
            options.match_by_position,
            options.error_unit,
            options.error_sides,
            options.error_label,
            options.matrix_scale,
        )

    @cached_property
    def overrides(self) -> Overrides:
        """They remember which labels they have met."""
        return Overrides(self.error_labels)

    def series(self, pieces: Sequence[Piece]) -> Series:
        return series_of(pieces, self.skip, self.error_unit)

    def sources(self, series: Series) -> list[ErrorSource]:
        sources = sources_of(series, self.overrides, self.error_sides)
        resolve_totals(sources, series.place)
        return sources
