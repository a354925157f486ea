"""Records and full models, as the `Reader` protocol asks for them."""

from hepsl.models.likelihood import Likelihood
from hepsl.readers.options import ReadOptions
from hepsl.readers.own_formats import model_file
from hepsl.readers.own_formats.records import read_sl, read_slls
from hepsl.readers.protocol import Source


def read_record(source: Source, options: ReadOptions) -> Likelihood:
    return (read_sl if source.document["format"] == "hepsl.sl" else read_slls)(source.document)


def read_model(source: Source, options: ReadOptions) -> Likelihood:
    return model_file.read(source.document)
