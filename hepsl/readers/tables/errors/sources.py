"""The error sources of a column, and their moments (Eq. 4.5 of arXiv:1809.05548).

A source moves a value linearly from its −1σ shift through 0 to its +1σ shift: bθ + c|θ|, with θ unit
normal, b = (up − down)/2 and c = (up + down)/2. Unlike a parabola, this adds nothing to what the table says.
"""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from hepsl import caps
from hepsl.diagnostics import note
from hepsl.errors import listing
from hepsl.models.arrays import Array
from hepsl.option_values import Assignment
from hepsl.readers.tables.errors.labels import Meaning, Overrides, Treatment, meaning_of, spelling_key
from hepsl.readers.tables.readings import Reading, doubt
from hepsl.readers.tables.series import Series

UNLABELLED = "(unlabelled)"
_MEAN_OF_ABS = math.sqrt(2 / math.pi)
_VARIANCE_OF_ABS = 1 - 2 / math.pi
_DIAGONAL = (Treatment.STATISTICAL, Treatment.UNCORRELATED)
_MOST_ENTRIES = 2 * caps.SL_BINS**2
_MANY_SIZES = 10
"""So many pairs without one minus sign are not shifts by chance."""
_AS_SIZES = Reading("the sizes of an error up and down", {"error_sides": "sizes"})
_AS_VALUES = Reading("the varied values", {"error_sides": "values"})
_AS_SHIFTS = Reading("two shifts upwards", {"error_sides": "shifts"})
_WORDING = {
    Treatment.STATISTICAL: "statistical, uncorrelated between bins",
    Treatment.UNCORRELATED: "uncorrelated between bins",
    Treatment.CORRELATED: "fully correlated between bins",
    Treatment.CORRELATED_STATISTICAL: "statistical, correlated between bins",
    Treatment.NUISANCE: "a single nuisance, kept out of the combination",
    Treatment.THIRD_MOMENT: "the third moment",
    Treatment.IGNORED: "ignored",
}


@dataclass(eq=False)
class ErrorSource:
    label: str
    key: tuple[str, int]
    """Equal for the same source in another table."""
    up: Array
    down: Array
    meaning: Meaning
    is_set_by_user: bool
    covered: Array
    """The bins in which a matrix stands for it."""
    remark: str = ""
    """How it was treated, if not simply as its meaning says."""
    stated: Array | None = None
    """Of a total beside its components: its sizes down and up, as the table has them."""

    @property
    def is_error(self) -> bool:
        return self.meaning.treatment not in (Treatment.THIRD_MOMENT, Treatment.IGNORED)

    @property
    def is_diagonal(self) -> bool:
        return self.meaning.treatment in _DIAGONAL

    @property
    def is_statistical(self) -> bool:
        return self.meaning.treatment in (Treatment.STATISTICAL, Treatment.CORRELATED_STATISTICAL)

    @property
    def slope(self) -> Array:
        return (self.up - self.down) / 2

    @property
    def kink(self) -> Array:
        return (self.up + self.down) / 2

    @property
    def variance(self) -> Array:
        return self.slope**2 + _VARIANCE_OF_ABS * self.kink**2

    @property
    def symmetric_shifts(self) -> Array:
        """With the same variance."""
        return np.copysign(np.sqrt(self.variance), self.slope)

    @property
    def third_moment(self) -> Array:
        return _MEAN_OF_ABS * self.kink * (3 * self.slope**2 + (4 / math.pi - 1) * self.kink**2)

    def ignore(self, why: str) -> None:
        self.meaning, self.remark = Meaning(Treatment.IGNORED), why

    def treated_as(self) -> str:
        if self.remark:
            return self.remark
        if self.covered.all():
            return "replaced by the matrix"
        treatment, group = self.meaning[:2]
        text = _WORDING[treatment] + (
            f", in the group '{group}'" if group and treatment is not Treatment.NUISANCE else ""
        )
        return text + ", where the matrix does not replace it" * bool(self.covered.any())


def sources_of(series: Series, overrides: Overrides, sides: str | None = None) -> list[ErrorSource]:
    """A label that a row repeats is a new source each time, and a row that lacks a label has 0 for it."""
    size = len(series.values)
    spellings = {
        label: spelling_key(label) for label in {s.label for listed in series.errors for s in listed}
    }
    for listed in series.errors:
        # Two spellings in one row are two sources.
        counts = Counter(spellings[label] for label in {shift.label for shift in listed})
        spellings |= {
            s.label: s.label for s in listed if counts[spellings[s.label]] > 1 and spellings[s.label]
        }
    found: dict[tuple[str, int], ErrorSource] = {}
    for row, listed in enumerate(series.errors):
        seen: Counter[str] = Counter()
        for shift in listed:
            spelling = spellings[shift.label]
            seen[spelling] += 1
            key = spelling, seen[spelling]
            if key not in found:
                caps.require_at_most(
                    size * len(found), _MOST_ENTRIES, f"{series.place}: bins times error labels"
                )
                found[key] = _new_source(shift.label if spelling else "", key, size, overrides)
            found[key].up[row], found[key].down[row] = shift.up, shift.down
    sources = [source for source in found.values() if source.up.any() or source.down.any()]
    _read_varied_values(sources, series, sides)
    # The CSV export gives every symmetric error a minus sign, which says nothing of how the others were typed.
    uses_signs = any(min(s.up, s.down) < 0 and s.up != -s.down for listed in series.errors for s in listed)
    _sign_sizes(sources, series.place, sides, uses_signs)
    _settle_guesses(sources, series.place)
    return sources


def covariance_of(sources: list[ErrorSource], size: int) -> Array:
    """Eq. 4.5, without what a matrix covers."""
    diagonal = sum((s.variance * ~s.covered for s in sources if s.is_diagonal), np.zeros(size))
    vectors = [
        vector * ~source.covered
        for source in sources
        if not source.is_diagonal
        for vector in (source.slope, math.sqrt(_VARIANCE_OF_ABS) * source.kink)
        if vector.any()
    ]
    stacked = np.array(vectors).reshape(len(vectors), size)
    return stacked.T @ stacked + np.diag(diagonal)


def size_of(sources: list[ErrorSource]) -> Array:
    """Their sum in quadrature, in each bin."""
    return np.sqrt(sum(source.variance for source in sources))


def _new_source(label: str, key: tuple[str, int], size: int, overrides: Overrides) -> ErrorSource:
    shown = (label or UNLABELLED) + (f" #{key[1]}" if key[1] > 1 else "")
    meaning = meaning_of(label)
    chosen = overrides.applied(shown, meaning)
    up, down = np.zeros((2, size))
    return ErrorSource(
        shown, key, up, down, chosen or meaning, chosen is not None, np.zeros(size, dtype=bool)
    )


def _never_negative(sources: list[ErrorSource]) -> list[ErrorSource]:
    return [s for s in sources if s.is_error and (s.up >= 0).all() and (s.down >= 0).all() and s.down.any()]


def _read_varied_values(sources: list[ErrorSource], series: Series, chosen: str | None) -> None:
    """'JES up' and 'JES down' may hold the varied yields, which lie close to the nominal ones and on both sides."""
    values = np.nan_to_num(series.values)
    pairs = _never_negative(sources)
    if chosen is None:
        pairs = [
            s
            for s in pairs
            if not (s.is_diagonal or s.meaning.sum_of)
            and (np.abs([s.up - values, s.down - values]) <= values / 2).all()
            and 2 * ((s.up - values) * (s.down - values) < 0).sum() > np.count_nonzero(values)
        ]
    elif chosen != "values":
        return
    if pairs and chosen is None:
        doubt(f"{series.place}: the two sides of {_quoted(pairs)}", _AS_VALUES, _AS_SIZES)
    for source in pairs:
        is_given = (source.up != 0) | (source.down != 0)
        source.up, source.down = (is_given * (side - values) for side in (source.up, source.down))


def _sign_sizes(sources: list[ErrorSource], place: str, chosen: str | None, uses_signs: bool) -> None:
    """Many tables write +0.5 −0.4 as plus 0.5, minus 0.4. Sizes are all positive; shifts of one sign are rare."""
    unsigned = _never_negative(sources)
    # An interval cannot lie on one side of its value, and a sum of sources is an interval.
    intervals = [s for s in unsigned if s.is_diagonal or s.meaning.sum_of]
    even = [s for s in unsigned if (s.up == s.down).all()]
    if chosen:
        sizes = unsigned if chosen == "sizes" else []
    elif not uses_signs and (
        intervals or even or sum(np.count_nonzero(s.down) for s in unsigned) >= _MANY_SIZES
    ):
        sizes = unsigned
    else:
        open_ = [s for s in unsigned if s not in intervals and (s in even or not uses_signs)]
        sizes = intervals + ([] if uses_signs else open_)
        if open_:
            readings = (_AS_SHIFTS, _AS_SIZES) if uses_signs else (_AS_SIZES, _AS_SHIFTS)
            doubt(f"{place}: the two sides of {_quoted(open_)}, which are never negative,", *readings)
    for source in sizes:
        source.down = -source.down
    for source in (s for s in sources if s.is_diagonal and s not in unsigned and not chosen):
        lopsided = (source.up > 0) & (source.down > 0)
        if lopsided.any():
            source.down = np.where(lopsided, -source.down, source.down)
            note(
                "error_signs",
                f"{place}: where both sides of '{source.label}' are positive, they are taken for sizes",
            )
    if sizes:
        note(
            "error_signs",
            f"{place}: 'minus' is never negative in {listing(s.label for s in sizes)}, and is taken for a size",
        )


def _settle_guesses(sources: list[ErrorSource], place: str) -> None:
    """An uncorrelated error is a size, so one that changes sign between bins is a shift of them all."""
    guesses = [source for source in sources if source.meaning.is_guess]
    for source in guesses:
        if (source.slope < 0).any():
            source.meaning = Meaning(Treatment.CORRELATED, source.meaning.group)
    open_ = [source for source in guesses if source.is_diagonal and np.count_nonzero(source.variance) > 1]
    if open_:
        taken, other = (
            Reading(f"{how} between bins", {"error_label": tuple(Assignment(s.label, how) for s in open_)})
            for how in (Treatment.UNCORRELATED.value, Treatment.CORRELATED.value)
        )
        doubt(f"{place}: {_quoted(open_)}", taken, other)


def _quoted(sources: list[ErrorSource]) -> str:
    return listing((f"'{source.label}'" for source in sources), most=4)
