"""Bytes to text, and text to numbers, as people and spreadsheets save them."""

import codecs
import math
import re

from hepsl.errors import InputError
from hepsl.messages import note

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_MINUS_SIGNS = str.maketrans(dict.fromkeys("−–‒﹣－", "-"))


def decode(data: bytes, name: str) -> str:
    """Text with plain newlines, in whatever encoding the file marks or shows."""
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    head = data[:400]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise InputError(f"{name} is not valid {encoding} text at byte {error.start}") from None
        text = data.decode("cp1252", errors="replace")
        note(f"{name} is not UTF-8 and was read as Windows-1252; save it as UTF-8 if its names look wrong")
    if "\0" in text:
        raise InputError(f"{name} is a binary file, and text is needed here")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a")


def to_number(text: str) -> float | None:
    """The finite number that `text` spells, or None. Unlike `float`, it takes no "nan" and no "1_0"."""
    text = text.strip().translate(_MINUS_SIGNS)
    if not NUMBER.fullmatch(text):
        return None
    value = float(text)
    return value if math.isfinite(value) else None
