"""Loading one model from 4,738 TH1 templates and from a RooWorkspace, against uproot building those histograms."""

import gzip
import io
import warnings

import uproot

import hepsl
from benchmarks.common import DATA, ratio_table, seconds
from hepsl.display import DisplayTable

FOLDER = DATA / "measurements/hww_stxs"
CARDS = {"TH1 templates": "combined_th1.txt.gz", "RooWorkspace": "combined.txt.gz"}


def build_histograms(data: bytes) -> list[object]:
    file = uproot.open(io.BytesIO(data))
    return [file[name] for name in file.keys(filter_classname="TH1*")]


def run() -> list[DisplayTable]:
    warnings.simplefilter("ignore", hepsl.HepslWarning)
    data = gzip.decompress((FOLDER / "templates.root.gz").read_bytes())
    theirs = seconds(lambda: build_histograms(data), repeats=3)
    rows = [
        (
            f"hww_stxs from its {name}, card to model",
            seconds(lambda card=card: hepsl.load(FOLDER / card), repeats=3),
            "uproot, the histograms alone",
            theirs,
            4,
        )
        for name, card in CARDS.items()
    ]
    return [ratio_table("Reading ROOT files", rows)]


if __name__ == "__main__":
    print("\n\n".join(table.text() for table in run()))
