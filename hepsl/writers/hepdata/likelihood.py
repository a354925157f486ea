"""The tables of one likelihood, in each of its forms."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from hepsl.diagnostics import note
from hepsl.models.bin_axes import bin_places
from hepsl.models.blinded import blinded
from hepsl.models.likelihood import Likelihood
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.slls import SLLSModel
from hepsl.models.simplified.summary import SummaryModel
from hepsl.writers.hepdata.error_sources import control_table, error_source_tables
from hepsl.writers.hepdata.measurement import MeasurementTables
from hepsl.writers.hepdata.moments import MomentTables, linearised_yields_table
from hepsl.writers.hepdata.precision import Digits
from hepsl.writers.hepdata.scope import scope
from hepsl.writers.hepdata.tables import DataTable, Layout

MATRIX_FILE = "sl_second_moments.csv"
SYMMETRIC_MATRIX_FILE = "sl_symmetric_covariance.csv"
_BLINDED = "The analysis is blinded: no real data are given."
_USE_SYMMETRIC = "Do not drop the third moments: the symmetric tables are fitted for use without them."


def likelihood_tables(
    sl: SLModel | None,
    slls: SLLSModel | None,
    metadata: Mapping[str, Any],
    size_limit: int,
    measurement: SummaryModel | None = None,
) -> tuple[list[DataTable], dict[str, bytes]]:
    """Also the matrices that are too large for a table, as files."""
    tables: list[DataTable] = []
    files: dict[str, bytes] = {}
    if measurement is not None:
        layout = Layout(metadata.get("prefix"), None, size_limit, False)
        is_blinded, is_fitted = bool(blinded(measurement)), measurement.origin.interpretation is None
        tables += MeasurementTables(
            measurement.summary, layout, scope(measurement), is_blinded, is_fitted
        ).tables()
    if sl is not None:
        tables += _sl_tables(sl, layout_of(sl, metadata, size_limit), files)
    if slls is not None:
        tables.append(
            linearised_yields_table(slls, layout_of(slls, metadata, size_limit), scope(slls, "any"))
        )
    if any(blinded(record) for record in (sl, slls, measurement) if record):
        tables = [replace(table, description=f"{table.description} {_BLINDED}") for table in tables]
    return tables, files


def layout_of(record: Likelihood, metadata: Mapping[str, Any], size_limit: int) -> Layout:
    # Values with errors and nothing else, read from a table, may be anything.
    is_bare = not record.has_data and not blinded(record)
    are_events = not record.observations.gaussian and not (is_bare and not record.parameters.pois)
    unit = metadata.get("units", "events" if are_events else None)
    return Layout(
        metadata.get("prefix"), unit, size_limit, bool(metadata.get("m3_label")), bin_places(record)
    )


def _sl_tables(sl: SLModel, layout: Layout, files: dict[str, bytes]) -> list[DataTable]:
    record = replace(sl.record, observed=None) if blinded(sl) else sl.record
    digits = Digits.of(record)
    if record.symmetric is None:
        uses = ["yields"] if record.m3 is None else ["yields", "covariance"]
        forms = {MATRIX_FILE: MomentTables(record, layout, digits, scope(sl, *uses))}
    else:
        other = record.covariance_only()
        forms = {
            MATRIX_FILE: MomentTables(record, layout, digits, scope(sl, "yields"), advice=_USE_SYMMETRIC),
            SYMMETRIC_MATRIX_FILE: MomentTables(
                other, layout, Digits.of(other), scope(sl, "covariance"), True
            ),
        }
    tables = [
        *error_source_tables(record, layout, digits, scope(sl, "yields", "patch")),
        control_table(record, layout, digits, scope(sl, "patch")),
    ]
    for name, moments in forms.items():
        matrix = moments.second()
        if matrix is None:
            size = len(record.bins)
            note(
                "covariance_attached",
                f"the covariance of {size} bins is too large for a HEPData table, and is attached as CSV",
            )
            files[name] = moments.second_as_csv()
        tables += [moments.first(), matrix, moments.third()]
    return [table for table in tables if table]
