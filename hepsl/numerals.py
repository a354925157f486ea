"""Numbers as people type them."""

import math
import re

NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_MINUS_SIGNS = str.maketrans(dict.fromkeys("−–‒﹣－", "-"))


def to_number(text: str) -> float | None:
    """The finite number that `text` spells, or None. Unlike `float`, it takes no "nan" and no "1_0"."""
    text = text.strip().translate(_MINUS_SIGNS)
    if not NUMBER.fullmatch(text):
        return None
    value = float(text)
    return value if math.isfinite(value) else None
