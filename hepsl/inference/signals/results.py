"""Results with a row for each signal."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

import numpy as np

from hepsl.diagnostics import as_json
from hepsl.display import DisplayTable
from hepsl.inference.results import BAND, BAND_KEYS, Result
from hepsl.models.arrays import Array

OK = "ok"
BAD_INPUT = "bad input"
NO_SIGNAL = "no signal"
FAILED = "failed"
OUT_OF_SCOPE = "out of scope"
UNVALIDATED = "unvalidated"
_SHOWN = 10
Self = TypeVar("Self", bound="BatchResult")


@dataclass(frozen=True, eq=False)
class BatchResult(Result):
    """A number that does not exist is NaN in the arrays, null in JSON and blank in CSV."""

    observed: Array
    """(N,)."""
    expected: Array
    """(N, 5): from −2σ to +2σ."""
    nll: Array
    """(N,): −ln L of the data at the tested μ, with all constants."""
    nll_best: Array
    """(N,): the same at the best μ ≥ 0."""
    nll_asimov: Array
    """(N,): −ln L of the background's Asimov set at the tested μ."""
    nll_asimov_best: Array
    """(N,): the same at its best μ, which is 0."""
    nll_background: Array
    """(N,): −ln L of the data at μ = 0."""
    mu_hat: Array
    """(N,): the best μ ≥ 0."""
    status: Array
    """(N,): "ok" or "unvalidated"; or, with no numbers, "out of scope", "no signal", "bad input" or "failed"."""
    message: Array
    """(N,): why, for a status other than "ok"."""
    labels: Mapping[str, Sequence[Any]] = field(default_factory=dict, kw_only=True)
    """The columns of the input table that are no bins."""

    @classmethod
    def blank(cls: type[Self], size: int, **settings: Any) -> Self:
        numbers = (np.full((size, len(BAND)) if at == 1 else size, np.nan) for at in range(8))
        texts = (np.array([text], dtype=object).repeat(size) for text in (OK, ""))
        return cls(*numbers, *texts, **settings)

    @property
    def ok(self) -> Array:
        """(N,): whether the status is "ok"."""
        return self.status == OK

    def __len__(self) -> int:
        return len(self.status)

    def arrays(self) -> dict[str, Array]:
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}

    def mark(self, rows: Any, status: str, message: str) -> None:
        """Gives up on these rows."""
        for values in self.arrays().values():
            values[rows] = np.nan
        self.status[rows], self.message[rows] = status, message

    def columns(self) -> dict[str, Array]:
        """As a flat table, without the labels."""
        arrays = self.arrays()
        band = {
            f"expected_{edge}": one for edge, one in zip(BAND_KEYS, arrays.pop("expected").T, strict=True)
        }
        return {self.data_label.lower(): arrays.pop("observed"), **band, **arrays}

    def counts(self) -> dict[str, int]:
        """How many points have each status."""
        return dict(Counter(self.status))

    def to_dict(self) -> dict[str, Any]:
        found = {item.name: getattr(self, item.name) for item in fields(self)}
        for name, values in self.arrays().items():
            found[name] = (np.where(values == values, values, None)).tolist()  # type: ignore[call-overload]
        labels = {name: list(column) for name, column in self.labels.items()}
        del found["blinded"]
        blinded = {"blinded": list(self.blinded)} if self.blinded else {}
        return {**found, "labels": labels, **as_json(self.diagnostics), **blinded}

    def _tables(self, title: str) -> list[DisplayTable]:
        rows = [
            [
                *(column[at] for column in self.labels.values()),
                *(None if np.isnan(one) else one for one in (self.observed[at], *self.expected[at])),
                self.status[at],
            ]
            for at in range(min(len(self), _SHOWN))
        ]
        title += f", for the first {_SHOWN} of {len(self):,} points" if len(self) > _SHOWN else ""
        return [
            DisplayTable(title, [*self.labels, self.data_label, *BAND, "status"], rows),
            DisplayTable("Points", ["status", "points"], list(self.counts().items())),
        ]


@dataclass(frozen=True, eq=False)
class ClsBatchResult(BatchResult):
    """CLs of each signal at `mu`."""

    mu: float = 1.0

    def tables(self) -> list[DisplayTable]:
        return self._tables(f"CLs at μ = {self.mu:g}")


@dataclass(frozen=True, eq=False)
class LimitBatchResult(BatchResult):
    """The upper limits on μ for each signal. The −ln L values are those for μ = 1."""

    cl: float = 0.95

    def tables(self) -> list[DisplayTable]:
        return self._tables(f"Upper limits at {100 * self.cl:g}% CL")
