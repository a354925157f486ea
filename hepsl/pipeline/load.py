"""From what the user names to a model."""

from collections.abc import Sequence
from pathlib import Path

from hepsl.errors import InputError
from hepsl.messages import collecting_notes
from hepsl.models.likelihood import Likelihood
from hepsl.readers.detect import open_source, read_model
from hepsl.readers.options import ReadOptions

Source = str | Path | Sequence[str | Path]


def load_model(source: Source, options: ReadOptions) -> Likelihood:
    sources = [source] if isinstance(source, str | Path) else list(source)
    if not sources:
        raise InputError("no source is given")
    with collecting_notes() as notes:
        _, model = read_model([open_source(item, options) for item in sources], options)
    model.notes = tuple(dict.fromkeys([*notes, *model.notes]))
    return model
