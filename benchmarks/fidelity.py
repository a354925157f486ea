"""Errors of simplified limits against the full model: ours, fastprof's and simplify's."""

import json
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import hepsl
from benchmarks import peers
from benchmarks.common import DATA
from hepsl.converters.records.signal_yields import Signal, signal_of
from hepsl.display import DisplayTable
from hepsl.models.binned import BinnedModel
from hepsl.pipeline.analysis import Analysis
from hepsl.pipeline.loading.job import Job
from hepsl.readers.workspaces.histfactory import workspace_to_spec
from hepsl.validation.unseen import SignalSet

GRIDS = ("staus", "1lbb", "sbottom_b", "compressed")
CENSUS = (
    "cms_hww/comb_hww.txt",
    "cms_four_tops/combined_dil.txt",
    "cms_hh_met/card.txt.gz",
    "atlas_four_tops/workspace.json.gz",
)


def run() -> list[DisplayTable]:
    with tempfile.TemporaryDirectory() as name:
        return [_census(Path(name)), *_grids(Path(name)), _without_patches(Path(name)), _cases(Path(name))]


def _errors(signals: SignalSet | None) -> Any:
    assert signals is not None
    return np.array([one.error for one in signals.signals if one.passed is not None])


def _figures(errors: Any, share: float) -> list[str]:
    worst = f"{errors.max():.1%}" if np.isfinite(errors.max()) else "no limit"
    return [f"{np.median(errors):.2%}", f"{np.mean(errors <= share):.0%}", worst]


def _census(folder: Path) -> DisplayTable:
    rows = []
    for path in CENSUS:
        sl, slls = hepsl.release(DATA / "census" / path, folder / "out", workers=2).validations.values()
        row = [path.split("/")[0]]
        for one in (slls, sl):
            median, _, worst = _figures(_errors(one.deciding), 0)
            own = one.shown.limit_error
            row += [f"{median} / {worst}", f"{own.observed:+.1%} / {own.expected:+.1%}", one.verdict]
        rows.append(row)
    columns = ("median / worst", "own signal, observed / expected", "verdict")
    header = ["Search", *(f"{form}: {column}" for form in ("SLLS", "SL") for column in columns)]
    return DisplayTable("Searches of other kinds, on generated signals and on their own", header, rows)


def _grids(folder: Path) -> list[DisplayTable]:
    slls_rows, yield_rows, patch_rows = [], [], []
    for grid in GRIDS:
        source, patchset = (DATA / "grids" / grid / name for name in ("BkgOnly.json.gz", "patchset.json.gz"))
        start = time.perf_counter()
        sl, slls = hepsl.release(source, folder / "out", patchset=patchset, workers=2).validations.values()
        took, whole, patch = time.perf_counter() - start, slls.deciding, sl.uses["patch"].patches
        assert whole and whole.changed_sides and patch and sl.omission and sl.deciding and sl.worst_shape
        exact = f"{len(slls.conversion['exact'])} of {slls.conversion['variations']}"
        sides = whole.changed_sides.observed
        slls_rows.append(
            [grid, whole.judged, exact, *_figures(_errors(whole), 0.01), sides, slls.verdict, f"{took:.0f} s"]
        )
        ours = [_figures(_errors(sl.uses[use].patches), 0.03) for use in ("yields", "covariance")]
        theirs = _figures(_by_simplify(source, patchset, sl.deciding), 0.03)
        shape = max(abs(sl.worst_shape.observed_error), abs(sl.worst_shape.expected_error))
        yield_rows.append([grid, *(" / ".join(one) for one in (*ours, theirs)), f"{shape:.1%}", sl.verdict])
        patch_rows.append(
            [grid, patch.judged, patch.refused, *_figures(_errors(patch), 0.05), f"{sl.omission.median:.1%}"]
        )
    return [
        DisplayTable(
            "The SLLS on unseen patches",
            [
                "Grid",
                "Patches",
                "Exact variations",
                "Median",
                "Within 1%",
                "Worst",
                "Change sides",
                "Verdict",
                "Release",
            ],
            slls_rows,
        ),
        DisplayTable(
            "Signal-region yields of unseen patches: median / within 3% / worst",
            ["Grid", "SL", "SL, covariance only", "simplify", "The SL's worst shape", "Verdict"],
            yield_rows,
        ),
        DisplayTable(
            "The SL on whole unseen patches",
            [
                "Grid",
                "Accepted",
                "Refused",
                "Median",
                "Within 5%",
                "Worst",
                "Yields alone move the full limit by",
            ],
            patch_rows,
        ),
    ]


def _by_simplify(source: Path, patchset: Path, signals: SignalSet) -> Any:
    """simplify's background, with the same yields as the SL was given, against the same full limits."""
    analysis = Analysis(Job.of(source, {"patchset": patchset}))
    patches = {patch.name: patch for patch in analysis.patches}
    rows = [one for one in signals.signals if one.passed is not None]
    workspace = hepsl.load(source, patchset=patchset, patch=rows[0].name).workspace  # type: ignore[attr-defined]
    theirs = BinnedModel(workspace_to_spec(peers.simplify_workspace(workspace)))
    bins, mask = analysis.background.model.bins, analysis.probes.in_signal_region
    yields = [
        Signal(bins, signal_of(analysis.build_patch(patches[one.name])).on(bins).yields * mask)
        .on(theirs.bins)
        .yields
        for one in rows
    ]
    found = hepsl.limit_batch(theirs, np.array(yields))
    full = np.array([[one.limit.full, one.median_limit.full] for one in rows])
    return np.nan_to_num(np.abs(np.c_[found.observed, found.expected[:, 2]] / full - 1), nan=np.inf).max(
        axis=1
    )


def _without_patches(folder: Path) -> DisplayTable:
    rows = []
    for source in [
        DATA / "pyhf/atlas_trilepton.json.gz",
        *sorted((DATA / "pyhf/background_only").glob("*.json.gz")),
    ]:
        sl, slls = hepsl.release(source, folder / "out", workers=2).validations.values()
        exact = f"{len(slls.conversion['exact'])} of {slls.conversion['variations']}"
        figures = (
            " / ".join(_figures(_errors(one.deciding), share)) for one, share in ((slls, 0.01), (sl, 0.03))
        )
        rows.append([source.name.split(".")[0], exact, *figures, f"{slls.verdict}, {sl.verdict}"])
    header = [
        "Model",
        "Exact variations",
        "SLLS: median / within 1% / worst",
        "SL: median / within 3% / worst",
        "Verdicts",
    ]
    return DisplayTable("Models without patches, on generated signals", header, rows)


def _cases(folder: Path) -> DisplayTable:
    rows = []
    for case in json.loads((DATA / "pyhf/reference.json").read_text()):
        options = {"patchset": DATA / case["patchset"], "patch": case["patch"]} if "patchset" in case else {}
        options = options or ({"patch": DATA / case["patch"]} if "patch" in case else {})
        analysis, limit = Analysis(Job.of(DATA / case["workspace"], options)), case["limit"]
        found = [analysis.reference.mismatch(analysis.converted(form)) for form in ("slls", "sl")]
        workspace: Any = analysis.model.workspace  # type: ignore[attr-defined]
        theirs = _error(partial(_by_fastprof, workspace, folder, limit), limit)
        rows.append([case["name"], *(f"{one.observed:+.2%} / {one.expected:+.2%}" for one in found), theirs])
    header = ["Signal", "SLLS observed / expected", "SL observed / expected", "fastprof observed"]
    return DisplayTable("Whole signals that no record learnt from", header, rows)


def _by_fastprof(workspace: Any, folder: Path, guess: float) -> float:
    return peers.fastprof_limit(peers.fastprof_file(workspace, folder), guess)


def _error(limit: Callable[..., float], full: float) -> str:
    try:
        with np.errstate(all="ignore"):
            return f"{limit() / full - 1:+.1%}"
    except ZeroDivisionError:
        return "does not convert"
    except ArithmeticError:
        return "no limit"
    except Exception as error:
        return f"fails ({type(error).__name__})"
