"""Validated simplified likelihoods from the full statistical models of particle physics.

What is in `__all__`, here and in the submodules that docs/api.md lists, is kept for good. The rest is internal.
"""

from typing import TYPE_CHECKING, Any

from hepsl.errors import HepslError, InputError, NumericalError
from hepsl.version import __version__

if TYPE_CHECKING:
    from hepsl.pipeline.api import (
        check,
        cls,
        cls_batch,
        combine,
        compare,
        convert,
        export,
        fit,
        grid,
        impacts,
        inspect,
        limit,
        limit_batch,
        load,
        prune,
        release,
        save,
        scan,
        scan_plane,
        significance,
        validate,
    )

__all__ = [
    "HepslError",
    "InputError",
    "NumericalError",
    "__version__",
    "check",
    "cls",
    "cls_batch",
    "combine",
    "compare",
    "convert",
    "export",
    "fit",
    "grid",
    "impacts",
    "inspect",
    "limit",
    "limit_batch",
    "load",
    "prune",
    "release",
    "save",
    "scan",
    "scan_plane",
    "significance",
    "validate",
]


def __getattr__(name: str) -> Any:
    # The command line imports this package too, and `hepsl --help` must not wait for numpy.
    if name not in __all__:
        raise AttributeError(f"module 'hepsl' has no attribute '{name}'")
    from hepsl.pipeline import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return __all__
