"""The factor between two units of a cross section, such as pb/GeV and fb/TeV."""

import math
import re

_MARKUP = re.compile(r"\\(?:mathrm|text|rm|[,;! ])|[${}~]")
_BARNS = re.compile(r"(?<![a-z])([zafpnuμm]|mu ?|micro)b(?:arns?)?(?![a-z])", re.I)
_ENERGY = re.compile(r"(?<![a-z])([kmgt])ev(?![a-z])", re.I)
_POWER_OF_TEN = re.compile(r"10 ?(?:\^|\*\*) ?\(?([-+]?\d+)|\d[eE]([-+]?\d+)")
_EXPONENTS = {"z": -21, "a": -18, "f": -15, "p": -12, "n": -9, "m": -3}
"""Any other prefix is micro."""


def unit_factor(given: str, wanted: str) -> float:
    """What an error in the units `given`, or in their root, is multiplied by to be in those `wanted`.

    It is 1 unless the two are known to differ, and NaN if they differ in more than their prefix of the barn.
    """
    given, wanted = (_MARKUP.sub(" ", text[:200]).replace("\\mu", "μ") for text in (given, wanted))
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
