"""Toys needed for far tails: myFitter's Tables 1 to 3 at 1%, and a 5σ counting experiment at 5%."""

from scipy.stats import poisson

from hepsl.display import DisplayTable
from hepsl.inference.options import MethodOptions
from hepsl.pipeline.inference import methods as inference
from tests.counting import counting
from tests.myfitter_tables import ROWS


def run() -> list[DisplayTable]:
    rows = []
    for row in ROWS:
        found = row.run(precision=0.01)
        rows.append(
            [
                str(row),
                f"{found.p_value:.3g}",
                f"{found.toys:,}",
                f"{row.evaluations:,}",
                found.toys <= row.evaluations,
            ]
        )
    tails = []
    for background, count in ((0.5, 8), (10.0, 30), (1000.0, 1163)):
        found = inference.significance(
            counting([1], [background], [count]), MethodOptions(method="importance", precision=0.05)
        )
        exact = poisson.sf(count - 1, background)
        p_value = f"{found.p_value:.3g} ± {found.p_value_error:.1g}"
        tails.append(
            [f"{count} on {background:g}", p_value, f"{exact:.3g}", f"{found.toys:,}", found.toys <= 100_000]
        )
    return [
        DisplayTable(
            "Evaluations for a p-value to 1%", ["The paper's row", "Our p", "hepsl", "myFitter", "Met"], rows
        ),
        DisplayTable(
            "A 5σ p-value to 5% within 100,000 toys", ["Events", "hepsl", "Exact", "Toys", "Met"], tails
        ),
    ]
