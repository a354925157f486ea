"""What the label of an error says about it. docs/error-sources.md states these rules."""

import re
from collections.abc import Sequence
from enum import Enum
from fnmatch import fnmatchcase
from functools import lru_cache
from typing import NamedTuple

from hepsl.errors import InputError, suggestion
from hepsl.formats import table_labels
from hepsl.readers.tables import headers
from hepsl.readers.tables.coordinates import squeezed


class Treatment(Enum):
    STATISTICAL = "statistical"
    UNCORRELATED = "uncorrelated"
    CORRELATED = "correlated"
    CORRELATED_STATISTICAL = "statcov"
    NUISANCE = "nuisance"
    THIRD_MOMENT = "m3"
    IGNORED = "ignored"


class Sum(Enum):
    """What a label may be the sum of."""

    ALL = "all"
    SYSTEMATIC = "systematic"
    STATISTICAL = "statistical"


class Meaning(NamedTuple):
    treatment: Treatment
    group: str | None = None
    """The partition, or the name of the nuisance."""
    sum_of: Sum | None = None
    says_total: bool = False
    """If not, it is a sum only if the numbers show it."""


_VOCABULARY = {
    "stat": "statistically statistical statistics statistic stats stat samplesize poisson",
    "sys": "systematics systematic syst sys",
    "uncor": "uncorrelated uncorrel uncorr uncor",
    "total": "total tot combined overall",
    "sample": "data mc",
    "": "uncertainties uncertainty uncert unc errors error err and plus oplus only",
}
_WORD_KINDS = {word: kind for kind, words in _VOCABULARY.items() for word in words.split()}

_THIRD_MOMENT = re.compile(r"m ?3|(?:third|3rd) moment")
_THEORY = ("th", "theo", "theory")
_GROUP = "group:"


def meaning_of(label: str) -> Meaning:
    head, marked, name = _split_at_marker(label)
    fields = head.split(",")
    if _THIRD_MOMENT.fullmatch(headers.words(head)):
        return Meaning(Treatment.THIRD_MOMENT, name)
    if marked == table_labels.NUISANCE:
        return Meaning(Treatment.NUISANCE, name)
    if fields[0] == table_labels.CORRELATED_STATISTICAL:
        return Meaning(Treatment.CORRELATED_STATISTICAL)
    if name is None and len(fields) > 1 and fields[0].strip().lower() in _THEORY:
        name = fields[0].strip()
    kinds = _kinds(head)
    # In 'sys,stat' the comma makes 'stat' the name of a systematic, and the label no sum of the two.
    if kinds is not None and not marked and not (len(fields) > 1 and kinds == {"stat", "sys"}):
        whole = _of_known_words(kinds)
        if whole:
            return whole
    first = _kinds(fields[0]) or set()
    if first - {"sample"} == {"stat"}:
        return Meaning(Treatment.STATISTICAL, name)
    if any("uncor" in (_kinds(field) or ()) for field in fields):
        return Meaning(Treatment.UNCORRELATED, name)
    may_be_sum = "total" in headers.words(head).split()
    return Meaning(Treatment.CORRELATED, name, Sum.SYSTEMATIC if may_be_sum else None)


def spelling_key(label: str) -> str:
    """Equal for labels that differ only in spaces, case or a final dot."""
    if _split_at_marker(label)[1]:
        return label
    return "" if _kinds(label) == set() else squeezed(label).rstrip(".")


def is_luminosity(label: str) -> bool:
    return "lumi" in label.lower()


def mentions_statistics(label: str) -> bool:
    """Whether a reader might have expected a correlated label to be diagonal."""
    return bool(
        {"stat", "stats", "statistical", "statistics", "uncor", "uncorrelated"}
        & {*headers.words(label).split()}
    )


class Overrides:
    """The user's LABEL=TREATMENT pairs. Later ones win, and a group may be combined with a correlation."""

    def __init__(self, items: Sequence[str]) -> None:
        self._rules = [_rule(item) for item in items]
        self._used: set[str] = set()
        self._seen: dict[str, None] = {}

    def applied(self, label: str, meaning: Meaning) -> Meaning | None:
        """None if no rule is about the label."""
        self._seen[label] = None
        found = None
        for pattern, treatment, group in self._rules:
            if fits(label, pattern):
                self._used.add(pattern)
                old = found or Meaning(meaning.treatment, meaning.group)
                if treatment is Treatment.NUISANCE:
                    found = Meaning(treatment, label)
                elif old.treatment is Treatment.NUISANCE:
                    found = Meaning(treatment or Treatment.CORRELATED, group)
                else:
                    found = Meaning(treatment or old.treatment, group or old.group)
        return found

    def require_all_used(self) -> None:
        for pattern, _, _ in self._rules:
            if pattern not in self._used:
                raise InputError(
                    f"--error-label: no error is labelled '{pattern}'; {suggestion(pattern, self._seen)}"
                )


def fits(label: str, pattern: str) -> bool:
    """'sys' also fits its repeats, 'sys #2' and so on."""
    spellings = {label.casefold(), re.sub(r" #\d+$", "", label.casefold())}
    return any(text == pattern.casefold() or fnmatchcase(text, pattern.casefold()) for text in spellings)


def _rule(item: str) -> tuple[str, Treatment | None, str | None]:
    pattern, equals, wanted = (part.strip() for part in item.rpartition("="))
    if not equals:
        raise InputError(f"--error-label takes LABEL=TREATMENT, not '{item}'")
    if wanted.lower().startswith(_GROUP) and wanted[len(_GROUP) :].strip():
        return pattern, None, wanted[len(_GROUP) :].strip()
    known = [treatment.value for treatment in Treatment]
    if wanted.lower() not in known:
        raise InputError(
            f"--error-label: '{wanted}' is no treatment; {suggestion(wanted, [*known, 'group:NAME'])}"
        )
    return pattern, Treatment(wanted.lower()), None


def _split_at_marker(label: str) -> tuple[str, str | None, str | None]:
    """The name comes last, so that it may hold any character."""
    found = [
        (label.find(marker), marker)
        for marker in (table_labels.GROUP, table_labels.NUISANCE)
        if marker in label
    ]
    if not found:
        return label, None, None
    at, marker = min(found)
    return label[:at], marker, label[at + len(marker) :]


@lru_cache(maxsize=2**12)
def _kinds(text: str) -> set[str] | None:
    """The kinds of word in it, or None if any word is not of the vocabulary."""
    letters = headers.words(text).replace(" ", "")
    # Words may run together, as in StatUnc. For each length of prefix that splits into words: their kinds.
    splits: dict[int, set[str]] = {0: set()}
    for start in range(len(letters)):
        for word, kind in _WORD_KINDS.items() if start in splits else ():
            if letters.startswith(word, start):
                splits.setdefault(start + len(word), splits[start] | {kind})
    return splits[len(letters)] - {""} if len(letters) in splits else None


def _of_known_words(kinds: set[str]) -> Meaning | None:
    says_total = "total" in kinds
    if not kinds:
        return Meaning(Treatment.UNCORRELATED, sum_of=Sum.ALL)
    if "uncor" in kinds:
        return Meaning(Treatment.STATISTICAL if kinds - {"uncor"} == {"stat"} else Treatment.UNCORRELATED)
    if {"stat", "sys", "sample"} <= kinds:
        return None
    if kinds == {"total"} or {"stat", "sys"} <= kinds:
        return Meaning(Treatment.UNCORRELATED, sum_of=Sum.ALL, says_total=True)
    if "stat" in kinds:
        return Meaning(Treatment.STATISTICAL, sum_of=Sum.STATISTICAL, says_total=says_total)
    if kinds - {"total"} == {"sys"}:
        return Meaning(Treatment.CORRELATED, sum_of=Sum.SYSTEMATIC, says_total=says_total)
    return None
