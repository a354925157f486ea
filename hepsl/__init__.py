"""Validated simplified likelihoods from the full statistical models of particle physics.

Each function does what the command of its name does, and takes its flags as keywords. Start with `load`, `limit`
and `release`.

What is in `__all__`, here and in the submodules that docs/api.md lists, is kept for good. The rest is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hepsl.diagnostics import Diagnostic
from hepsl.errors import HepslError, HepslWarning, InputError, NumericalError, StrictError
from hepsl.version import __version__

__all__ = [
    "CheckResult",
    "ClsBatchResult",
    "ClsResult",
    "ClsScan",
    "Comparison",
    "Conversion",
    "Diagnostic",
    "ExampleFiles",
    "ExpectedSignificance",
    "FetchResult",
    "FitResult",
    "FittedYields",
    "GridResult",
    "HepslError",
    "HepslWarning",
    "ImpactResult",
    "InputError",
    "Inspection",
    "Likelihood",
    "LimitBatchResult",
    "LimitResult",
    "NumericalError",
    "PlaneResult",
    "ProfileResult",
    "Pruning",
    "Release",
    "SampledCls",
    "SampledLimit",
    "SampledSignificance",
    "ScanResult",
    "SignificanceResult",
    "StrictError",
    "Validation",
    "YieldTable",
    "__version__",
    "check",
    "cls",
    "cls_batch",
    "combine",
    "compare",
    "convert",
    "example",
    "export",
    "fetch",
    "fit",
    "grid",
    "impacts",
    "inspect",
    "limit",
    "limit_batch",
    "load",
    "profile",
    "prune",
    "release",
    "save",
    "scan",
    "scan_plane",
    "significance",
    "sl_from_arrays",
    "validate",
    "yields",
]

# The command line imports this package too, and `hepsl --help` must not wait for numpy.
_HOMES = {
    "inference.expected": ["ExpectedSignificance"],
    "inference.impacts": ["ImpactResult"],
    "inference.plane": ["PlaneResult"],
    "inference.points": ["ProfileResult"],
    "inference.results": ["ClsResult", "FitResult", "LimitResult", "ScanResult", "SignificanceResult"],
    "inference.sampling.results": [
        "ClsScan",
        "Comparison",
        "SampledCls",
        "SampledLimit",
        "SampledSignificance",
    ],
    "inference.fitted_yields": ["FittedYields"],
    "inference.sampling.yield_tables": ["YieldTable"],
    "inference.signals.results": ["ClsBatchResult", "LimitBatchResult"],
    "models.likelihood": ["Likelihood"],
    "api.batches": ["cls_batch", "limit_batch"],
    "api.files": ["check", "example", "fetch", "yields"],
    "api.fits": ["fit", "impacts", "profile", "scan", "scan_plane"],
    "api.limits": ["cls", "compare", "limit", "significance"],
    "api.models": ["inspect", "load", "sl_from_arrays"],
    "api.records": ["combine", "convert", "export", "grid", "prune", "release", "save", "validate"],
    "pipeline.publish.convert": ["Conversion"],
    "pipeline.example": ["ExampleFiles"],
    "pipeline.fetch": ["FetchResult"],
    "pipeline.inspection": ["Inspection"],
    "pipeline.prune": ["Pruning"],
    "pipeline.publish.release": ["Release"],
    "validation.check_result": ["CheckResult"],
    "validation.grid_result": ["GridResult"],
    "validation.result": ["Validation"],
}

if TYPE_CHECKING:
    from hepsl.api.batches import cls_batch, limit_batch
    from hepsl.api.files import check, example, fetch, yields
    from hepsl.api.fits import fit, impacts, profile, scan, scan_plane
    from hepsl.api.limits import cls, compare, limit, significance
    from hepsl.api.models import inspect, load, sl_from_arrays
    from hepsl.api.records import combine, convert, export, grid, prune, release, save, validate
    from hepsl.inference.expected import ExpectedSignificance
    from hepsl.inference.fitted_yields import FittedYields
    from hepsl.inference.impacts import ImpactResult
    from hepsl.inference.plane import PlaneResult
    from hepsl.inference.points import ProfileResult
    from hepsl.inference.results import ClsResult, FitResult, LimitResult, ScanResult, SignificanceResult
    from hepsl.inference.sampling.results import (
        ClsScan,
        Comparison,
        SampledCls,
        SampledLimit,
        SampledSignificance,
    )
    from hepsl.inference.sampling.yield_tables import YieldTable
    from hepsl.inference.signals.results import ClsBatchResult, LimitBatchResult
    from hepsl.models.likelihood import Likelihood
    from hepsl.pipeline.example import ExampleFiles
    from hepsl.pipeline.fetch import FetchResult
    from hepsl.pipeline.inspection import Inspection
    from hepsl.pipeline.prune import Pruning
    from hepsl.pipeline.publish.convert import Conversion
    from hepsl.pipeline.publish.release import Release
    from hepsl.validation.check_result import CheckResult
    from hepsl.validation.grid_result import GridResult
    from hepsl.validation.result import Validation
else:
    # Hidden from mypy, which would otherwise accept any misspelt name.
    def __getattr__(name: str) -> Any:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"hepsl.{module}"), name)
        raise AttributeError(f"module 'hepsl' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
