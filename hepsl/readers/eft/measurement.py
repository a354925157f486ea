"""The measurement files of CMS's EFT exercise: `bin_labels`, the best fit `bf`, its covariance `cov`, and `sm`."""

from collections import Counter

import numpy as np
from scipy.linalg import block_diag

from hepsl.diagnostics import note, warn
from hepsl.errors import InputError, listing
from hepsl.formats import fields
from hepsl.models.arrays import Array
from hepsl.models.simplified.summary import SummaryModel
from hepsl.models.simplified.summary_record import Quantity, Summary
from hepsl.options import Options
from hepsl.readers.protocol import ReadAs, Source

_DECISIVE = 10.0
"""How many times smaller the squared pulls must be, for the numbers to overrule the kind of file."""


def read(source: Source, options: Options) -> ReadAs:
    """One Gaussian measurement of ratios to the Standard Model."""
    parts = []
    for one in source.opened:
        with fields.naming(one.name):
            parts.append(_summary(Source([one])))
    quantities = tuple(quantity for part in parts for quantity in part.quantities)
    if twice := [name for name, count in Counter(one.name for one in quantities).items() if count > 1]:
        raise InputError(f"each bin needs a label of its own, but these are repeated: {listing(twice)}")
    if len(parts) > 1:
        note(
            "measurements_joined", f"the {len(parts)} measurements are taken to be independent of each other"
        )
    values, covariance = np.concatenate([p.values for p in parts]), block_diag(*(p.covariance for p in parts))
    return ReadAs("record", SummaryModel(Summary(quantities, values, covariance)))


def _summary(source: Source) -> Summary:
    document = source.document
    values = fields.numbers(document["bf"], "'bf'")
    size = len(values)
    if document.get("nbins", size) != size:
        raise InputError(f"'nbins' is {document['nbins']}, but 'bf' has {size} entries")
    rows = [fields.numbers(row, "a row of 'cov'", size) for row in fields.sequence(document["cov"], "'cov'")]
    labels = [str(label) for label in fields.sequence(document.get("bin_labels"), "'bin_labels'")]
    if not len(rows) == len(labels) == size:
        raise InputError(
            f"'bf' has {size} entries, 'cov' {len(rows)} rows and 'bin_labels' {len(labels)} labels"
        )
    covariance = np.array(rows).reshape(size, size)
    Summary(tuple(map(Quantity, labels)), values, covariance).check()
    references: list[float | None] = [None] * size
    if document.get("sm") is not None:
        sm = fields.numbers(document["sm"], "'sm'", size)
        if not sm.all():
            raise InputError("'sm' has a 0, to which no ratio can be taken")
        if _is_absolute(source, values, covariance.diagonal(), sm):
            values, covariance = values / sm, covariance / np.outer(sm, sm)
        references = sm.tolist()
    quantities = (
        Quantity(label, reference=one, predicted=1.0) for label, one in zip(labels, references, strict=True)
    )
    return Summary(tuple(quantities), values, covariance)


def _is_absolute(source: Source, values: Array, variances: Array, sm: Array) -> bool:
    """The exercise's JSON files hold ratios and its YAML files cross sections, and neither says so."""
    misses = [float(np.mean((values - expected) ** 2 / variances)) for expected in (1.0, sm)]
    usual = not source.is_json
    is_absolute = usual ^ (misses[usual] > _DECISIVE * max(misses[not usual], 1.0))
    reading = "cross sections, and divided by 'sm'" if is_absolute else "ratios to the Standard Model"
    text = f"{source.file.basename}: 'bf' and 'cov' are taken to be {reading}"
    if is_absolute == usual:
        note("measurement_scale", f"{text}, as in the exercise's {'YAML' if usual else 'JSON'} files")
    else:
        warn("measurement_scale", f"{text}, since only then are they near it; check that")
    return is_absolute
