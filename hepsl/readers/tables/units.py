"""The factor between two units of a cross section, such as pb/GeV and fb/TeV."""

import math
import re

from hepsl.readers.tables.headers import units_of

_MARKUP = re.compile(r"\\(?:mathrm|text|rm|[,;! ])|[${}~]")
_BARNS = re.compile(r"(?<![a-z])([zafpnuμm]|mu ?|micro)b(?:arns?)?(?![a-z])", re.I)
_ENERGY = re.compile(r"(?<![a-z])([kmgt])ev(?![a-z])", re.I)
_POWER_OF_TEN = re.compile(r"10 ?(?:\^|\*\*) ?\(?([-+]?\d+)|\d[eE]([-+]?\d+)")
_EXPONENTS = {"z": -21, "a": -18, "f": -15, "p": -12, "n": -9, "m": -3}
"""Any other prefix is micro."""
_IN_PROSE = re.compile(rf"(?<![/\d])(?<![/\d] ){_BARNS.pattern}(?![ ^*(]*[-−⁻])[ ^*2²]*(?:/[ (]*\w+)?", re.I)
"""The units of a cross section, and not a luminosity or a number of barns."""
_SCALED = re.compile(
    r"\b10 *(?:\^|\*\*)[ (]*[-+−]?\d+|(?:times|×|\bx|\*|\bby|\bof) *(?:10+|1e[-+]?\d+)\b(?![.\d]| *\^| *[a-z%])"
    r"|\b(?:rel\.?|relative|fractional) (?:\w+ )?(?:cov|err|unc)\w*|(?:\bin |[(\[]) *\\?(?:%|per ?cent)",
    re.I,
)


def unit_factor(given: str, wanted: str) -> float:
    """What an error in the units `given`, or in their root, is multiplied by to be in those `wanted`.

    It is 1 unless the two are known to differ, and NaN if they differ in more than their prefix of the barn.
    """
    given, wanted = _plain(given[:200]), _plain(wanted[:200])
    barns, energies = (
        [pattern.findall(text.lower()) for text in (given, wanted)] for pattern in (_BARNS, _ENERGY)
    )
    powers = [[int(a or b) for a, b in _POWER_OF_TEN.findall(text)] for text in (given, wanted)]
    is_scaled = bool(given) and powers[0] not in (powers[1], [2 * power for power in powers[1]])
    is_relative = "%" in given and "%" not in wanted
    if is_scaled or is_relative or (all(energies) and set(energies[0]) != set(energies[1])):
        return math.nan
    if not all(barns):
        return 1.0
    return 10.0 ** (_EXPONENTS.get(barns[0][0], -6) - _EXPONENTS.get(barns[1][0], -6))


def is_cross_section(units: str) -> bool:
    return bool(_BARNS.search(_plain(units)))


def other_units(header: str, words: str, wanted: str) -> str | None:
    """What a covariance says of itself that does not fit values in the units `wanted`, and that is not converted."""
    own = units_of(header)
    text = " ".join(_plain(words[:5000].replace(f"[{own}]", "")).split())
    if math.isnan(unit_factor(own, wanted)) or _differ_by_a_width(own, wanted):
        return own
    for found in _SCALED.finditer(text):
        if found[0].strip("([") not in _plain(wanted):
            return found[0]
    # Units in the header outrank those in prose.
    stated = [] if own else [found[0].strip() for found in _IN_PROSE.finditer(text)]
    others = [one for one in stated if unit_factor(one, wanted) != 1 or _differ_by_a_width(one, wanted)]
    return others[0] if others and is_cross_section(wanted) else None


def _differ_by_a_width(one: str, other: str) -> bool:
    are_per_energy = {bool(_ENERGY.search(_plain(units))) for units in (one, other)}
    return is_cross_section(one) and is_cross_section(other) and len(are_per_energy) == 2


def _plain(text: str) -> str:
    return _MARKUP.sub(" ", text).replace("\\mu", "μ")
