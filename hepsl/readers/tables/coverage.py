"""Lays a matrix over a column: which rows it is about, and which of their errors it stands for."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from hepsl.diagnostics import note
from hepsl.errors import InputError, listing, suggestion
from hepsl.models.arrays import Array
from hepsl.models.simplified.sl_coefficients import checked_covariance, correlation_root
from hepsl.readers.tables import headers
from hepsl.readers.tables.errors.labels import fits, is_luminosity
from hepsl.readers.tables.errors.sources import ErrorSource, size_of
from hepsl.readers.tables.matching import Match, Rows, find_match
from hepsl.readers.tables.matrix import COVARIANCE, Matrix
from hepsl.readers.tables.readings import Reading, doubt
from hepsl.readers.tables.series import Series
from hepsl.readers.tables.table import UnsettledError
from hepsl.readers.tables.units import is_cross_section, other_units, unit_factor
from hepsl.vocabulary import Term, phrases, says

AGREEMENT = 0.1
"""How far the matrix's errors may typically be from the table's, both being rounded."""
_AGREEMENT_WITH_ONE_LABEL = 0.02
"""Closer, since one among many labels may agree by chance."""
_PLAUSIBLE = (3e-4, 10.0)
"""The typical relative error of a spectrum of cross sections lies between these."""
_ALL, _STATISTICAL, _SYSTEMATIC = "all errors", "the statistical errors", "the systematic errors"
_CORRELATED = "the correlated systematic errors"
_CLAUSE_END = re.compile(r"[.;]\s+(?=[A-Z])|\n")
_CLAUSE_WORDS = 7


@dataclass(frozen=True, eq=False)
class Placement:
    """For each row of a column, its row in the matrix, or −1."""

    matrix: Matrix
    positions: Array
    by_position: bool
    is_exact: bool
    scale: Array | None = None
    """What each row's errors are multiplied by."""

    @property
    def inside(self) -> Array:
        return self.positions >= 0

    def block(self) -> Array:
        rows = self.positions[self.inside]
        block = self.matrix.values[np.ix_(rows, rows)]
        if self.scale is None or self.matrix.kind != COVARIANCE:
            return block
        return block * np.outer(self.scale[self.inside], self.scale[self.inside])

    def steps(self) -> Array:
        """Those to which the cells of the block are rounded."""
        return np.abs(replace(self, matrix=replace(self.matrix, values=self.matrix.steps)).block())

    def tell(self, rows: Rows) -> None:
        inside = np.flatnonzero(self.inside)
        Match(self.positions[inside], self.by_position).tell(rows.take(inside), self.matrix.rows)
        for remark in self.matrix.remarks:
            note("matrix_reading", remark)
        if len(inside) < len(self.matrix.rows):
            note(
                "matrix_coverage",
                f"{len(inside)} of the {len(self.matrix.rows)} bins of {self.matrix.place} are used",
            )


def placed(
    matrix: Matrix, series: Series, sources: list[ErrorSource], force_position: bool = False
) -> Placement | None:
    """Rows that are skipped or have no value may or may not be in the matrix."""
    present = ~series.no_bins()
    found = []
    for chosen in _row_choices(series, present):
        match = find_match(series.rows.take(chosen), matrix.rows, force_position)
        if match is not None and (match.positions[present[chosen]] >= 0).any():
            positions = np.full(len(present), -1)
            positions[chosen] = match.positions
            is_exact = (positions[present] >= 0).all() and (positions >= 0).sum() == len(matrix.rows)
            found.append(
                Placement(matrix, np.where(present, positions, -1), match.by_position, bool(is_exact))
            )
    found.sort(key=lambda option: (option.by_position, not option.is_exact))
    if len(found) > 1 and found[0].by_position and not force_position:
        converted = (_in_units_of(option, series, sources) for option in found)
        return min(converted, key=lambda option: min(best_cover(option, sources)[2], AGREEMENT))
    return _in_units_of(found[0], series, sources) if found else None


def _in_units_of(placement: Placement, series: Series, sources: list[ErrorSource]) -> Placement:
    """A covariance in ab² for values in fb is converted, unless their errors show that its header is wrong."""
    factor = unit_factor(placement.matrix.units, headers.units_of(series.pieces[0].column.name))
    if placement.matrix.kind != COVARIANCE or factor == 1 or np.isnan(factor):
        return placement
    converted = replace(placement, scale=np.full(len(placement.positions), factor))
    return min(converted, placement, key=lambda one: best_cover(one, sources)[2])


def require_same_units(placement: Placement, series: Series, sources: list[ErrorSource]) -> None:
    """Where no errors can show whether a covariance is in the units of the values, nothing may speak against it."""
    matrix, units = placement.matrix, headers.units_of(series.pieces[0].column.name)
    if matrix.kind != COVARIANCE or _errors_inside(placement, sources) or series.scale is not None:
        return
    values, sigma = np.abs(series.values[placement.inside]), np.sqrt(np.abs(np.diag(placement.block())))
    both = (values > 0) & (sigma > 0)
    size = np.median(sigma[both] / values[both]) if both.any() and is_cross_section(units) else 1.0
    if said := other_units(matrix.header, matrix.words, units):
        reason = f"says '{said}', which hepsl cannot convert to"
    elif not _PLAUSIBLE[0] < size < _PLAUSIBLE[1]:
        reason = f"gives errors of about {size:.2g} times the values, so it may not be in"
    else:
        return
    raise InputError(
        f"{matrix.place} {reason} the units of {series.place} ({units or 'none'})",
        advice="give --matrix-scale: the factor that brings it to the square of those units, which may be 1; "
        "'relative' if it is divided by the values; or 'widths' if only the values are divided by the bins' widths",
        options=["matrix_scale"],
    )


def best_cover(placement: Placement, sources: list[ErrorSource]) -> tuple[str, list[ErrorSource], float]:
    """The errors that a covariance's diagonal is nearest to, and their misfit, which is infinite if it is none."""
    best: tuple[str, list[ErrorSource], float] = ("all errors", [], np.inf)
    errors = _errors_inside(placement, sources)
    if placement.matrix.kind != COVARIANCE or not errors:
        return best
    sigma = np.sqrt(np.abs(np.diag(placement.block())))
    # Components need not add up to the total that the table states, which is what a covariance would have.
    stated = [(_ALL, errors, AGREEMENT, s.stated.mean(axis=0)) for s in sources if s.stated is not None]
    for name, chosen, tolerance, size in [*stated, *((*one, size_of(one[1])) for one in _covers(errors))]:
        size = size[placement.inside]
        # An error that was rounded to zero says nothing.
        both = (size > 0) & (sigma > 0)
        if 2 * both.sum() > len(both):
            misfits = np.sort(np.abs(np.log(sigma[both] / size[both])))
            # The median and the 80% quantile. NumPy's own take most of the time that a large record needs.
            last = len(misfits) - 1
            median, high = np.interp([0.5 * last, 0.8 * last], np.arange(last + 1), misfits).tolist()
            misfit = max(median, high / 3)
            if misfit <= tolerance and misfit < best[2] - 1e-3:
                best = name, chosen, misfit
    return best


def covariance_from(
    placement: Placement, sources: list[ErrorSource], names: list[str], covers: str | None
) -> tuple[Array, str, float]:
    """The matrix as a covariance of all the rows; what it stands for; and the size of its rounding.

    The sources that it stands for are marked as covered.
    """
    matrix, inside = placement.matrix, placement.inside
    errors = _errors_inside(placement, sources)
    what, covered = _named_cover(covers, errors) if covers else _inferred_cover(placement, sources)
    twice = [source.label for source in covered if source.covered[inside].any()]
    if twice:
        raise UnsettledError(
            f"{matrix.place} and an earlier matrix both stand for the errors {listing(twice)}; "
            "keep one, or say what each is with --matrix-covers"
        )
    bins = np.array(names)[inside].tolist()
    block, rounding = _definite(placement.block(), bins, matrix.place)
    if matrix.kind != COVARIANCE:
        if not covered:
            raise UnsettledError(
                f"{matrix.place} has the diagonal of a correlation matrix, and the values have no errors to scale "
                "it with; if it is a covariance, give --matrix-kind covariance"
            )
        sigma = size_of(covered)[inside]
        block = block * np.outer(sigma, sigma)
    elif covered:
        _note_disagreement(np.sqrt(np.diag(block)), size_of(covered)[inside], bins, matrix.place)
    for source in covered:
        source.covered |= inside
    covariance = np.zeros((len(inside), len(inside)))
    covariance[np.ix_(inside, inside)] = block
    return covariance, what, rounding


def _row_choices(series: Series, present: Array) -> Iterator[Array]:
    rows = np.arange(len(present))
    yield rows[present]
    if not present.all():
        yield rows
        yield from (rows[~absent] for absent in (np.isnan(series.values), series.sums()) if absent.any())
    if len(series.pieces) > 1 and len({piece.table for piece in series.pieces}) == 1:
        # An index may run along the table's rows, and not down its columns.
        across = rows.reshape(len(series.pieces), -1).T.ravel()
        yield across[present[across]]
        if series.skipped.any():
            yield across[~np.isnan(series.values[across])]


def _errors_inside(placement: Placement, sources: list[ErrorSource]) -> list[ErrorSource]:
    return [source for source in sources if source.is_error and source.variance[placement.inside].any()]


def _covers(errors: list[ErrorSource]) -> Iterator[tuple[str, list[ErrorSource], float]]:
    systematic = [source for source in errors if not source.is_statistical]
    sets = {
        _ALL: errors,
        "all errors but the luminosity": [source for source in errors if not is_luminosity(source.label)],
        _STATISTICAL: [source for source in errors if source.is_statistical],
        _SYSTEMATIC: systematic,
        "the systematic errors but the luminosity": [s for s in systematic if not is_luminosity(s.label)],
        _CORRELATED: [source for source in systematic if not source.is_diagonal],
        "the uncorrelated errors": [source for source in errors if source.is_diagonal],
    }
    yield from ((name, chosen, AGREEMENT) for name, chosen in sets.items() if chosen)
    yield from ((f"the error '{source.label}'", [source], _AGREEMENT_WITH_ONE_LABEL) for source in errors)


def _inferred_cover(placement: Placement, sources: list[ErrorSource]) -> tuple[str, list[ErrorSource]]:
    matrix, errors = placement.matrix, _errors_inside(placement, sources)
    if not errors or matrix.table.is_whole_covariance:
        return _ALL, errors
    if matrix.kind == COVARIANCE:
        what, covered, misfit = best_cover(placement, sources)
        if np.isinf(misfit):
            ratios = np.sqrt(np.abs(np.diag(placement.block()))) / np.maximum(
                size_of(errors)[placement.inside], 1e-300
            )
            raise InputError(
                f"the errors on the diagonal of {matrix.place} are {ratios.min():.3g} to {ratios.max():.3g} times "
                "the table's total errors, and fit no part of them either. Check that the two belong together; "
                "then give --matrix-covers all to replace the table's errors, or --matrix-covers none to add to them"
            )
        return what, covered
    sets = {name: chosen for name, chosen, _ in _covers(errors)}
    what, is_stated = _stated_cover(matrix, sets)
    if (
        not is_stated
        and _STATISTICAL in sets
        and _SYSTEMATIC in sets
        and _may_be_statistical(placement, errors)
    ):
        doubt(
            f"the correlations of {matrix.place}",
            Reading("those of the statistical errors", {"matrix_covers": ("stat",)}),
            Reading("those of all errors", {"matrix_covers": ("all",)}),
        )
        return _STATISTICAL, sets[_STATISTICAL]
    apart = [s for s in sets[what] if s.is_diagonal and says(s.label, Term.UNCORRELATED)]
    if what.startswith(_SYSTEMATIC) and apart and _CORRELATED in sets:
        return _without_uncorrelated(placement, sets[what], apart)
    if len(errors) > 1:
        note(
            "matrix_coverage",
            f"the numbers of {matrix.place} cannot show which errors it correlates, and it is applied to {what}; "
            "check that against the paper, and change it with --matrix-covers stat, sys, all or LABEL+LABEL",
        )
    return what, sets[what]


def _without_uncorrelated(
    placement: Placement, systematic: list[ErrorSource], apart: list[ErrorSource]
) -> tuple[str, list[ErrorSource]]:
    """A correlation of the systematic errors may or may not be diluted by those `apart`, which are uncorrelated."""
    shared = [source for source in systematic if source not in apart]
    share = (size_of(apart) / np.maximum(size_of(systematic), 1e-300))[placement.inside] ** 2
    # If it held them, it would stay positive without them.
    may_hold = np.linalg.eigvalsh(placement.block() - np.diag(share))[0] > -0.02
    said = phrases(placement.matrix.words[:5000])
    is_stated = any(a.text == "correlated" and Term.SYSTEMATIC in b.terms for a, b in pairwise(said))
    if may_hold and not is_stated:
        doubt(
            f"the correlations of {placement.matrix.place}",
            *(
                Reading(f"those of {what}", {"matrix_covers": ("+".join(s.label for s in some),)})
                for what, some in ((_CORRELATED, shared), (_SYSTEMATIC, systematic))
            ),
        )
    return _CORRELATED, shared


def _stated_cover(matrix: Matrix, sets: dict[str, list[ErrorSource]]) -> tuple[str, bool]:
    """What a correlation's own words say that it is about, and whether they say anything."""
    included, excluded = named_errors(matrix.words)
    parts = {Term.STATISTICAL: _STATISTICAL, Term.SYSTEMATIC: _SYSTEMATIC}
    said = included & parts.keys() or parts.keys() - excluded
    what = parts[said.pop()] if len(said) == 1 and Term.TOTAL not in included else _ALL
    is_stated = bool(included - {Term.LUMINOSITY} or excluded & parts.keys())
    what = what if what in sets else _ALL
    if Term.LUMINOSITY in excluded and f"{what} but the luminosity" in sets:
        what += " but the luminosity"
    return what, is_stated


def named_errors(text: str) -> tuple[set[Term], set[Term]]:
    """The kinds of error that the first sentence about any says a matrix holds, and those that any says it lacks."""
    kinds = {Term.STATISTICAL, Term.SYSTEMATIC, Term.LUMINOSITY}
    included: set[Term] = set()
    excluded: set[Term] = set()
    is_header = False
    for clause in _CLAUSE_END.split(text[:5000]):
        said = phrases(clause)
        lacking: set[int] = set()
        for at in (at for at, phrase in enumerate(said) if Term.WITHOUT in phrase.terms):
            # 'without the luminosity', or else 'the luminosity is not included'.
            after = [n for n in range(at + 1, min(at + _CLAUSE_WORDS, len(said))) if said[n].terms & kinds]
            before = [n for n in range(max(at - _CLAUSE_WORDS, 0), at) if said[n].terms & kinds]
            lacking |= set(after or before[-1:])
        excluded |= {term for at in lacking for term in said[at].terms & kinds}
        found = {term for at, phrase in enumerate(said) if at not in lacking for term in phrase.terms & kinds}
        # 'all bins' and 'total statistical' do not say that it is about all errors.
        about = (Term.ERROR, Term.COVARIANCE, Term.CORRELATION)
        if not found and any(
            Term.TOTAL in a.terms and not b.terms.isdisjoint(about) for a, b in pairwise(said)
        ):
            found.add(Term.TOTAL)
        # A column 'Total correlation' gives way to a description that says whose total it is.
        if not included - {Term.LUMINOSITY} or (
            included == {Term.TOTAL} and is_header and found - {Term.LUMINOSITY}
        ):
            included, is_header = found, not says(clause, Term.ERROR)
    return included, excluded


def _may_be_statistical(placement: Placement, errors: list[ErrorSource]) -> bool:
    """Listed sources carry their own correlations; and it is unfolding that anticorrelates neighbouring bins."""
    named = [s for s in errors if not (s.is_diagonal or s.meaning.sum_of or is_luminosity(s.label))]
    whole, statistical = (
        size_of(some)[placement.inside] for some in (errors, [s for s in errors if s.is_statistical])
    )
    neighbours = np.diag(placement.block(), 1) * whole[1:] * whole[:-1]
    return len(named) > 1 or 2 * (neighbours < -statistical[1:] * statistical[:-1]).sum() > len(neighbours)


def _named_cover(covers: str, errors: list[ErrorSource]) -> tuple[str, list[ErrorSource]]:
    keyword = covers.strip().lower()
    if keyword in ("all", "total", "none"):
        return ("errors that the table does not list", []) if keyword == "none" else ("all errors", errors)
    covered: dict[ErrorSource, None] = {}
    for part in [covers] if any(fits(source.label, covers) for source in errors) else covers.split("+"):
        part = part.strip()
        if part in ("stat", "sys"):
            found = [source for source in errors if source.is_statistical == (part == "stat")]
        else:
            found = [source for source in errors if fits(source.label, part.removeprefix("-"))]
        if not found:
            known = ["all", "none", *(source.label for source in errors)]
            raise InputError(f"--matrix-covers: the table has no error '{part}'; {suggestion(part, known)}")
        covered = (
            {s: None for s in covered if s not in found}
            if part[:1] == "-"
            else covered | dict.fromkeys(found)
        )
    return f"the errors {listing((source.label for source in covered), most=4)}", list(covered)


def _definite(block: Array, bins: list[str], place: str) -> tuple[Array, float]:
    """Positive semi-definite, and by how much rounding had made it not so."""
    sigma = np.sqrt(np.abs(np.diag(block)))
    scale = np.outer(*[np.where(sigma > 0, sigma, 1.0)] * 2)
    correlation = (block + block.T) / 2 / scale
    try:
        np.linalg.cholesky(correlation)
        lowest = 0.0
    except np.linalg.LinAlgError:
        lowest = max(-float(np.linalg.eigvalsh(correlation)[0]), 0.0)
    step = _rounding_step(block)
    # Independent roundings make a random matrix, whose eigenvalues reach 2·√n times its entries' spread.
    if step and 0.01 < lowest <= 2.5 * np.sqrt(len(block) / 12) * step:
        root = correlation_root(correlation)
        note(
            "matrix_repaired",
            f"{place} is rounded to steps of {step:g}, which leaves it indefinite (eigenvalue {-lowest:.2g}), and was "
            f"repaired: correlations moved by at most {np.abs(root @ root.T - correlation).max():.2g}",
        )
        block = root @ root.T
    return checked_covariance(block, bins, place), lowest


def _rounding_step(block: Array) -> float | None:
    """That of a symmetric correlation matrix, if it is coarse."""
    if (np.diag(block) != 1).any() or (block != block.T).any() or np.abs(block).max() > 1:
        return None
    return next((step for step in (0.05, 0.01) if np.allclose(block / step, np.round(block / step))), None)


def _note_disagreement(sigma: Array, size: Array, bins: list[str], place: str) -> None:
    differs = np.abs(sigma - size) > 2 * AGREEMENT * np.maximum(sigma, size)
    if differs.any():
        places = (
            f"{bins[at]} ({sigma[at]:.3g} against {size[at]:.3g})" for at in np.flatnonzero(differs).tolist()
        )
        note(
            "matrix_errors_differ",
            f"{place} is used, though its errors differ from the table's in {listing(places, most=4)}",
        )
