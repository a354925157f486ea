"""Options for reading Combine datacards, OpTHyLiC cards, fastprof files and unbinned models."""

from dataclasses import dataclass

from hepsl.options import Options, option


@dataclass(frozen=True)
class CardOptions(Options):
    SUBJECT = "Datacards and other formats"

    mass: float | None = option(None, "Combine: the value of $MASS and MH.", type=float, formats=["combine"])
    poi_per_process: bool = option(
        False, "Combine: scale each signal process by its own r_<process>.", formats=["combine"]
    )
    process_poi: tuple[str, ...] = option(
        (),
        "Combine: scale these signal processes by this parameter. Globs work.",
        metavar="PROCESS=POI",
        formats=["combine"],
    )
    template_path: tuple[str, ...] = option(
        (),
        "Combine: a folder that holds the templates, or the start of their paths and what replaces it.",
        metavar="FOLDER|OLD=NEW",
        formats=["combine"],
        path=True,
    )
    keyword_value: tuple[str, ...] = option(
        (), "Combine: the value of $WORD in the shapes lines.", metavar="WORD=VALUE", formats=["combine"]
    )
    interpolation: str | None = option(
        None,
        "OpTHyLiC: how systematics move a yield (by default polyexpo).",
        choices=["linear", "expo", "polyexpo", "mclimit"],
        formats=["opthylic"],
    )
    combination: str | None = option(
        None,
        "OpTHyLiC: how systematics combine (by default linear and mclimit add, and the others multiply).",
        choices=["additive", "multiplicative"],
        formats=["opthylic"],
    )
    stat_constraint: str | None = option(
        None,
        "OpTHyLiC: the law of statistical uncertainties (by default gamma-hyperbolic).",
        choices=["normal", "log-normal", "gamma-uniform", "gamma-jeffreys", "gamma-hyperbolic"],
        formats=["opthylic"],
    )
    fastprof_dialect: str | None = option(
        None,
        "fastprof: whose conventions to follow, where the file does not show it.",
        choices=["0.4.1", "head"],
        formats=["fastprof"],
    )
    fastprof_data: str | None = option(
        None, "fastprof: a file with the data.", metavar="FILE", formats=["fastprof"], path=True
    )
    fastprof_profiling: str = option(
        "one-step",
        "fastprof: profile in its own approximate step, or to the minimum.",
        choices=["one-step", "iterate"],
        formats=["fastprof"],
    )
    linear_nps: bool = option(False, "fastprof: add impacts linearly.", formats=["fastprof"])
    bin_width: float | None = option(
        None,
        "Unbinned: the bin width of the binned form, in place of the file's or the automatic one.",
        type=float,
        formats=["unbinned", "hs3"],
    )
