"""Tries records on signals that they were not tuned on."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from hepsl.converters.fidelity import Mismatch, Reference
from hepsl.converters.records.signals import Signal, background_of, with_signal_from
from hepsl.converters.roles import signal_region_mask
from hepsl.errors import HepslError
from hepsl.inference.optimise.minimise import Box, converged_minimum
from hepsl.inference.profile import Profile
from hepsl.messages import collecting_notes, track
from hepsl.models.added_signal import AddedSignal
from hepsl.models.arrays import Array
from hepsl.models.binned import BinnedModel
from hepsl.models.likelihood import Likelihood
from hepsl.parallel import run_tasks
from hepsl.validation.options import ValidationOptions

_MOST_BIN_PROBES = 60
_FINELY_BINNED = 500
"""Beyond this many bins each probe is slow and says little, and a tenth as many are tried."""
_SCAN_POINTS = 4
_TOLERANCE = 1e-3

Row = dict[str, Any]


def probe_signals(background: Likelihood) -> dict[str, Signal]:
    """Flat, background-like, and each signal-region bin alone (an even sample of them, if they are many)."""
    model = background.binned()
    mask = (
        signal_region_mask(model) if isinstance(model, BinnedModel) else np.ones(len(model.bins), dtype=bool)
    )
    nominal = np.abs(model.yields(model.parameters.init)) * mask
    shapes = {"flat": mask / mask.sum(), "background-like": nominal / (nominal.sum() or 1)}
    rows = np.flatnonzero(mask)
    if len(rows) == 1:
        return {"flat": Signal(model.bins, shapes["flat"])}
    most = _MOST_BIN_PROBES if len(mask) <= _FINELY_BINNED else _MOST_BIN_PROBES // 10
    for row in rows[np.unique(np.linspace(0, len(rows) - 1, most).round().astype(int))].tolist():
        shapes[f"only {model.bins[row]}"] = 1.0 * (np.arange(len(mask)) == row)
    return {name: Signal(model.bins, shape) for name, shape in shapes.items() if shape.any()}


class _Background:
    """A model without signal, ready to take one probe after another."""

    def __init__(self, model: Likelihood) -> None:
        self.model = background_of(model.binned())
        self._blank = AddedSignal(self.model, np.zeros(len(self.model.bins)))

    @cached_property
    def start(self) -> Array:
        x = self.model.parameters.init
        with suppress(HepslError):
            x = converged_minimum(self.model, None, Box.of(self.model), "the background fit").x
        return np.append(x, 0.0)

    def with_probe(self, probe: Signal) -> Likelihood:
        return self._blank.with_signal(probe.on(self.model.bins).yields)


def try_probes(
    full: Likelihood, records: Mapping[str, Likelihood], options: ValidationOptions, skip: str | None
) -> dict[str, list[Row]]:
    """For each record, one row for each probe but `skip`."""
    with collecting_notes():
        backgrounds = _Background(full), {form: _Background(record) for form, record in records.items()}
    probes = [(name, probe) for name, probe in probe_signals(backgrounds[0].model).items() if name != skip]
    return _gather(_try_probe, backgrounds, probes, records, options, "Trying probe signals")


def try_patches(
    build: Callable[[Any], BinnedModel],
    patches: Sequence[Any],
    records: Mapping[str, Likelihood],
    options: ValidationOptions,
) -> dict[str, list[Row]]:
    """`build` makes the full model of a patch, which has a `name` and `values`."""
    return _gather(_try_patch, (build, dict(records)), patches, records, options, "Trying the other patches")


def summary(kind: str, rows: list[Row], options: ValidationOptions) -> dict[str, Any]:
    """A signal for which the full model itself has no limit is listed, but not judged."""
    for row in rows:
        errors = (row["observed_error"], row["expected_error"], row["max_delta_t"])
        bounds = (options.limit_tolerance, options.limit_tolerance, options.t_tolerance)
        within = all(
            error is not None and abs(error) <= most for error, most in zip(errors, bounds, strict=True)
        )
        row["passed"] = None if row["limit"]["full"] is None else within
    judged = [row["passed"] for row in rows if row["passed"] is not None]
    return {"kind": kind, "judged": len(judged), "passed": sum(judged), "signals": rows}


def _gather(
    function: Any,
    shared: Any,
    tasks: Sequence[Any],
    forms: Mapping[str, Any],
    options: ValidationOptions,
    what: str,
) -> dict[str, list[Row]]:
    found = dict(track(run_tasks(function, shared, tasks, options), what, len(tasks)))
    return {form: [found[at][form] for at in range(len(tasks))] for form in forms}


def _try_probe(
    shared: tuple[_Background, dict[str, _Background]], task: tuple[str, Signal]
) -> dict[str, Row]:
    (full, records), (name, probe) = shared, task
    reference = Reference(Profile(full.with_probe(probe), full.start, tolerance=_TOLERANCE), _SCAN_POINTS)
    return {
        form: _row(name, reference, reference.mismatch(record.with_probe(probe), record.start))
        for form, record in records.items()
    }


def _try_patch(
    shared: tuple[Callable[[Any], BinnedModel], dict[str, Likelihood]], patch: Any
) -> dict[str, Row]:
    build, records = shared
    rows, reference = {}, None
    with collecting_notes():
        for form, record in records.items():
            try:
                reference = reference or Reference(Profile(build(patch), tolerance=_TOLERANCE), _SCAN_POINTS)
                assert isinstance(reference.model, BinnedModel)
                mismatch = reference.mismatch(with_signal_from(record, reference.model))
            except HepslError as error:
                mismatch = Mismatch(problem=str(error))
            rows[form] = {**_row(patch.name, reference, mismatch), "values": list(patch.values)}
    return rows


def _row(name: str, reference: Reference | None, mismatch: Mismatch) -> Row:
    def rounded(value: float) -> float | None:
        return float(f"{value:.4g}") if np.isfinite(value) else None

    limit, expected = (
        (reference.limit, reference.expected) if reference and reference.problem is None else (np.nan, np.nan)
    )
    return {
        "name": name,
        "limit": {"full": rounded(limit), "simplified": rounded(limit * (1 + mismatch.observed))},
        "median_limit": {
            "full": rounded(expected),
            "simplified": rounded(expected * (1 + mismatch.expected)),
        },
        "observed_error": rounded(round(mismatch.observed, 4)),
        "expected_error": rounded(round(mismatch.expected, 4)),
        "max_delta_t": rounded(round(mismatch.delta_t, 4)),
        "problem": mismatch.problem,
    }
