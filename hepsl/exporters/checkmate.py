"""The numbers of a CheckMATE 2 analysis: its signal regions, and their covariance."""

import json
from math import isfinite
from pathlib import Path
from typing import Any

from hepsl.errors import InputError
from hepsl.exporters.protocol import Exported, ExportRequest
from hepsl.exporters.recasting.options import RecastOptions
from hepsl.exporters.recasting.regions import RecastAnalysis


class CheckMateExporter:
    options = RecastOptions
    file_name = "checkmate.zip"

    def export(self, request: ExportRequest[RecastOptions]) -> Exported:
        from hepsl.exporters.recasting.moments import recast

        analysis, loss = recast(request, "CheckMATE", with_limits=True)
        return Exported(_files(analysis, _settings_in(request.output / f"{analysis.name}_var.j")), loss)


def _settings_in(path: Path) -> dict[str, Any]:
    """An analysis's own file also describes its detector and its authors, and an export must not lose that."""
    try:
        return {**json.loads(path.read_bytes())} if path.is_file() else {}
    except (ValueError, TypeError, OSError):
        raise InputError(f"{path} is no JSON object that could be updated; choose an empty folder") from None


def _files(analysis: RecastAnalysis, kept: dict[str, Any]) -> dict[str, bytes]:
    columns = {"obs": analysis.observed, "bkg": analysis.m1, "bkg_err": analysis.errors}
    if all(map(isfinite, analysis.limits.flat)):
        columns |= {"S95_obs": analysis.limits[:, 0].round(3), "S95_exp": analysis.limits[:, 1].round(3)}
    rows = [["SR", *columns]] + [
        [name, *(repr(float(values[at])).removesuffix(".0") for values in columns.values())]
        for at, name in enumerate(analysis.regions)
    ]
    regions = list(analysis.regions)
    settings = {
        "name": analysis.name,
        **kept,
        "expectation_known": "y",
        "signal_regions": regions,
        "reference_data": {row[0]: dict(zip(columns, row[1:], strict=True)) for row in rows[1:]},
        "likelihoods": "cov",
        "mb_signal_regions": {"all": regions},
    }
    # As HEPData serves a table: numbers are text, and a bin is its centre on an axis that counts the regions.
    covariance = {
        "name": "Covariance",
        "headers": [{"colspan": 1, "name": name} for name in ("First Bin", "Second Bin", "Covariance")],
        "values": [
            {"x": [{"value": str(at + 0.5)} for at in (i, j)], "y": [{"group": 0, "value": repr(value)}]}
            for i, row in enumerate(analysis.m2.tolist())
            for j, value in enumerate(row)
        ],
    }
    return {
        f"{analysis.name}_var.j": f"{json.dumps(settings, indent=2)}\n".encode(),
        # CheckMATE's evaluator does not read this table of the same numbers. People and hepsl do.
        f"{analysis.name}_ref.dat": "".join("  ".join(row) + "\n" for row in rows).encode(),
        "cov.json": f"{json.dumps(covariance)}\n".encode(),
    }
