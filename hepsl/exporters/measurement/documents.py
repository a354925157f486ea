"""SMEFiT's data file, and the measurement JSON of the LHC EFT working group's combination exercise."""

from typing import Any

import numpy as np

from hepsl.diagnostics import note
from hepsl.errors import InputError, listing
from hepsl.inference.results import plain
from hepsl.models.arrays import Array
from hepsl.models.simplified.summary_record import Summary
from hepsl.writers.documents import to_json, to_yaml
from hepsl.writers.hepdata.precision import decomposed

_ROUNDING = 1e-9
"""A smaller element or eigenvalue of a correlation matrix is 0."""


def smefit_data(summary: Summary, name: str) -> bytes:
    """In cross sections, where the parameters have references. SMEFiT's rule gives back the whole covariance.

    Every source is named CORR: any other name would correlate it with a source of that name in another experiment.
    """
    _note_ratios(summary, "SMEFiT's predictions must be ratios too")
    scale = summary.references
    statistical, rows = _sources(summary)
    shifts = np.array([row * scale for _, row in rows])

    def one_or_list(values: Any) -> Any:
        """SMEFiT's loader fails on a list of one value, or of one name."""
        return values[0] if len(values) == 1 else values

    document = {
        "dataset_name": name,
        "description": summary.observable or "Measurement",
        "bins": [one.label or one.name for one in summary.quantities],
        "units": ", ".join(dict.fromkeys(one.units or "1" for one in summary.quantities)),
        "num_data": len(scale),
        "num_sys": len(rows),
        "data_central": one_or_list(summary.values * scale),
        "statistical_error": one_or_list(statistical * scale),
        "systematics": shifts,
        "sys_names": one_or_list(["CORR"] * len(rows)),
        "sys_type": one_or_list(["ADD"] * len(rows)),
        "sys_sources": [source for source, _ in rows],
    }
    return to_yaml(plain(document)).encode()


def exercise_measurement(summary: Summary) -> bytes:
    """`bf` and `cov` are relative to the Standard Model, and `sm` is absolute."""
    if lacking := [one.name for one in summary.quantities if not one.predicted]:
        raise InputError(
            f"this format holds ratios to the Standard Model, whose value of {listing(lacking)} is unknown or 0; give "
            "it as `predicted` under hepdata.pois in a recipe, or with --observed and --background for tables"
        )
    _note_ratios(summary, "their `sm` is no cross section")
    predicted = np.array([one.predicted for one in summary.quantities], dtype=float)
    document = {
        "nbins": len(predicted),
        "bin_labels": [one.label or one.name for one in summary.quantities],
        "bf": summary.values / predicted,
        "cov": summary.covariance / np.outer(predicted, predicted),
        "sm": predicted * summary.references,
    }
    return to_json(plain(document)).encode()


def _sources(summary: Summary) -> tuple[Array, list[tuple[str, Array]]]:
    """The uncorrelated errors, and named vectors whose outer products are the rest of the covariance."""
    rest, rows, kind = summary.statistical, [(one.name, one.shifts) for one in summary.sources], "rest"
    unit = np.outer(summary.errors, summary.errors)
    # The curvature of the yields, or a table's rounding, can make the sources more than the total.
    if not rows or np.linalg.eigvalsh(rest / unit)[0] < -_ROUNDING:
        rest, rows, kind = summary.covariance, [], "total"
    if np.abs(np.triu(rest / unit, 1)).max() < _ROUNDING:
        return np.sqrt(np.maximum(np.diag(rest), 0)), rows
    parts = [(f"{kind} {number}", row) for number, row in enumerate(decomposed(rest), start=1)]
    return np.zeros(len(rest)), parts + rows


def _note_ratios(summary: Summary, consequence: str) -> None:
    if ratios := [one.name for one in summary.quantities if one.predicted == 1 and not one.reference]:
        note(
            "exported_as_ratio",
            f"{listing(ratios)}: signal strengths are written, so {consequence}; a `reference` under hepdata.pois "
            "in a recipe makes them cross sections",
        )
