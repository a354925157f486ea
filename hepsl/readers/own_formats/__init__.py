"""hepsl's own documents, which state their format."""

from hepsl.errors import InputError, suggestion
from hepsl.readers.protocol import Reader, Source, no_model

_RECORDS = ("hepsl.sl", "hepsl.slls", "hepsl.measurement")
_RESULTS = ("hepsl.validation", "hepsl.grid")
_SOURCES = (*_RECORDS, "hepsl.model", "hepsl.unbinned", "hepsl.recipe")


def _stated(source: Source) -> str | None:
    document = source.mapping("format")
    if "format" in document and document["format"] not in (*_SOURCES, *_RESULTS):
        name = document["format"]
        raise InputError(f"{source.file.name}: unknown format '{name}'; {suggestion(name, _SOURCES)}")
    return document.get("format")


def require_no_bare_moments(source: Source) -> None:
    """For a file that no reader recognises: an SL record that lacks its format is not to be taken for tables."""
    if {"m1", "m2"} & {key.lower() for key in source.mapping("m1")}:
        raise InputError(
            f"""{source.file.name}: an SL record needs the keys "format": "hepsl.sl" and "version": 1"""
        )


RECORD = Reader(lambda source: _stated(source) in _RECORDS, f"{__name__}.read:read_record")
MODEL = Reader(lambda source: _stated(source) == "hepsl.model", f"{__name__}.read:read_model")
UNBINNED = Reader(lambda source: _stated(source) == "hepsl.unbinned", f"{__name__}.unbinned:read")
RESULT = no_model(
    lambda source: _stated(source) in _RESULTS,
    "this is a result, not a model; the records are sl.json and slls.json beside it",
)
RECIPE = no_model(
    lambda source: _stated(source) == "hepsl.recipe" or "source" in source.mapping("source"),
    "a recipe must be given on its own, and cannot be another recipe's source",
)
