"""Getting a model, and looking at it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from typing_extensions import Unpack

from hepsl.api import keywords
from hepsl.api.arguments import Numbers, SignalLike
from hepsl.api.public import job_of, model_in, public
from hepsl.errors import InputError
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood
from hepsl.pipeline import inspection
from hepsl.pipeline.inspection import Inspection
from hepsl.pipeline.loading.job import Source
from hepsl.readers.options import ReadOptions


@public(ReadOptions)
def load(source: Source, **options: Unpack[keywords.ReadKeywords]) -> Likelihood:
    """The model in a source, of whatever kind.

    Args:
        source: A file, folder, archive, recipe or HEPData identifier; a list of tables or cards; a
            `pyhf.Workspace` or its dict; the dict of a record; or a model that was loaded already.
        **options: Which model to take, its signal (`patch` and `patchset`, or `signal`), and changes to it.

    Returns:
        The model. Its `.diagnostics` list what was assumed or repaired.

    Examples:
        >>> import hepsl
        >>> import pyhf
        >>> simple = pyhf.simplemodels.uncorrelated_background([5.0, 10.0], [50.0, 60.0], [5.0, 12.0])
        >>> workspace = pyhf.Workspace.build(simple, [52, 63])
        >>> hepsl.load(workspace).bins
        ('singlechannel[0]', 'singlechannel[1]')
    """
    return model_in(source, options)


@public()
def sl_from_arrays(
    m1: Numbers,
    m2: Sequence[Numbers] | Array,
    m3: Numbers | None = None,
    *,
    observed: Numbers | None = None,
    signal: SignalLike | None = None,
    bins: Sequence[str] | None = None,
    **options: Unpack[keywords.StrictKeywords],
) -> Likelihood:
    """A simplified likelihood (SL) from the moments of its background.

    Args:
        m1: The expected background in each bin.
        m2: Its covariance matrix.
        m3: Its third central moment in each bin. Without it the background is Gaussian.
        observed: The counts. Without them, `m1` stands in.
        signal: The yields at μ = 1: an array, a list, a dict by bin, or a table. It can also be given later.
        bins: The names of the bins. By default "bin1", "bin2" and so on.

    Returns:
        The SL, checked and repaired as one from a file is. `save` writes it.

    Examples:
        >>> import hepsl
        >>> sl = hepsl.sl_from_arrays([10, 2], [[4, 0.6], [0.6, 0.5]], observed=[12, 3], signal=[4, 2.5])
        >>> sl
        <sl likelihood: 2 bins, 3 parameters, POI mu>
    """
    given = {"m1": m1, "m2": m2, "m3": m3, "observed": observed}
    arrays = {name: _listed(values, name) for name, values in given.items() if values is not None}
    names = [f"bin{at + 1}" for at in range(len(arrays.get("m1", ())))] if bins is None else bins
    if isinstance(names, str):
        raise InputError(f"bins takes a list with a name for each bin, not '{names}'")
    document = {"format": "hepsl.sl", "version": 1, "bins": list(names), **arrays}
    return model_in(document, {"signal": signal})


@public(reads=True)
def inspect(source: Source, **options: Unpack[keywords.ReadKeywords]) -> Inspection:
    """What a model holds: channels with their roles, samples, parameters and patches.

    Of a HEPData record it lists the tables, with the command that reads each likelihood.

    Args:
        source: The model, or where it is, as for `load`.
        **options: How the source is read, as for `load`.

    Returns:
        Tables to print. `.to_dict()` has the same for programs.

    Examples:
        >>> import hepsl
        >>> files = hepsl.example("example")
        >>> hepsl.inspect("example/recipe.yaml").to_dict()["pois"]
        ['mu_signal']
    """
    return inspection.inspect_source(source, lambda: job_of(source, options), options)


def _listed(values: Any, name: str) -> list[Any]:
    dimensions, needed = (2, "a square matrix") if name == "m2" else (1, "a number for each bin")
    try:
        array: Array = np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be {needed}") from None
    if array.ndim != dimensions:
        raise InputError(f"{name} must be {needed}, but has the shape {array.shape}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds a value that is no finite number")
    return array.tolist()
