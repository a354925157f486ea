"""What the words of a header say about a column. The words themselves are in hepsl/vocabulary.py."""

import re
from functools import lru_cache

from hepsl.vocabulary import Term, phrases, plain, says, says_only, terms

OBSERVED = "observed"
BACKGROUND = "background"
SIGNAL = "signal"
THIRD_MOMENT = "third_moment"
PREDICTION = "prediction"
"""The background, beside counts; beside a measured value it is a theory to compare with."""

_ROLES = {Term.OBSERVED: OBSERVED, Term.BACKGROUND: BACKGROUND, Term.SIGNAL: SIGNAL}
_PREDICTIONS = (Term.PREDICTION, Term.POST_FIT, Term.PRE_FIT, Term.TOTAL)
_UNITS = re.compile(r"\s*\[.*\]\s*$")
_OPERATOR = re.compile(r"/|\s-\s")
_SIDES = (Term.UP, Term.DOWN, Term.HIGH, Term.LOW)
_BRACKETED_END = re.compile(r" ?\(([^()]+)\)$")
_FIRST_WORD = re.compile(r"([-+−]|[a-zA-Z]+(?=[ _]))[ _]?1? ?(.+)")
_LONGEST_NAME = 500


def without_units(name: str) -> str:
    return _UNITS.sub("", name) if len(name) < 1000 else name


def units_of(name: str) -> str:
    """What stands in the last brackets, if they end the name."""
    return name.rstrip()[:-1].rpartition("[")[2].strip() if without_units(name) != name else ""


def is_expected(text: str) -> bool | None:
    """Whether it names the expected or the observed one of two results. None if it names both, or neither."""
    expected, observed = says(text, Term.EXPECTED), says(text, Term.OBSERVED)
    return None if expected == observed else expected


@lru_cache(maxsize=4096)
def role(name: str) -> str | None:
    """None unless the name points to one role alone."""
    bare = without_units(name)
    said = terms(bare)
    if Term.DERIVED in said or _compares_with_data(bare):
        return None
    if Term.THIRD_MOMENT in said or (said and Term.M3 in phrases(bare)[-1].terms):
        return THIRD_MOMENT
    found = [role for term, role in _ROLES.items() if term in said]
    if not found and says(bare, *_PREDICTIONS):
        return PREDICTION
    return found[0] if len(found) == 1 else None


def names_the_whole_background(name: str) -> bool:
    """'Total SM' and 'Fitted background' do. 'Top background' and 'Fitted ttbar' may name a part."""
    bare = re.sub(r"(?:/|\bper\b).*", "", without_units(name))
    usual = (Term.BACKGROUND, Term.COUNTS, Term.SIMULATION, Term.MISLEADING, Term.FILLER, *_PREDICTIONS)
    return says_only(bare, *usual) or (is_total(bare) and not says(bare, Term.PART))


def side_of(name: str) -> tuple[str, bool] | None:
    """For the name of one side of an error, like 'JES up': the error's name, and whether it is the upper side."""
    name = _with_side_last(name)
    if name.endswith(("+", "-", "−")):
        return name[:-1].rstrip(" _"), name[-1] == "+"
    found = _ending(name, Term.UP, Term.DOWN)
    if found:
        return found[0], Term.UP in found[1]
    # 'err_hi' is a side, and 'pT high' an edge.
    found = _ending(name, Term.HIGH, Term.LOW)
    is_error = found and says(found[0], Term.ERROR, Term.STATISTICAL, Term.SYSTEMATIC)
    return (found[0], Term.HIGH in found[1]) if found and is_error else None


def edge_of(name: str) -> tuple[str, bool] | None:
    """For the name of a bin edge, like 'pT low edge': the variable's name, and whether it is the upper edge."""
    name = (_ending(name, Term.EDGE) or [name])[0]
    found = _ending(name, Term.LOW, Term.HIGH)
    # In xmin and ptlow nothing marks where the variable's name ends.
    glued = (_ending(f"{name[:at]} {name[at:]}", Term.LOW, Term.HIGH) for at in (-5, -4, -3, -2))
    found = found or next(filter(None, glued), None)
    return found and (found[0], Term.HIGH in found[1])


def unit_in(label: str) -> Term | None:
    """PERCENT or RELATIVE, if an error's label says that it is. CMS's 'RelativeJER' is a name, and does not."""
    if says(label, Term.PERCENT):
        return Term.PERCENT
    kinds = (Term.ERROR, Term.STATISTICAL, Term.SYSTEMATIC, Term.UNCORRELATED, Term.TOTAL)
    is_word = any(says_only(word, Term.RELATIVE) for word in plain(label).split())
    is_about_size = says_only(label, Term.RELATIVE, *kinds) or (is_word and says(label, *kinds))
    return Term.RELATIVE if says(label, Term.RELATIVE) and is_about_size else None


def is_total(name: str) -> bool:
    return says(name, Term.TOTAL)


def speaks_of_counts(name: str) -> bool:
    return says(name, Term.COUNTS)


def speaks_of_cross_sections(name: str) -> bool:
    # 'Events in 139 fb^-1' is no cross-section.
    return says(name, Term.CROSS_SECTION) and not speaks_of_counts(name)


def names_an_axis(name: str) -> bool:
    kinds = (Term.BIN, Term.AXIS, Term.SIGNAL_REGION)
    return says(name, *kinds) and says_only(name, *kinds, Term.SERIAL, Term.SIGNAL)


def names_a_width(name: str) -> bool:
    return says_only(without_units(name), Term.PER_WIDTH)


def names_a_numbering(name: str) -> bool:
    return says(name, Term.BIN) and says_only(name, Term.BIN, Term.SERIAL)


def _compares_with_data(name: str) -> bool:
    """As 'Data/MC' and 'Data - SM' do, and not 'Data / 10 GeV'."""
    left, *right = _OPERATOR.split(name, maxsplit=1)
    is_unit = bool(right) and (
        says(right[0], Term.ENERGY, Term.BIN, Term.PER_WIDTH) or right[0].strip()[:1].isdigit()
    )
    return bool(right) and not is_unit and says(left, Term.OBSERVED)


def _with_side_last(name: str) -> str:
    """'+err', 'syst (+)', '+1 sigma' and 'Upper error' as 'err +' and so on."""
    if len(name) > _LONGEST_NAME:
        return name
    name = (
        _BRACKETED_END.sub(r" \1", name)
        if says_only(name.rpartition("(")[2], *_SIDES) or name[-2:-1] in "+-−"
        else name
    )
    found = _FIRST_WORD.fullmatch(name)
    if found and (found[1] in "+-−" or says_only(found[1], *_SIDES)):
        rest = "error" if says_only(found[2], Term.DELTA) else found[2]
        if says(rest, Term.ERROR, Term.STATISTICAL, Term.SYSTEMATIC):
            return f"{rest} {found[1]}"
    return name


def _ending(name: str, *wanted: Term) -> tuple[str, frozenset[Term]] | None:
    """The name without its last word, if that is one of these terms; and that word's terms."""
    last = phrases(name)[-1] if len(name) < _LONGEST_NAME and phrases(name) else None
    if last is None or last.terms.isdisjoint(wanted):
        return None
    # 'errp' ends in a word of one letter.
    size = next((len(end) for end in (last.text, last.text[0]) if name.casefold().endswith(end)), None)
    return (name[:-size].rstrip(" _"), last.terms) if size else None
