"""CheckMATE 2's table of signal regions, and the covariance beside it."""

import json
from math import isfinite

from hepsl.exporters.protocol import Exported, ExportRequest
from hepsl.exporters.recasting.options import RecastOptions
from hepsl.exporters.recasting.regions import RecastAnalysis


class CheckMateExporter:
    options = RecastOptions
    file_name = "checkmate.zip"

    def export(self, request: ExportRequest[RecastOptions]) -> Exported:
        from hepsl.exporters.recasting.moments import recast

        analysis, loss = recast(request, "CheckMATE", with_limits=True)
        return Exported(_files(analysis), loss)


def _files(analysis: RecastAnalysis) -> dict[str, bytes]:
    columns = {"obs": analysis.observed, "bkg": analysis.m1, "bkg_err": analysis.errors}
    if all(map(isfinite, analysis.limits.flat)):
        columns |= {"S95_obs": analysis.limits[:, 0].round(3), "S95_exp": analysis.limits[:, 1].round(3)}
    rows = [["SR", *columns]] + [
        [name, *(repr(float(values[at])).removesuffix(".0") for values in columns.values())]
        for at, name in enumerate(analysis.regions)
    ]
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
        f"{analysis.name}_ref.dat": "".join("  ".join(row) + "\n" for row in rows).encode(),
        "cov.json": f"{json.dumps(covariance)}\n".encode(),
    }
