"""Errors of simplified limits against the full model: ours, fastprof's and simplify's."""

import json
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import hepsl
from benchmarks import peers
from benchmarks.common import DATA
from hepsl.display import DisplayTable
from hepsl.models.binned import BinnedModel
from hepsl.readers.workspaces.histfactory import workspace_to_spec


def run() -> list[DisplayTable]:
    with tempfile.TemporaryDirectory() as name:
        return [_cases(Path(name)), _reuse(Path(name))]


def _cases(folder: Path) -> DisplayTable:
    rows = []
    for case in json.loads((DATA / "pyhf/reference.json").read_text()):
        options = {"patchset": DATA / case["patchset"], "patch": case["patch"]} if "patchset" in case else {}
        options = options or ({"patch": DATA / case["patch"]} if "patch" in case else {})
        model = hepsl.load(DATA / case["workspace"], **options)
        found = hepsl.release(model, folder / "out", skip_reuse=True).to_dict()
        row = [case["name"]]
        for form in ("slls", "sl"):
            errors = found[form]["limit_error"]
            row += [
                f"{errors['observed']:+.2%} / {errors['expected']:+.2%}",
                f"{found[form]['max_delta_t']:.2f}",
            ]
        workspace: Any = model.workspace  # type: ignore[attr-defined]
        limit = case["limit"]
        row.append(
            _error(
                lambda w=workspace, guess=limit: peers.fastprof_limit(peers.fastprof_file(w, folder), guess),
                limit,
            )
        )
        row.append(
            _error(
                lambda w=workspace: (
                    hepsl.limit(BinnedModel(workspace_to_spec(peers.simplify_workspace(w)))).observed
                ),
                limit,
            )
        )
        rows.append(row)
    header = [
        "Case",
        "SLLS observed / expected",
        "|Δt|",
        "SL observed / expected",
        "|Δt|",
        "fastprof observed",
        "simplify observed",
    ]
    return DisplayTable("Error of the limit, with default options", header, rows)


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


def _reuse(folder: Path) -> DisplayTable:
    base, rjr = DATA / "pyhf", DATA / "pyhf/atlas_3l_rjr"
    sources: dict[str, tuple[Path, dict[str, Any]]] = {
        "atlas_3l_rjr": (rjr / "BkgOnly.json.gz", {"patchset": rjr / "patchset.json.gz"}),
        "atlas_trilepton": (base / "atlas_trilepton.json.gz", {}),
        **{
            path.name.split(".")[0]: (path, {})
            for path in sorted((base / "background_only").glob("*.json.gz"))
        },
    }
    rows = []
    for name, (source, options) in sources.items():
        found = hepsl.release(source, folder / "out", **options).to_dict()
        row = [name, f"{found['slls']['untuned']['judged']} {found['slls']['untuned']['kind']}"]
        for form in ("slls", "sl"):
            signals = [one for one in found[form]["untuned"]["signals"] if one["passed"] is not None]
            errors = np.array(
                [[one["observed_error"], one["expected_error"]] for one in signals], dtype=float
            )
            worst = np.nan_to_num(np.abs(errors).max(axis=1), nan=np.inf)
            row += [
                f"{np.median(worst):.1%}",
                f"{np.mean(worst <= 0.03):.0%}",
                f"{np.mean(worst <= 0.05):.0%}",
            ]
        rows.append(row)
    header = [
        "Model",
        "Signals",
        *(f"{form} {what}" for form in ("SLLS", "SL") for what in ("median", "within 3%", "within 5%")),
    ]
    return DisplayTable(
        "Untuned signals: the worse of the observed and expected limits' errors", header, rows
    )
