"""The grammar of one OpTHyLiC file: section 5.3 of arXiv:1502.02610."""

import posixpath
import re
from dataclasses import dataclass, field
from difflib import get_close_matches

import numpy as np

from hepsl.diagnostics import note
from hepsl.errors import InputError, suggestion
from hepsl.formats import files
from hepsl.formats.files import File, Folder
from hepsl.models.arrays import Array
from hepsl.readers.histograms import RootFiles, RootHistogram
from hepsl.readers.lines import Line, lines_of

_TAGS = ("+bg", "+sig", "+data", "+setup", "+nameLaTeX", ".syst", ".nameLaTeX", ".directory", ".histoName")
_HISTOGRAM = re.compile(r"(?P<path>[^()]+\.root)(?:\((?P<name>.+)\))?", re.I)


@dataclass
class OpthylicProcess:
    name: str
    yields: Array
    errors: Array
    latex: str | None = None
    systematics: list[tuple[str, Array, Array]] = field(default_factory=list)
    """The name, and the relative shifts up and down."""


@dataclass
class OpthylicCard:
    backgrounds: list[OpthylicProcess] = field(default_factory=list)
    signal: OpthylicProcess | None = None
    observed: Array | None = None
    latex: str | None = None
    has_histograms: bool = False


def parse(file: File) -> OpthylicCard:
    return _CardParser(file).parse()


class _CardParser:
    def __init__(self, file: File) -> None:
        self.file = file
        self.lines = [(tag, line) for line in lines_of(file) if (tag := _tag(line))]
        self.card = OpthylicCard(
            has_histograms=any(
                ".root" in word.lower()
                for tag, line in self.lines
                if "LaTeX" not in tag
                for word in line.words
            )
        )
        self.setup = {
            tag: line.word(1, f"the value of {tag}")
            for tag, line in self.lines
            if tag in (".directory", ".histoName")
        }
        self.root = RootFiles(self._open)
        self.first: RootHistogram | None = None
        self.latest: OpthylicProcess | None = None

    def parse(self) -> OpthylicCard:
        card = self.card
        for tag, line in self.lines:
            if tag in ("+bg", "+sig"):
                self._add_process(tag, line)
            elif tag == "+data":
                self._set_data(line)
            elif tag == "+nameLaTeX":
                card.latex = _rest(line)
            elif tag in (".syst", ".nameLaTeX"):
                if self.latest is None:
                    raise line.error(f"{tag} must follow a +bg or +sig line")
                if tag == ".syst":
                    self._add_systematic(self.latest, line)
                else:
                    self.latest.latex = _rest(line)
        if not card.backgrounds:
            last = self.file.text.rstrip().count("\n") + 1
            raise InputError(f"{self.file.name}, line {last}: the card ends without a +bg line")
        return card

    def _add_process(self, tag: str, line: Line) -> None:
        name = line.word(1, "the sample's name")
        if self.card.has_histograms:
            histogram = self._histogram(line, 2, f"the histogram of '{name}'")
            self.latest = OpthylicProcess(name, histogram.values, histogram.errors)
        else:
            nominal = line.value_at(2, f"the yield of '{name}'")
            error = line.value_at(3, f"the statistical uncertainty of '{name}'", default=0.0)
            if error < 0:
                raise line.error(f"the statistical uncertainty of '{name}' is negative")
            self.latest = OpthylicProcess(name, np.array([nominal]), np.array([error]))
        if tag == "+bg":
            self.card.backgrounds.append(self.latest)
            return
        if self.card.signal is not None:
            note(
                "repeated_entry",
                f"{line.place}: as in OpTHyLiC, this +sig replaces the earlier '{self.card.signal.name}'",
            )
        self.card.signal = self.latest

    def _set_data(self, line: Line) -> None:
        if self.card.observed is not None:
            raise line.error("a second +data line; each channel goes in a file of its own")
        if self.card.has_histograms:
            counts = self._histogram(line, 1, "the histogram of the data").values
        else:
            counts = np.array([line.value_at(1, "the observed count")])
        if (counts < 0).any():
            raise line.error("an observed count is negative")
        self.card.observed = np.floor(counts + 0.5)
        if (self.card.observed != counts).any():
            note(
                "source_convention",
                f"{line.place}: as in OpTHyLiC, the observed counts are rounded to whole numbers",
            )

    def _add_systematic(self, process: OpthylicProcess, line: Line) -> None:
        name = line.word(1, "the systematic's name")
        if ".root" in line.word(2, f"the up shift of '{name}'").lower():
            filled = process.yields != 0
            varied = [self._histogram(line, at, f"a histogram of '{name}'").values for at in (2, 3)]
            up, down = (
                np.where(filled, part / np.where(filled, process.yields, 1) - 1, 0) for part in varied
            )
            if any(part[~filled].any() for part in varied):
                note(
                    "no_effect",
                    f"{line.place}: as in OpTHyLiC, '{name}' has no effect where '{process.name}' is empty",
                )
        else:
            shifts = (
                line.value_at(2, f"the up shift of '{name}'"),
                line.value_at(3, f"the down shift of '{name}'", 0.0),
            )
            up, down = (np.full(len(process.yields), shift) for shift in shifts)
            if len(line.words) < 4:
                note(
                    "source_convention", f"{line.place}: '{name}' has no down shift; as in OpTHyLiC, it is 0"
                )
        if any(name == known for known, _, _ in process.systematics):
            note(
                "repeated_entry",
                f"{line.place}: '{process.name}' lists '{name}' again, and both shifts apply",
            )
        if up.any() or down.any():
            process.systematics.append((name, up, down))

    def _histogram(self, line: Line, position: int, what: str) -> RootHistogram:
        word = line.word(position, what)
        match = _HISTOGRAM.fullmatch(word)
        if match is None:
            raise line.error(
                f"{what} must be FILE.root or FILE.root(NAME) in a card of histograms, not '{word}'"
            )
        name = match["name"] or self.setup.get(".histoName")
        if name is None:
            raise line.error(f"write {word}(NAME), or give .histoName after +setup")
        with line.naming():
            histogram = self.root.histogram(
                posixpath.join(self.setup.get(".directory", ""), match["path"]), name
            )
            self.first = self.first or histogram
            histogram.require_binning_of(self.first)
        return histogram

    def _open(self, path: str) -> File | Folder:
        """Beside the card, or else from the working directory as OpTHyLiC does."""
        try:
            return self.file.beside(path)
        except InputError:
            if not files.exists(path):
                raise
        note(
            "file_found_elsewhere",
            f"the histograms of {self.file.name} are not beside it, and are read from the working directory",
        )
        return files.open_path(path)


def _tag(line: Line) -> str | None:
    word, tags = line.words[0], {tag.lower(): tag for tag in _TAGS}
    if word.lower() in tags:
        return tags[word.lower()]
    if word[0] in "+." or get_close_matches(word.lower(), tags, n=1, cutoff=0.75):
        raise line.error(f"unknown tag '{word[:40]}'; {suggestion(word, _TAGS)}")
    note("entry_ignored", f"{line.place} starts with no tag, and is passed over as in OpTHyLiC")
    return None


def _rest(line: Line) -> str:
    return line.text.strip()[len(line.words[0]) :].strip()
