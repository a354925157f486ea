"""Records and full models, as the `Reader` protocol asks for them."""

from collections.abc import Callable
from typing import Any

from hepsl.models.likelihood import Likelihood
from hepsl.readers.options import ReadOptions
from hepsl.readers.own_formats import model_file
from hepsl.readers.own_formats.records import read_sl, read_slls
from hepsl.readers.own_formats.summary import read_summary
from hepsl.readers.protocol import Source

RECORD_READERS: dict[str, Callable[[dict[str, Any]], Likelihood]] = {
    "hepsl.sl": read_sl,
    "hepsl.slls": read_slls,
    "hepsl.measurement": read_summary,
}


def read_record(source: Source, options: ReadOptions) -> Likelihood:
    return RECORD_READERS[source.document["format"]](source.document)


def read_model(source: Source, options: ReadOptions) -> Likelihood:
    return model_file.read(source.document)
