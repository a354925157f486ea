"""Bytes to text, as people and spreadsheets save them."""

import codecs
import unicodedata

from hepsl.diagnostics import note
from hepsl.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
ROOT_MAGIC = b"root\0"
_BINARY = {
    ROOT_MAGIC: "a ROOT file",
    b"\x93NUMPY": "a NumPy array",
    b"\x89HDF": "an HDF5 file",
    b"\x89PNG": "a PNG image",
    b"\xff\xd8\xff": "a JPEG image",
    b"%PDF-": "a PDF file",
    b"PAR1\x15": "a Parquet file",
    b"\xd0\xcf\x11\xe0": "an old Office file, such as .xls",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!\x1a": "a RAR archive",
    b"SQLite format 3\0": "an SQLite database",
    **dict.fromkeys([b"\x80\x04\x95", b"\x80\x05\x95"], "a Python pickle"),
}


def marked_encoding(data: bytes) -> str | None:
    """The encoding that the start of a file marks or shows, if any."""
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    head = data[:400]
    if encoding is None and head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return encoding


def decode(data: bytes, name: str) -> str:
    """Text with plain newlines, in whatever encoding the file marks or shows."""
    for magic, kind in _BINARY.items():
        if data.startswith(magic):
            raise InputError(f"{name} is {kind}, and text is needed here")
    encoding = marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if not data.startswith(tuple(mark for mark, _ in _MARKS)) and b"\0" in data:
            raise InputError(f"{name} is a binary file, and text is needed here") from None
        if encoding is not None:
            raise InputError(f"{name} is not valid {encoding} text at byte {error.start}") from None
        text = data.decode("cp1252", errors="replace")
        note(
            "text_encoding",
            f"{name} is not UTF-8 and was read as Windows-1252; save it as UTF-8 if its names look wrong",
        )
    if "\0" in text:
        raise InputError(f"{name} is a binary file, and text is needed here")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a")


def squeezed(text: str) -> str:
    """Without case and spaces, for comparing names."""
    return "".join(unicodedata.normalize("NFKC", text).casefold().split())
