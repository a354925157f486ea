"""Events per unit, as in 'Events / 100 GeV', become the events in each bin, which are what is Poisson."""

import re
from typing import NamedTuple

import numpy as np

from hepsl.diagnostics import note
from hepsl.errors import listing
from hepsl.formats.digits import rounding_steps
from hepsl.models.arrays import Array
from hepsl.numerals import to_number
from hepsl.readers.tables import headers
from hepsl.readers.tables.coordinates import Key
from hepsl.readers.tables.readings import Reading, doubt
from hepsl.readers.tables.rows.statistics import are_whole, has_poisson_errors
from hepsl.readers.tables.series import Series
from hepsl.readers.tables.table import Piece, UnsettledError
from hepsl.vocabulary import Phrase, Term, phrases, says

EVENTS = "events"
PER_WIDTH = "per-width"
_AS_EVENTS = Reading("the events in each bin", {"yield_unit": EVENTS})
_AS_DENSITIES = Reading("events per unit of bin width", {"yield_unit": PER_WIDTH})
_MARKUP = re.compile(r"\\(?:mathrm|text|rm|[,;! ])|[${}~<>]")
_PER = re.compile(r"(?:/|\bper\b)[\s(]*(\d+\.?\d*(?:e[-+]?\d+)?|\.\d+)?\s*([^\s\])/,;.]*)", re.I)
_INVERSE = re.compile(r"([a-z]{3})\s*(?:\^|\*\*)?\s*\(?-1", re.I)
_DERIVATIVE = re.compile(r"\s*d\s*N\s*/\s*d")
_IN_GEV = {"mev": 1e-3, "gev": 1.0, "tev": 1e3}


class PerUnit(NamedTuple):
    """The width that a column's events are per."""

    size: float = 1.0
    energy: str | None = None
    names_a_width: bool = False
    """'Events / 10 GeV' is also the usual label of plain counts in bins of 10 GeV."""


def in_events(
    backgrounds: list[Series],
    observed: Series | None,
    third_moment: Series | None,
    usable: Array,
    chosen: str | None,
) -> tuple[list[Series], Series | None, Series | None]:
    unchanged = backgrounds, observed, third_moment
    columns = [*backgrounds, *filter(None, [observed])]
    stating = next((series for series in columns if _unit_of(series.pieces[0])), None)
    # A table has reason to list its bins' widths if its yields are per width, whatever their headers say.
    lists_widths = not (stating or chosen) and any(piece.table.widths for piece in backgrounds[0].pieces)
    if lists_widths and observed and are_whole(observed.values[usable]):
        note(
            "yield_units", f"{backgrounds[0].place} is beside whole counts, so the bins' widths are not used"
        )
    elif lists_widths:
        doubt(f"the yields of {backgrounds[0].place}", _AS_EVENTS, _AS_DENSITIES)
    if chosen == EVENTS or not (stating or chosen):
        return unchanged
    factors = bin_widths(stating or backgrounds[0])
    counts = observed.values[usable] if observed else None
    is_measured = observed is not None and observed.has_errors and not are_whole(observed.values[usable])
    if np.isnan(factors[usable]).any():
        if chosen or not is_measured:
            _require_plain_counts(stating or backgrounds[0], factors, usable, counts, chosen)
        return unchanged
    factors = np.where(usable, factors, 1.0)
    if np.allclose(factors, 1):
        return unchanged
    converted = [series.scaled(factors) if _follows(series, stating) else series for series in backgrounds]
    data = observed and _data_in_events(observed, factors, usable, stating, converted)
    if not chosen and stating:
        subject = f"the yields of {stating.place}"
        if data and not are_whole(data.values[usable]):
            if counts is not None and are_whole(counts):
                doubt(subject, _AS_EVENTS, _AS_DENSITIES)
            return unchanged
        if data and is_measured and not has_poisson_errors(data, roughly=True):
            return unchanged
        is_weak = _may_be_a_mere_label(factors[usable]) or not _is_in_header(stating.pieces[0])
        if is_weak and (counts is None or are_whole(counts)):
            doubt(subject, _AS_DENSITIES, _AS_EVENTS)
    for series in (*converted, data):
        if series and series.scale is not None:
            _tell(series)
    scale = converted[0].scale
    return (
        converted,
        data,
        third_moment.scaled(scale**3) if third_moment and scale is not None else third_moment,
    )


def signal_in_events(signal: Series, reference: Series | None, chosen: str | None) -> Series:
    """`signal` is in the model's bins. `reference` is the background, if it came from tables too."""
    piece = signal.pieces[0]
    scale = reference.scale if reference else None
    if chosen == EVENTS:
        return signal
    if not _unit_of(piece) and (reference or not chosen):
        if reference is None or scale is None:
            return signal
        if piece.table not in {other.table for other in reference.pieces} or not _follows(signal, reference):
            note("yield_units", f"{signal.place} names no unit, and is taken for the events in each bin")
            return signal
        factors = scale
    else:
        factors, needed = bin_widths(signal), signal.values != 0
        factors = np.where(np.isnan(factors), scale, factors) if scale is not None else factors
        if np.isnan(factors[needed]).any():
            _require_plain_counts(signal, factors, needed, None, chosen)
            return signal
        factors = np.where(needed, factors, 1.0)
        if np.allclose(factors, 1):
            return signal
        if not chosen and _may_be_a_mere_label(factors[needed]):
            doubt(f"the yields of {signal.place}", _AS_DENSITIES, _AS_EVENTS)
    signal = signal.scaled(factors)
    _tell(signal)
    return signal


def _unit_of(piece: Piece) -> PerUnit | None:
    """From its header, or else its qualifiers or its table's description."""
    name = piece.column.name
    if headers.speaks_of_cross_sections(name) or name.lstrip("$( ").startswith("1"):
        return None
    is_of_events = (
        headers.speaks_of_counts(name) or headers.role(name) or _DERIVATIVE.match(_MARKUP.sub("", name))
    )
    own = _unit_in(name, after_counts=False) if is_of_events else None
    if own or "/" in name:
        return own
    texts = [*(value for _, value in piece.column.qualifiers), piece.table.description[:2000]]
    return next(filter(None, (_unit_in(text, after_counts=True) for text in texts)), None)


def _is_in_header(piece: Piece) -> bool:
    """A description may speak of the paper's figure, and not of the table."""
    texts = (piece.column.name, *(value for _, value in piece.column.qualifiers))
    return any(_unit_in(text, after_counts=False) for text in texts)


def _unit_in(text: str, after_counts: bool) -> PerUnit | None:
    text = _MARKUP.sub(" ", text)
    for found in _PER.finditer(text):
        before = phrases(text[: found.start()])
        if after_counts and not (before and Term.COUNTS in before[-1].terms):
            continue
        size, word = to_number(found[1] or ""), found[2].lower()
        if word in _IN_GEV or (size and not says(word, Term.CROSS_SECTION, Term.BIN)):
            return PerUnit(size or 1.0, word if word in _IN_GEV else None, bool(size))
    inverse = None if after_counts else _INVERSE.search(text)
    if inverse and inverse[1].lower() in _IN_GEV:
        return PerUnit(energy=inverse[1].lower())
    divides = any(
        Term.PER_WIDTH in phrase.terms and (not after_counts or _says_divided(phrases(text)[:at]))
        for at, phrase in enumerate(phrases(text))
    )
    return PerUnit() if divides or _DERIVATIVE.match(text) else None


def _says_divided(before: tuple[Phrase, ...]) -> bool:
    near = {term for one in before[-4:] for term in one.terms}
    return Term.NOT not in near and (Term.DIVIDED in near or Term.COUNTS in near)


def _follows(series: Series, stating: Series | None) -> bool:
    """A column that names no unit has that of the others, unless it says that it holds events."""
    piece = series.pieces[0]
    return stating is None or bool(_unit_of(piece)) or not headers.speaks_of_counts(piece.column.name)


def bin_widths(series: Series) -> Array:
    """Each row's width in the column's unit, or NaN where that is not known."""
    unit = _unit_of(series.pieces[0]) or PerUnit()
    axes = series.pieces[0].table.axes
    energies = [next((p.text for p in phrases(axis.name) if p.text in _IN_GEV), None) for axis in axes]

    given = {
        key: width
        for p in series.pieces
        for key, width in zip(p.table.keys, p.table.widths or (), strict=False)
    }

    def factor(key: Key) -> float:
        if key and (width := given.get(key)) and width > 0:
            return width / unit.size
        ranges = [at for at, coordinate in enumerate(key) if coordinate.low is not None]
        if len(ranges) > 1 and len(key) == len(axes):
            ranges = [at for at in ranges if bool(energies[at]) == bool(unit.energy)]
        if len(ranges) != 1:
            return np.nan
        (at,) = ranges
        width = (key[at].high or 0.0) - (key[at].low or 0.0)
        energy = energies[at] if len(key) == len(axes) else None
        width *= _IN_GEV[energy] / _IN_GEV[unit.energy] if energy and unit.energy else 1
        return width / unit.size if 0 < width < np.inf else np.nan

    return np.array([factor(key) for key in series.rows.keys])


def _data_in_events(
    observed: Series, factors: Array, usable: Array, stating: Series | None, backgrounds: list[Series]
) -> Series:
    """Rounded to whole counts, if the table's own rounding explains the difference."""
    raw = observed.values[usable]
    if not _unit_of(observed.pieces[0]) and are_whole(raw):
        expected = sum(series.values[usable] for series in backgrounds)
        misfits = [
            np.abs(np.log((raw * by + 1) / (np.abs(expected) + 1))).sum() for by in (1, factors[usable])
        ]
        if not _follows(observed, stating) or misfits[0] < misfits[1]:
            return observed
    data = observed.scaled(factors)
    slack = 1e-6 + (0 if are_whole(raw) else rounding_steps(raw) * factors[usable] / 2)
    counts = data.values[usable]
    if (np.abs(counts - np.round(counts)) <= slack).all():
        data.values[usable] = np.round(counts)
    return data


def _may_be_a_mere_label(factors: Array) -> bool:
    """Whether most bins are of the stated width: a wider last one is then often not divided by its width."""
    return 2 * np.isclose(factors, 1).sum() >= len(factors)


def _require_plain_counts(
    series: Series, factors: Array, usable: Array, counts: Array | None, chosen: str | None
) -> None:
    """Without every width, nothing can be converted; nor need it be, if the bins are as wide as the unit."""
    unit, known = _unit_of(series.pieces[0]), factors[usable & ~np.isnan(factors)]
    centres = [key[-1].number for key in series.rows.keys if key and key[-1].number is not None]
    steps = np.diff(centres)
    is_even = len(steps) < 2 or np.allclose(steps, steps[0], rtol=0.01)
    is_plain = unit and unit.names_a_width and is_even and np.allclose(known, 1)
    if chosen or not is_plain or (counts is not None and not are_whole(counts)):
        lacking = np.array(series.rows.names)[usable & np.isnan(factors)]
        raise UnsettledError(
            f"{series.place} holds events per unit, which are not Poisson, and the width of {listing(lacking, 4)} is "
            f"not known; give the bins' edges or a 'Bin width' column, or "
            f"--yield-unit {EVENTS} if these are the events in each bin, "
            "or errors of the data and --statistics gaussian"
        )
    note(
        "yield_units",
        f"{series.place} is taken for the events in each bin, the bins being as wide as its header says",
    )


def _tell(series: Series) -> None:
    shown = listing((f"{factor:.4g}" for factor in (() if series.scale is None else series.scale)), most=4)
    note(
        "yield_units",
        f"{series.place} holds events per unit, and is multiplied by the bins' widths in that unit: {shown}",
    )
