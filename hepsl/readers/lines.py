"""Cards of words on lines, with errors that name the file and the line."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass

from hepsl.errors import InputError
from hepsl.formats.fields import brief, naming
from hepsl.formats.files import File
from hepsl.numerals import to_number

_LARGEST = 1e100


@dataclass(frozen=True, eq=False)
class Line:
    file: File
    number: int
    text: str
    words: tuple[str, ...]
    """Up to the first word that starts with '#'."""

    @property
    def place(self) -> str:
        return f"{self.file.name}, line {self.number}"

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.place}: {problem}")

    def naming(self) -> AbstractContextManager[None]:
        return naming(self.place)

    def word(self, position: int, what: str) -> str:
        if position >= len(self.words):
            raise self.error(f"{what} is missing")
        return self.words[position]

    def value(self, word: str, what: str) -> float:
        found = to_number(word)
        if found is None or abs(found) > _LARGEST:
            hint = (
                "; use a decimal point"
                if to_number(word.replace(",", ".")) is not None and "," in word
                else ""
            )
            raise self.error(f"{what} must be a finite number, not {brief(word)}{hint}")
        return found

    def value_at(self, position: int, what: str, default: float | None = None) -> float:
        if position >= len(self.words) and default is not None:
            return default
        return self.value(self.word(position, what), what)


def lines_of(file: File) -> Iterator[Line]:
    """Those that hold more than a comment."""
    for number, text in enumerate(file.text.split("\n"), start=1):
        words = text.split()
        if "#" in text:
            words = words[: next((at for at, word in enumerate(words) if word[0] == "#"), None)]
        if words:
            yield Line(file, number, text, tuple(words))
