"""CheckMATE 2's table of signal regions, and the covariance beside it."""

import json

import numpy as np

from hepsl.writers.recasting.regions import RecastAnalysis


def checkmate_files(analysis: RecastAnalysis) -> dict[str, bytes]:
    columns = {"obs": analysis.observed, "bkg": analysis.m1, "bkg_err": analysis.errors}
    if np.isfinite(analysis.limits).all():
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
            {"x": [{"value": str(at + 0.5)} for at in pair], "y": [{"group": 0, "value": repr(float(value))}]}
            for pair, value in np.ndenumerate(analysis.m2)
        ],
    }
    return {
        f"{analysis.name}_ref.dat": "".join("  ".join(row) + "\n" for row in rows).encode(),
        "cov.json": f"{json.dumps(covariance)}\n".encode(),
    }
