"""Keeps a total that stands beside its components from being counted twice."""

import numpy as np

from hepsl.diagnostics import note
from hepsl.models.arrays import Array
from hepsl.readers.tables.errors.labels import Sum, is_luminosity
from hepsl.readers.tables.errors.sources import ErrorSource, size_of
from hepsl.vocabulary import Term, says

_EXACT = 0.02
"""How well the numbers must agree, where nothing else says that an error is a sum."""
_ROUGH = 0.25
"""The same for a label that says so: its components are rounded, and asymmetric ones do not add exactly."""
_SHORTFALL = 0.05
"""Components that typically fall short of their total by more than this leave a real remainder."""
_MOST_PARTS = 100
"""Among more, the search for a subtotal takes too long."""
_COUNTED_ONCE = "not counted: it is the sum of other errors"


def resolve_totals(sources: list[ErrorSource], place: str) -> None:
    for kind in (Sum.SYSTEMATIC, Sum.STATISTICAL, Sum.ALL):
        for source in sources:
            if source.meaning.sum_of is not kind or source.is_set_by_user:
                continue
            others = [s for s in sources if s is not source and s.is_error and not _is_grand_total(s)]
            if _is_grand_total(source):
                _resolve_grand_total(source, others, sources, place)
            elif _is_sum(source, others):
                source.ignore(_COUNTED_ONCE)
            elif (
                source.meaning.says_total
                and kind is Sum.SYSTEMATIC
                and not all(s.is_statistical for s in others)
            ):
                note(
                    "error_double_counting",
                    f"{place}: '{source.label}' is not the sum of the other systematic errors, so all are "
                    f"counted; if it holds them, give --error-label '{source.label}=ignored'",
                )


def _is_grand_total(source: ErrorSource) -> bool:
    return source.meaning.sum_of is Sum.ALL and source.meaning.says_total


def _ratios(parts: list[ErrorSource], total: ErrorSource) -> Array:
    """In the bins that have both."""
    if not parts:
        return np.zeros(0)
    size, whole = size_of(parts), size_of([total])
    both = (size > 0) & (whole > 0)
    return size[both] / whole[both]


def _add_up(parts: list[ErrorSource], total: ErrorSource, tolerance: float) -> bool:
    misfit = np.abs(_ratios(parts, total) - 1)
    return len(misfit) > 0 and np.median(misfit) <= tolerance and misfit.max() <= 5 * tolerance


def _is_sum(source: ErrorSource, others: list[ErrorSource]) -> bool:
    kind, says_total = source.meaning.sum_of, source.meaning.says_total
    if any(other.key[0] == source.key[0] for other in others):
        return False
    same_kind = [other for other in others if other.is_statistical == (kind is Sum.STATISTICAL)]
    choices = [others] if kind is Sum.ALL else [same_kind]
    if kind is Sum.SYSTEMATIC and not says_total and says(source.label, Term.TOTAL):
        choices.append(others)
    choices += [[part for part in parts if not is_luminosity(part.label)] for parts in choices]
    is_everywhere = size_of([source]) > 0
    return any(
        len(parts) > 1
        and (size_of(parts) > 0)[is_everywhere].all()
        and _add_up(parts, source, _ROUGH if says_total else _EXACT)
        for parts in choices
    )


def _resolve_grand_total(
    total: ErrorSource, parts: list[ErrorSource], sources: list[ErrorSource], place: str
) -> None:
    totals = [source for source in sources if _is_grand_total(source)]
    if totals[0] is not total and (size_of(totals[:1]) > 0)[size_of([total]) > 0].all():
        total.ignore(f"not counted: '{totals[0].label}' is the total too")
        return
    total.stated = np.abs([total.down, total.up])
    parts = _without_subtotal(total, _without_second_breakdown(total, parts))
    ratios = _ratios(parts, total)
    if not len(ratios) or (np.median(ratios) > 1 and all(is_luminosity(part.label) for part in parts)):
        total.remark = "the total, uncorrelated between bins"
        return
    if np.median(ratios) > 1 + _ROUGH:
        note(
            "error_double_counting",
            f"{place}: the other errors add up to {np.median(ratios):.2f} times '{total.label}', and they are "
            "what is counted; leave out any that repeat with --error-label LABEL=ignored",
        )
    share = 1 - (size_of(parts) / np.where(total.variance > 0, size_of([total]), np.inf)) ** 2
    # Rounding alone leaves a bin's components a little short, but not by half.
    is_short = (np.median(ratios) < 1 - _SHORTFALL) | (share > 0.75)
    kept = np.sqrt(np.where(is_short, np.maximum(share, 0), 0))
    total.up, total.down = kept * total.up, kept * total.down
    if total.variance.any():
        total.remark = "a total: only what its components leave is counted, uncorrelated between bins"
    else:
        total.ignore(_COUNTED_ONCE)


def _without_subtotal(total: ErrorSource, parts: list[ErrorSource]) -> list[ErrorSource]:
    """One that is about the sum of the first few errors, and without which the rest make the total exactly."""
    if len(total.up) < 3 or len(parts) > _MOST_PARTS or _add_up(parts, total, _EXACT):
        return parts
    for at, part in enumerate(parts):
        rest = parts[:at] + parts[at + 1 :]
        if part.is_set_by_user or is_luminosity(part.label) or not _add_up(rest, total, _EXACT / 2):
            continue
        if any(_add_up(parts[:stop], part, 5 * _EXACT) for stop in range(3, at + 1)):
            part.ignore(_COUNTED_ONCE)
            return rest
    return parts


def _without_second_breakdown(total: ErrorSource, parts: list[ErrorSource]) -> list[ErrorSource]:
    """If 'stat' and 'sys' make up the total, and so do the other errors, those are the same errors again."""
    main = [part for part in parts if part.meaning.sum_of in (Sum.STATISTICAL, Sum.SYSTEMATIC)]
    rest = [part for part in parts if part not in main and not part.is_set_by_user]
    if (
        len(main) < 2
        or len(rest) < 2
        or not (_add_up(main, total, 5 * _EXACT) and _add_up(rest, total, _ROUGH))
    ):
        return parts
    for part in rest:
        part.ignore(f"not counted: it is part of a second breakdown of '{total.label}'")
    return [part for part in parts if part not in rest]
