"""Using a record: the trilepton SLLS against fastprof, and the SL paper's 90 bins against spey."""

import atexit
import sys
import tempfile
from pathlib import Path

import hepsl
from benchmarks import peers
from benchmarks.common import DATA, HEPSL, process_seconds, ratio_table, seconds
from hepsl.display import DisplayTable
from hepsl.inference.asymptotic import Asymptotics
from hepsl.inference.profile import Profile

Row = tuple[str, float, str, float, float]


def run() -> list[DisplayTable]:
    with tempfile.TemporaryDirectory() as name:
        return [ratio_table("Records", [*_slls(Path(name)), _sl()])]


def _slls(folder: Path) -> list[Row]:
    from fastprof import Data, Model, NPMinimizer

    full = hepsl.load(DATA / "pyhf/atlas_trilepton.json.gz")
    hepsl.save(hepsl.convert(full, "slls"), folder / "slls.json")
    record = hepsl.load(folder / "slls.json")
    path = peers.fastprof_file(full.workspace, folder)  # type: ignore[attr-defined]
    model = Model.create(str(path))
    data = Data(model).load(str(path))
    profile = seconds(lambda: Profile(record).at(0.1), 201)
    their_profile = seconds(lambda: NPMinimizer(data).profile_nll(model.expected_pars({"mu_SIG": 0.1})), 21)
    process = process_seconds([*HEPSL, "limit", folder / "slls.json"])
    hypotheses = "|".join(f"mu_SIG={0.01 * step:g}" for step in range(1, 22))
    script = Path(sys.executable).with_name("compute_fast_limits.py")
    their_process = process_seconds(
        [sys.executable, script, "-m", path, "-y", hypotheses, "-o", "limits", "-x", "--batch-mode"],
        1,
        folder,
    )
    return [
        ("Trilepton SLLS, profile at fixed μ", profile, "fastprof", their_profile, 20),
        (
            "Trilepton SLLS, the whole limit process",
            process,
            "compute_fast_limits.py, 21 points",
            their_process,
            15,
        ),
    ]


def _sl() -> Row:
    import spey

    # spey would print a notice among the tables.
    atexit._clear()
    model = hepsl.load(DATA / "hepdata/sl_pseudo_search")
    record = model.record  # type: ignore[attr-defined]
    theirs = spey.get_backend("default.third_moment_expansion")(
        signal_yields=record.signal,
        background_yields=record.m1,
        data=record.observed,
        covariance_matrix=record.m2,
        third_moment=record.m3,
    )
    ours = seconds(lambda: Asymptotics(model).observed_limit(), 11)
    return "90-bin SL, observed limit", ours, "spey, third moments", seconds(theirs.poi_upper_limit, 3), 100
