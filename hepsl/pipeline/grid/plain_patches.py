"""The points of a grid whose patches add nothing but yields. They share a background, and go in one batch."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from hepsl.converters.records.signals import signal_bins
from hepsl.errors import HepslError
from hepsl.inference.signals.background import FittedBackground
from hepsl.inference.signals.results import OK, BatchResult
from hepsl.models.arrays import Array
from hepsl.models.binned import BinnedModel
from hepsl.models.likelihood import Likelihood
from hepsl.pipeline.analysis import Analysis
from hepsl.pipeline.inference.batch import Question, bare_background
from hepsl.readers.options import ReadOptions
from hepsl.readers.workspaces.histfactory import choose_measurement
from hepsl.readers.workspaces.patches import Patch
from hepsl.validation.grid_result import Point

_HARMLESS = {"patchset", "ignore_digest", "measurement", "member", "control_region", "signal_region", "blind"}
"""Options that change neither a patch's signal nor its bins."""


def plain_points(
    analysis: Analysis, records: Mapping[str, Likelihood], wanted: Sequence[int]
) -> dict[int, Point]:
    """By position among the patches. Those that are not plain, or that any model has trouble with, are left out."""
    source, patches = analysis.workspace, analysis.patches
    changed = analysis.job.options(ReadOptions).changed().keys()
    if source is None or analysis.has_signal or not changed <= _HARMLESS:
        return {}
    model = analysis.model.as_binned()
    poi = choose_measurement(source.base, source.measurement)["config"]["poi"]
    plain = {at: _plain_yields(patches[at], source.base, poi, model) for at in wanted}
    rows = {at: yields for at, yields in plain.items() if yields is not None}
    if not rows:
        return {}
    table, answers = np.array(list(rows.values())), {}
    with suppress(HepslError):
        # What the reader would refuse in all of them, it refuses here.
        analysis.build_patch(patches[next(iter(rows))])
        for form, one in {"full": model, **records}.items():
            bins = signal_bins(one)[0]
            if set(bins) != set(model.bins):
                return {}
            yields = table[:, [model.bins.index(name) for name in bins]]
            asymptotics = FittedBackground(bare_background(one))
            answers[form] = [Question(one, asymptotics, mu).answer(yields) for mu in (1.0, None)]
        return {
            at: {
                "name": patches[at].name,
                "values": list(patches[at].values),
                **{
                    form: {"cls": _row(cls, row), "limit": _row(limit, row)}
                    for form, (cls, limit) in answers.items()
                },
                "errors": {},
            }
            for row, at in enumerate(rows)
            if all(found.status[row] == OK for pair in answers.values() for found in pair)
        }
    return {}


def _plain_yields(patch: Patch, workspace: Mapping[str, Any], poi: str, model: BinnedModel) -> Array | None:
    """None unless the patch adds one sample a channel, with only μ and perhaps a luminosity that is fixed at 1."""
    lumi = model.parameters.items[model.parameters.index("lumi")] if "lumi" in model.parameters else None
    own = {"name": poi, "type": "normfactor", "data": None}
    forms = [[own]]
    if lumi is not None and lumi.fixed and lumi.init == 1:
        fixed = {"name": "lumi", "type": "lumi", "data": None}
        forms += [[own, fixed], [fixed, own]]
    yields, seen = np.zeros(len(model.bins)), set()
    try:
        for step in patch.operations:
            root, channels, number, samples, place = step["path"].split("/")
            channel, sample = workspace["channels"][int(number)], step["value"]
            rows, known = model.rows[channel["name"]], [one["name"] for one in channel["samples"]]
            if (
                (step["op"], root, channels, samples) != ("add", "", "channels", "samples")
                or not number.isdigit()
                or place not in ("-", *map(str, range(len(known) + 1)))
                or sample.keys() != {"name", "data", "modifiers"}
                or sample["name"] in known
                or sample["modifiers"] not in forms
                or channel["name"] in seen
                or [type(value) in (int, float) and value >= 0 for value in sample["data"]]
                != [True] * len(rows)
            ):
                return None
            seen.add(channel["name"])
            yields[rows] = sample["data"]
    except (AttributeError, LookupError, TypeError, ValueError):
        return None
    return yields if seen else None


def _row(found: BatchResult, row: int) -> dict[str, Any]:
    expected = [None if np.isnan(value) else value for value in found.expected[row].tolist()]
    return {"observed": float(found.observed[row]), "expected": expected}
