"""How often a record is wrong without a warning, and how often it warns without need.

The signals come from a generator of its own, and from patches that the release never saw.
"""

import gzip
import json
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import hepsl
from benchmarks.common import DATA
from benchmarks.fidelity import CENSUS, GRIDS
from hepsl.converters.probes import Background
from hepsl.converters.records.scope import SIGNAL_DOUBTS, VALIDATION_CODES
from hepsl.converters.records.signals import with_signal
from hepsl.display import DisplayTable
from hepsl.models.likelihood import Likelihood
from hepsl.models.parameters import Constraint
from hepsl.models.signal import Signal

_PLAIN, _SHARING, _PATCHES = 200, 24, 30
_WRONG, _RIGHT = 0.05, 0.02
_DOUBTS = VALIDATION_CODES | SIGNAL_DOUBTS
_KINDS = ("yields", "negative yields", "shared uncertainties", "patches")

Outcome = tuple[str, str, float, bool]
"""The form, the kind of signal, the error, and whether there was a warning."""


def run() -> list[DisplayTable]:
    found: dict[str, list[Outcome]] = {}
    verdicts = []
    with tempfile.TemporaryDirectory() as folder:
        for name, source, patchset in _sources():
            options, unseen = _halved(patchset, Path(folder)) if patchset else ({}, [])
            release = hepsl.release(source, Path(folder) / name, workers=2, **options)
            records = {form: one for form, one in release.records.items() if release.validations[form].passed}
            verdicts.append([name, *(release.validations[form].verdict for form in ("slls", "sl"))])
            full = Background(hepsl.load(source).without_signal())
            found[name] = [*_generated(full, records, release.records["sl"].bins)]
            for patch in unseen:
                found[name] += _of_one(
                    "patches", source, records, partial(hepsl.limit, patchset=patchset, patch=patch)
                )
    every = [one for outcomes in found.values() for one in outcomes]
    by_model = [[*row, *_rates(found[row[0]])] for row in verdicts]
    by_kind = [
        [form.upper(), kind, *_rates([one for one in every if one[:2] == (form, kind)])]
        for form in ("slls", "sl")
        for kind in _KINDS
    ]
    header = ["Signals", "Beyond 5%", "Unwarned", "Worst unwarned", "Within 2%", "Warned"]
    return [
        DisplayTable("Warnings of the records that passed", ["Model", "SLLS", "SL", *header], by_model),
        DisplayTable(
            "The same by kind", ["Form", "Kind", *header], [*by_kind, ["both", "all", *_rates(every)]]
        ),
    ]


def _sources() -> Iterator[tuple[str, Path, Path | None]]:
    for grid in GRIDS:
        yield grid, DATA / "grids" / grid / "BkgOnly.json.gz", DATA / "grids" / grid / "patchset.json.gz"
    for path in CENSUS:
        yield path.split("/")[0], DATA / "census" / path, None


def _halved(patchset: Path, folder: Path) -> tuple[dict[str, Any], list[str]]:
    """The release's option with every second patch, and the names of some of the others."""
    document = json.loads(gzip.decompress(patchset.read_bytes()))
    (folder / "half.json").write_text(json.dumps({**document, "patches": document["patches"][::2]}))
    others = [patch["metadata"]["name"] for patch in document["patches"][1::2]]
    return {"patchset": folder / "half.json"}, others[:: max(1, len(others) // _PATCHES)]


def _generated(full: Background, records: dict[str, Likelihood], bins: tuple[str, ...]) -> Iterator[Outcome]:
    rng, model = np.random.default_rng(2026), full.model
    background = Signal(model.bins, model.yields(full.point)).on(bins).yields
    signals = [Signal(bins, _yields(rng, background, at)) for at in range(_PLAIN if len(bins) > 1 else 1)]
    limits = full.observed_and_median(full.rows(signals))
    for form, record in records.items():
        batch = hepsl.limit_batch(record, np.array([one.on(record.bins).yields for one in signals]))
        errors = np.nan_to_num(np.abs(np.c_[batch.observed, batch.expected[:, 2]] / limits - 1), nan=np.inf)
        for row in np.flatnonzero(np.isfinite(limits).all(axis=1)):
            kind = _KINDS[int(signals[row].yields.min() < 0)]
            yield form, kind, errors[row].max(), batch.status[row] != "ok" or _is_doubted(batch)
    names = [one.name for one in model.parameters.items if one.constraint == Constraint() and not one.fixed]
    for at in range(_SHARING):
        yields, shares = (
            _yields(rng, background, at % 3),
            rng.normal(size=min(rng.integers(1, 4), len(names))),
        )
        shares *= rng.uniform(0.1, 0.4) / np.linalg.norm(shares)
        shifts = {
            str(name): share * yields for name, share in zip(rng.permutation(names), shares, strict=False)
        }
        yield from _of_one(_KINDS[2], model, records, partial(_limit_with, Signal(bins, yields, shifts)))


def _yields(rng: np.random.Generator, background: Any, number: int) -> Any:
    """In turn: in one to three bins; rising or falling; in a run of bins; and the first with a dip beside it."""
    size, errors = len(background), np.sqrt(background + 1)
    weights, position = np.zeros(size), np.arange(size)
    if number % 4 == 1:
        weights = (background + 0.3) ** rng.uniform(-0.5, 0.5) * rng.uniform(0.5, 1, size)
    elif number % 4 == 2:
        weights = (np.abs(position - rng.integers(size)) <= rng.integers(1, 3 + size // 3)) * rng.uniform(
            size=size
        )
    else:
        weights[rng.integers(size, size=rng.integers(1, 4))] = rng.uniform(0.2, 1)
    yields = 2 * weights / np.linalg.norm(weights) * errors
    if number % 4 == 3 and (free := np.flatnonzero(weights == 0)).size:
        dip = rng.choice(free)
        yields[dip] = -rng.uniform() * min(2 * errors[dip], 0.4 * background[dip])
    return yields


def _limit_with(signal: Signal, model: Likelihood) -> Any:
    return hepsl.limit(with_signal(model, signal))


def _of_one(
    kind: str, source: Any, records: dict[str, Likelihood], limit: Callable[[Any], Any]
) -> Iterator[Outcome]:
    """Nothing if the full model has no limit, or for a record that gives no number."""
    with suppress(hepsl.HepslError):
        full = limit(source)
        for form, record in records.items():
            with suppress(hepsl.HepslError):
                own = limit(record)
                error = max(
                    abs(own.observed / full.observed - 1), abs(own.expected[2] / full.expected[2] - 1)
                )
                yield form, kind, error, _is_doubted(own)


def _is_doubted(result: Any) -> bool:
    return any(one.is_warning and one.code in _DOUBTS for one in result.diagnostics)


def _rates(outcomes: list[Outcome]) -> list[Any]:
    errors, warned = (
        np.array([one[2] for one in outcomes]),
        np.array([one[3] for one in outcomes], dtype=bool),
    )
    wrong, right = errors > _WRONG, errors <= _RIGHT
    worst, needless = errors[~warned].max(initial=0), (right & warned).sum() / max(right.sum(), 1)
    return [
        len(errors),
        int(wrong.sum()),
        int((wrong & ~warned).sum()),
        f"{worst:.1%}",
        int(right.sum()),
        f"{needless:.0%}",
    ]
