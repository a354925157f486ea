"""The options of whole jobs."""

from dataclasses import dataclass

from hepsl.converters.options import ConvertOptions
from hepsl.options import Options, option
from hepsl.readers.options import ReadOptions
from hepsl.validation.options import ValidationOptions

FORMS = ("sl", "slls")
TARGETS = (*FORMS, "hepdata", "pyhf", "fastprof")


@dataclass(frozen=True)
class ReleaseOptions(Options):
    forms: tuple[str, ...] = option(FORMS, "The forms to make.", choices=FORMS)
    require: tuple[str, ...] = option((), "Fail unless this form passes.", choices=FORMS)
    title: str | None = option(None, "The report's title.")
    add_to: str | None = option(None, "A HEPData submission to add the tables to.", metavar="PATH", path=True)


@dataclass(frozen=True)
class ExportOptions(Options):
    to: str | None = option(None, "What to write.", choices=TARGETS)
    dialect: str = option("pypi", "Which fastprof is to read the export.", choices=["pypi", "head"])


RECIPE_OPTIONS: tuple[type[Options], ...] = (
    ReadOptions,
    ConvertOptions,
    ValidationOptions,
    ReleaseOptions,
    ExportOptions,
)
"""What a recipe may set."""
