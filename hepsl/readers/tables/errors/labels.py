"""What the label of an error says about it. docs/table-formats.md states these rules."""

import re
from collections.abc import Sequence
from enum import Enum
from fnmatch import fnmatchcase
from functools import lru_cache
from typing import NamedTuple

from hepsl.errors import InputError, suggestion
from hepsl.formats import table_labels
from hepsl.formats.text import squeezed
from hepsl.option_values import Assignment
from hepsl.vocabulary import Term, phrases, says, says_only, terms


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
    is_guess: bool = False
    """Whether the words allow it to be correlated as well as not."""


_STAT, _SYS, _UNCOR, _TOTAL = Term.STATISTICAL, Term.SYSTEMATIC, Term.UNCORRELATED, Term.TOTAL
_SAMPLE = Term.SIMULATION
_KINDS = {kind: kind for kind in (_STAT, _SYS, _UNCOR, _TOTAL, _SAMPLE)} | {Term.OBSERVED: _SAMPLE}
_NO_KIND = {Term.ERROR, Term.FILLER, Term.UP, Term.PERCENT, Term.RELATIVE}
_SAMPLES = (_SAMPLE, Term.OBSERVED, Term.BACKGROUND, Term.SIGNAL, Term.PROCESS)
_BRACKETS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_GROUP = "group:"


def meaning_of(label: str) -> Meaning:
    head, marked, name = _split_at_marker(label)
    if says_only(head, Term.M3, Term.THIRD_MOMENT):
        return Meaning(Treatment.THIRD_MOMENT, name)
    if marked == table_labels.NUISANCE:
        return Meaning(Treatment.NUISANCE, name)
    head = _without_units(head)
    fields = head.split(",")
    if fields[0] == table_labels.CORRELATED_STATISTICAL:
        return Meaning(Treatment.CORRELATED_STATISTICAL)
    if name is None and len(fields) > 1 and says(fields[0], Term.THEORY):
        name = fields[0].strip()
    # As a field of its own, in 'sys,unc', it is the opposite of 'sys,cor'.
    if any(says(field, Term.UNC) for field in fields[1:]) and says(fields[0], Term.SYSTEMATIC):
        return Meaning(Treatment.UNCORRELATED, name)
    kinds = _kinds(head)
    # In 'sys,stat' the comma makes 'stat' the name of a systematic, and the label no sum of the two.
    if kinds is not None and not marked and not (len(fields) > 1 and kinds == {_STAT, _SYS}):
        whole = _of_known_words(kinds)
        if whole:
            return whole
    first = _kinds(_BRACKETS.sub(" ", fields[0])) or set()
    if first - {_SAMPLE} == {_STAT} and not says(fields[0], _SYS):
        return Meaning(Treatment.STATISTICAL, name)
    return _of_mentions(head, name)


def spelling_key(label: str) -> str:
    """Equal for labels that differ only in spaces, case or a final dot."""
    if _split_at_marker(label)[1]:
        return label
    return "" if _kinds(label) == set() else squeezed(label).rstrip(".")


def is_luminosity(label: str) -> bool:
    return says(label, Term.LUMINOSITY)


def mentions_statistics(label: str) -> bool:
    """Whether a reader might have expected a correlated label to be diagonal."""
    return says(label, Term.STATISTICAL, Term.UNCORRELATED)


class Overrides:
    """The user's LABEL=TREATMENT pairs. Later ones win, and a group may be combined with a correlation."""

    def __init__(self, items: Sequence[Assignment[str]]) -> None:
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


def _rule(item: Assignment[str]) -> tuple[str, Treatment | None, str | None]:
    pattern, wanted = item.name, item.value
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


def _without_units(label: str) -> str:
    def kept(found: re.Match[str]) -> str:
        is_unit = says(found[0], Term.CROSS_SECTION, Term.ENERGY, Term.COUNTS, Term.PERCENT)
        return " " if is_unit and not says(found[0], *_KINDS, Term.LUMINOSITY) else found[0]

    return _BRACKETS.sub(kept, label)


@lru_cache(maxsize=2**12)
def _kinds(text: str) -> set[Term] | None:
    """The kinds of error that it names, or None if it has any other word."""
    if not all(phrase.terms & (_KINDS.keys() | _NO_KIND) for phrase in phrases(text)):
        return None
    return {_KINDS[term] for term in terms(text) if term in _KINDS}


def _of_known_words(kinds: set[Term]) -> Meaning | None:
    says_total = _TOTAL in kinds
    if not kinds:
        return Meaning(Treatment.UNCORRELATED, sum_of=Sum.ALL)
    if _UNCOR in kinds:
        return Meaning(Treatment.STATISTICAL if kinds - {_UNCOR} == {_STAT} else Treatment.UNCORRELATED)
    if {_STAT, _SYS, _SAMPLE} <= kinds:
        return None
    if kinds == {_TOTAL} or {_STAT, _SYS} <= kinds:
        return Meaning(Treatment.UNCORRELATED, sum_of=Sum.ALL, says_total=True)
    if _STAT in kinds:
        return Meaning(Treatment.STATISTICAL, sum_of=Sum.STATISTICAL, says_total=says_total)
    if kinds - {_TOTAL} == {_SYS}:
        return Meaning(Treatment.CORRELATED, sum_of=Sum.SYSTEMATIC, says_total=says_total)
    return None


def _of_mentions(label: str, group: str | None) -> Meaning:
    """For a label with words of its own. A calibration's numbered or statistical components move all bins together."""
    is_calibration = says(label, Term.CALIBRATION)
    is_numbered = label.rstrip(" .")[-1:].isdigit()
    if says(label, _UNCOR) and not (is_calibration and is_numbered):
        is_qualified = says(label, Term.BETWEEN, Term.CORRELATED) and not says(label, Term.BIN)
        return Meaning(Treatment.UNCORRELATED, group, is_guess=is_qualified)
    is_lump = says(label, _SYS) and "," not in label
    if says(label, _STAT) and not (is_calibration or is_numbered or says(label, Term.CORRELATED)):
        is_of_a_sample = says(label, *_SAMPLES) and not is_lump
        return Meaning(Treatment.UNCORRELATED, group, is_guess=not is_of_a_sample)
    may_be_sum = says(label, _TOTAL) and not (is_calibration and says(label, _STAT))
    return Meaning(Treatment.CORRELATED, group, Sum.SYSTEMATIC if may_be_sum else None)
