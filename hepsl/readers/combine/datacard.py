"""What a datacard states."""

from dataclasses import dataclass, field

import numpy as np

from hepsl.readers.combine.head import Head, ProcessColumn
from hepsl.readers.combine.rows import Row
from hepsl.readers.lines import Line

Range = tuple[float, float]
UNBOUNDED = (-np.inf, np.inf)


@dataclass(frozen=True)
class Param:
    line: Line = field(compare=False)
    mean: float
    widths: tuple[float, float]
    """Below and above the mean."""
    range: Range | None


@dataclass
class RateParam:
    """An extArg is one that scales no column."""

    line: Line
    value: float = 0.0
    range: Range | None = None
    formula: tuple[str, tuple[str, ...]] | None = None
    """Its text, and the names that @0, @1 … stand for."""
    columns: list[ProcessColumn] = field(default_factory=list)
    stored: tuple[str, str, str] | None = None
    """The file, the workspace and the name of a variable or function that it is taken from."""
    is_constant: bool = False
    """Unless a `param` line frees it."""


@dataclass(frozen=True)
class AutoMCStats:
    line: Line
    threshold: float
    include_signal: bool
    mode: float

    @property
    def morphs_raw_templates(self) -> bool:
        return self.mode == 2


@dataclass
class Datacard:
    head: Head
    rows: list[Row] = field(default_factory=list)
    params: dict[str, Param] = field(default_factory=dict)
    rate_params: dict[str, RateParam] = field(default_factory=dict)
    groups: dict[str, list[str]] = field(default_factory=dict)
    auto_mc_stats: dict[str, AutoMCStats] = field(default_factory=dict)
    flat_params: dict[str, Line] = field(default_factory=dict)
    discrete: dict[str, Line] = field(default_factory=dict)
    """The indices of RooMultiPdfs over which a fit runs."""
    frozen: set[str] = field(default_factory=set)
    renamed: dict[str, list[str]] = field(default_factory=dict)
    """The new names of each nuisance that an edit renamed."""

    def lines(self) -> dict[str, Line]:
        """Where each name is first given."""
        named = {name: one.line for part in (self.rate_params, self.params) for name, one in part.items()}
        return named | {row.name: row.line for row in reversed(self.rows)}
