"""Options for reading Combine's datacards."""

from dataclasses import dataclass
from pathlib import Path

from hepsl.option_values import Assignment, Named, Plain
from hepsl.options import option
from hepsl.readers.protocol import CARDS
from hepsl.readers.roofit.options import MassOptions


@dataclass(frozen=True)
class CombineCardOptions(MassOptions):
    SUBJECT = CARDS

    poi_per_process: bool = option(False, "Combine: scale each signal process by its own r_<process>.")
    process_poi: tuple[Assignment[str], ...] = option(
        (),
        "Combine: scale these signal processes by this parameter. Globs work.",
        syntax=Named("PROCESS=POI"),
    )
    poi_map: tuple[str, ...] = option(
        (),
        "Combine: a map of its multiSignalModel, like '.*/ggH:r_ggH[1,0,10]'. Other processes are not scaled.",
        metavar="MAP",
    )
    template_path: tuple[Assignment[str], ...] = option(
        (),
        "Combine: a folder that holds the templates, or the start of their paths and what replaces it.",
        syntax=Named("FOLDER|OLD=NEW", Plain(Path), optional="name", at_first=True),
        path=True,
    )
    keyword_value: tuple[Assignment[str], ...] = option(
        (), "Combine: the value of $WORD in the shapes lines.", syntax=Named("WORD=VALUE")
    )
