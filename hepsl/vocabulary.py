"""The words that hepsl knows in headers, labels, descriptions and channel names.

This is the one table of them. They match whole words only, so "system" is not "sys", nor "state" "stat".
Words end at punctuation, at digits, and where the case changes: `bgError` and `deltanb_stat` have two and three.
"""

import re
from collections.abc import Iterator
from enum import Enum
from functools import lru_cache
from typing import NamedTuple


class Term(Enum):
    """A meaning, with the phrases that have it. The longest phrase wins; one after '=' must be the whole text."""

    # What a column holds
    OBSERVED = "data, obs, observed, observation, observations, measured, measurement, =n, =o"
    BACKGROUND = (
        "background, backgrounds, bkg, bkgs, bkgd, bkgds, bg, bgs, bck, bckg, backg, first moment, first moments, "
        "=b, =nb, =n b, =m 1, =m 1 i"
    )
    SIGNAL = "signal, signals, n sig, sig yield, sig yields, sig events, =s, =ns, =n s"
    THIRD_MOMENT = (
        "third moment, third moments, third central moment, third central moments, 3 rd moment, 3 rd moments, "
        "3 rd central moment, 3 rd central moments"
    )
    M3 = "m 3, m 3 i"
    PREDICTION = "sm, standard model, expected, expectation, predicted, prediction, n exp, =exp, =mc, =fit"
    EXPECTED = "expected, exp, asimov"
    POST_FIT = "post fit, postfit, fitted, after fit, after the fit, shapes fit b, shapes fit s"
    PRE_FIT = "pre fit, prefit, before fit, before the fit"
    TOTAL = "total, tot, sum, all, full, combined, overall"
    PART = "other, others, rare, minor, remaining, rest, fake, fakes, reducible, irreducible, nonprompt, non prompt"
    COUNTS = "event, events, evts, yield, yields, count, counts, entries, candidates, =n"
    CROSS_SECTION = (
        "ab, fb, pb, nb, mb, mub, μb, barn, barns, σ, sigma, dsig, dsigma, d sig, d 2 sig, cross section, "
        "cross sections"
    )
    DERIVED = (
        "ratio, efficiency, efficiencies, acceptance, limit, limits, ul, pull, pulls, significance, exclusion, "
        "excluded, contour, contours, cls, s 95, p value, cutflow, cut flow"
    )
    SKEWNESS = "skew, skewness"
    NOMINAL = "nominal"
    # Where a row lies
    BIN = "bin, bins, ibin, index, idx"
    AXIS = "channel, channels, region, regions, category, name, label, row, col, column, data id, =i, =j, =x, =id"
    SERIAL = "number, no, nr, id, global, first, second, search"
    PROCESS = "process, processes, sample, samples, source, component"
    LOW = "low, lower, lo, left, min, from"
    HIGH = "high, upper, hi, up, right, max, to"
    EDGE = "edge"
    # Errors
    ERROR = "err, errs, error, errors, unc, uncs, uncert, uncertainty, uncertainties, std"
    DELTA = "delta, δ, σ, sigma, =db, =ds"
    STATISTICAL = "stat, stats, statistic, statistics, statistical, statistically, sample size, poisson"
    SYSTEMATIC = "sys, syst, systs, systematic, systematics"
    UNCORRELATED = (
        "uncor, uncorr, uncorrel, uncorrelated, un correlated, non correlated, noncorrelated, not correlated, "
        "point to point"
    )
    UNC = "=unc"
    CORRELATED = "cor, corr, correl, correlated"
    SIMULATION = (
        "mc, monte carlo, simulation, simulated, sim, template, templates, unfolding, limited, finite"
    )
    CALIBRATION = (
        "jes, jer, jec, jsf, ges, sf, eff, scale, resolution, calib, calibration, intercalibration, btag, np, "
        "relative stat ec, relative stat fsr, relative stat hf"
    )
    LUMINOSITY = "lumi, luminosity"
    THEORY = "=th, =theo, =theory"
    BREAKDOWN = "breakdown"
    UP = "up, plus"
    DOWN = "down, dn, minus"
    PERCENT = "%, percent, per cent, percentage, percentages, pct"
    RELATIVE = "rel, relative, fractional"
    # Matrices
    COVARIANCE = "cov, covar, covariance, covariances, second moment, second moments, second central moment, m 2, error matrix"
    CORRELATION = "corr, correlation, correlations"
    BETWEEN = (
        "between, versus, vs, cross correlation, cross correlations, cross covariance, off diagonal, block"
    )
    BESIDE = "with, including, its, their, together"
    WITHOUT = (
        "excluding, excluded, excludes, exclude, without, except, not included, not including, not include"
    )
    # Units
    ENERGY = "mev, gev, tev"
    PER_WIDTH = "bin width, bin widths, bin size, per unit, =width"
    DIVIDED = "divided, normalised, normalized, scaled"
    NOT = "not"
    # Channels
    SIGNAL_REGION = "sr, signal region, signal regions"
    CONTROL_REGION = "cr, vr, control, ctrl, validation, sideband, sidebands"
    TAG = (
        "q, w, z, t, top, qcd, dy, tau, mu, e, ele, el, lep, jet, jets, met, isr, vbf, ttbar, inc, os, gamma"
    )
    # Phrases that hide a word above, and words that say nothing
    MISLEADING = "data driven, background only, bkg only, b only, data taking, fitted signal, signal strength, signal strengths"
    FILLER = "and, oplus, only, of, on, the, in, for, from, n, num, number, estimate, estimated"


class Phrase(NamedTuple):
    text: str
    terms: frozenset[Term]
    """Empty for a word that is not in the table."""


def _table(whole: bool) -> dict[tuple[str, ...], frozenset[Term]]:
    table: dict[tuple[str, ...], frozenset[Term]] = {}
    for term in Term:
        for phrase in term.value.split(", "):
            if phrase.startswith("=") == whole:
                key = tuple(phrase.removeprefix("=").split())
                table[key] = table.get(key, frozenset()) | {term}
    return table


_PHRASES, _WHOLE_TEXTS = _table(whole=False), _table(whole=True)
_LONGEST_PHRASE = max(map(len, _PHRASES))
_WORDS = {word for phrase in _PHRASES for word in phrase}
_JOINABLE = {word for word in _WORDS if len(word) > 2} | {"mc", "bg", "nb", "up", "dn"}
"""Shorter ones would be found inside any word."""
_LONGEST_COMPOUND = 40
_MARKUP = re.compile(r"\\(?:math(?:rm|it|bf|cal)|text(?:rm|it|bf)?|rm|it|bf)(?![a-z])")
# The sign in '2.5%' belongs to the number, and says nothing of a unit.
_CHUNK = re.compile(r"[σΔδ]|[^\W\d_σΔδ]+|\d+(?:\s*\\?%)?|%")
_CAPITALS_THEN_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^A-Z]+")
_CAPITALS_THEN_SMALL = re.compile(r"[A-Z]{2,}|[A-Z]?[^A-Z]+|[A-Z]")
_ONE_SIDE = {"p": "plus", "m": "minus"}
_VOWELS = set("AEIOUY")


@lru_cache(maxsize=2**12)
def plain(text: str) -> str:
    """For comparing names: in lower case, without markup or punctuation, and with single spaces."""
    return " ".join(re.findall(r"[^\W_]+", _MARKUP.sub(" ", text.casefold())))


@lru_cache(maxsize=2**12)
def phrases(text: str) -> tuple[Phrase, ...]:
    """The text as known phrases and unknown words, in order."""
    return _phrases(tuple(word for chunk in _CHUNK.findall(_MARKUP.sub(" ", text)) for word in _split(chunk)))


@lru_cache(maxsize=2**12)
def terms(text: str) -> frozenset[Term]:
    return frozenset(term for phrase in phrases(text) for term in phrase.terms)


def says(text: str, *wanted: Term) -> bool:
    """Whether it has any of these terms."""
    return not terms(text).isdisjoint(wanted)


def says_only(text: str, *allowed: Term) -> bool:
    """Whether it has words, and each is one of these terms."""
    return bool(phrases(text)) and all(not phrase.terms.isdisjoint(allowed) for phrase in phrases(text))


def name_phrases(name: str) -> tuple[Phrase, ...]:
    """Those of a channel's name, in which CR, VR and SR are often written into a run of capitals."""
    parts = [part for chunk in _CHUNK.findall(name) for part in _CAPITALS_THEN_SMALL.findall(chunk)]
    return _phrases(tuple(word for part in parts for word in _around_region(part) or _split(part)))


def _phrases(words: tuple[str, ...]) -> tuple[Phrase, ...]:
    if words in _WHOLE_TEXTS:
        # Alone, 'nb' is a number of background events; among other words it is nanobarns.
        also = _PHRASES.get(words, frozenset()) - {Term.CROSS_SECTION}
        return (Phrase(" ".join(words), _WHOLE_TEXTS[words] | also),)
    found, at = [], 0
    while at < len(words):
        size = next((n for n in range(_LONGEST_PHRASE, 1, -1) if words[at : at + n] in _PHRASES), 1)
        part = words[at : at + size]
        found.append(Phrase(" ".join(part), _PHRASES.get(part, frozenset())))
        at += size
    return tuple(found)


@lru_cache(maxsize=2**14)
def _split(chunk: str) -> tuple[str, ...]:
    """A run of letters as words, in the way that makes the most of it known."""
    whole = chunk.casefold()
    if whole in _WORDS or not chunk.isalpha():
        return (whole,)
    ways = [[chunk], _CAPITALS_THEN_WORD.findall(chunk), _CAPITALS_THEN_SMALL.findall(chunk)]
    splits = [tuple(word for part in way for word in _joined(part.casefold())) for way in ways]
    return max(splits, key=lambda words: sum(len(word) for word in words if word in _WORDS and len(word) > 1))


def _joined(word: str) -> tuple[str, ...]:
    """'statunc', 'nobs' and 'errp' are words run together, but only if nothing is left over."""
    if word in _WORDS or len(word) > _LONGEST_COMPOUND:
        return (word,)
    if word[-1:] in _ONE_SIDE and {Term.ERROR, Term.STATISTICAL, Term.SYSTEMATIC} & _PHRASES.get(
        (word[:-1],), set()
    ):
        return word[:-1], _ONE_SIDE[word[-1]]
    starts: dict[int, tuple[str, ...]] = {0: (), 1: ("n",)} if word[0] == "n" else {0: ()}
    for stop in range(2, len(word) + 1):
        start = next((at for at in sorted(starts) if word[at:stop] in _JOINABLE), None)
        if start is not None:
            starts[stop] = (*starts[start], word[start:stop])
    return starts.get(len(word), (word,))


def _around_region(capitals: str) -> tuple[str, ...] | None:
    """QCR, STCREM and SRHM hold a region's abbreviation as a word, between tags. DISCR, CRACK and ISR do not."""
    for at in range(len(capitals) - 1) if capitals.isupper() else ():
        before, short, after = capitals[:at], capitals[at : at + 2], capitals[at + 2 :]
        meant = _PHRASES.get((short.lower(),), frozenset())
        is_signal = Term.SIGNAL_REGION in meant and not before
        # English words start with CR and a vowel, and none with SR or VR.
        is_control = (
            Term.CONTROL_REGION in meant
            and _is_tag(before)
            and (short != "CR" or len(after) < 3 or after[0] not in _VOWELS or _starts_with_tag(after))
        )
        if is_signal or is_control:
            return tuple(filter(None, (before.lower(), short.lower(), after.lower())))
    return None


def _is_tag(capitals: str) -> bool:
    if not _VOWELS & set(capitals):
        return True
    return len(capitals) < 16 and any(_is_tag(capitals[size:]) for size in _tag_lengths(capitals))


def _starts_with_tag(capitals: str) -> bool:
    return any(size > 1 for size in _tag_lengths(capitals))


def _tag_lengths(capitals: str) -> Iterator[int]:
    tags = {Term.TAG, Term.PART, Term.LOW, Term.HIGH, Term.BACKGROUND}
    for size in range(1, min(len(capitals), _LONGEST_COMPOUND) + 1):
        if tags & _PHRASES.get((capitals[:size].lower(),), frozenset()):
            yield size
