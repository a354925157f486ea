"""What the words of a header say about a column."""

import re
from functools import lru_cache

OBSERVED = "observed"
BACKGROUND = "background"
SIGNAL = "signal"
THIRD_MOMENT = "third_moment"
PREDICTION = "prediction"
"""The background, beside counts; beside a measured value it is a theory to compare with."""

ERROR_WORDS = {"err", "errs", "error", "errors", "unc", "uncert", "uncertainty", "uncertainties", "std"}

UP = re.compile(r"(.*?)[ _]*(?:\+|up|plus)", re.I)
DOWN = re.compile(r"(.*?)[ _]*(?:-|−|down|dn|minus)", re.I)

_MARKUP = re.compile(r"\\(?:math(?:rm|it|bf|cal)|text(?:rm|it|bf)?|rm|it|bf)(?![a-z])")
_UNITS = re.compile(r"\s*\[.*\]\s*$")
_MISLEADING = re.compile(r"\b(?:signal regions?|data driven|(?:background|bkg|b) only|data taking)\b")
_ROLES = {
    OBSERVED: re.compile(r"\b(?:data|n?obs|observed|observations?|measured|measurement)\b|^n$"),
    BACKGROUND: re.compile(
        r"\b(?:backgrounds?|n?bkgd?s?|bg|bck?g|first moments?)\b|^(?:b|n ?b|m ?1(?: i)?)$"
    ),
    SIGNAL: re.compile(r"\b(?:signals?|nsig)\b|^(?:s|n ?s|n sig|sig (?:yields?|events))$"),
    THIRD_MOMENT: re.compile(r"\b(?:third|3rd) (?:central )?moments?\b|(?:^| )m ?3(?: i)?$"),
}
_PREDICTION = re.compile(r"\b(?:sm|standard model|expected|expectation|predict(?:ed|ion)|total)\b")
_RATIO = re.compile(
    r"\bratio\b|\b(?:data|obs\w*)\s*(?:/|-\s)|\b(?:efficiency|acceptance|limits?|pulls?)\b", re.I
)
_COUNTS = re.compile(r"\b(?:events?|yields?|counts?|entries|candidates)\b|^n$")
_CROSS_SECTION = re.compile(r"\b(?:[afpnm]b|mub|μb|barns?|sigma|d ?2?sig|cross sections?)\b|σ")
_AXIS = re.compile(
    r"^(?:(?:first|second|bin|signal|search) )?"
    r"(?:bins?|index|idx|channels?|regions?|category|sr|name|label|id|row|col|column|i|j|x|ibin)"
    r"(?: ?(?:number|no|nr|index|idx|name|label|id))?$"
)
_NUMBERING = re.compile(r"(?:global )?(?:bin|index|bin (?:number|no|index|id))")


@lru_cache(maxsize=4096)
def words(text: str) -> str:
    """In lower case, without markup or punctuation, and with single spaces."""
    return " ".join(re.findall(r"[^\W_]+", _MARKUP.sub(" ", text.casefold())))


def without_units(name: str) -> str:
    return _UNITS.sub("", name) if len(name) < 1000 else name


@lru_cache(maxsize=4096)
def role(name: str) -> str | None:
    """None unless the name points to one role alone."""
    bare = without_units(name)
    if _RATIO.search(bare):
        return None
    text = " ".join(_MISLEADING.sub(" ", words(bare)).split())
    found = [key for key, pattern in _ROLES.items() if pattern.search(text)]
    if THIRD_MOMENT in found:
        return THIRD_MOMENT
    if not found and _PREDICTION.search(text):
        return PREDICTION
    return found[0] if len(found) == 1 else None


def side_of(name: str) -> tuple[str, bool] | None:
    """For the name of one side of an error, like 'JES up': the error's name, and whether it is the upper side."""
    found = (UP.fullmatch(name) or DOWN.fullmatch(name)) if len(name) < 200 else None
    return found and (found[1], found.re is UP)


def is_total(name: str) -> bool:
    return bool({"total", "tot", "sum", "all"} & set(words(name).split()))


def speaks_of_counts(name: str) -> bool:
    return bool(_COUNTS.search(words(name)))


def speaks_of_cross_sections(name: str) -> bool:
    # 'Events in 139 fb^-1' is no cross-section.
    return bool(_CROSS_SECTION.search(words(name))) and not speaks_of_counts(name)


def names_an_axis(name: str) -> bool:
    return bool(_AXIS.match(words(name)))


def names_a_numbering(name: str) -> bool:
    return bool(_NUMBERING.fullmatch(words(name)))
