"""What every public function shares: its keywords, the way to its source, and its diagnostics."""

import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from contextvars import ContextVar
from functools import wraps
from inspect import Parameter
from os import PathLike, fspath
from typing import Any, ParamSpec, TypeVar

from hepsl.api.signatures import Keyword, docstring, signature
from hepsl.diagnostics import collecting, distinct, note, report, warn
from hepsl.diagnostics.options import StrictOptions
from hepsl.errors import HepslError, HepslWarning, InputError, StrictError, suggestion
from hepsl.formats.atomic import require_writable
from hepsl.formats.files import tracking_inputs
from hepsl.models.likelihood import Likelihood
from hepsl.options import Options
from hepsl.parallel import one_blas_thread
from hepsl.pipeline.loading.job import Job, Source
from hepsl.pipeline.loading.load import model_of
from hepsl.readers.options import ReadOptions

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

_FILES, _KEYWORD = ("output", "junit", "latex"), Parameter.KEYWORD_ONLY
"""The keywords that name a file to write. Its place is tried before the work."""
_strictness: ContextVar[dict[str, Any]] = ContextVar("strictness")
"""The `StrictOptions` of the running call. A recipe that it opens adds its own."""


def public(
    *kinds: type[Options],
    reads: bool = False,
    without: Collection[str] = (),
    ignoring: Sequence[type[Options]] = (),
) -> Callable[[Callable[Arguments, Returned]], Callable[Arguments, Returned]]:
    """Makes a function public: it gets keywords, and its result gets the diagnostics of the call.

    Args:
        kinds: The classes of the function's own options.
        reads: Whether it also takes those of `load`, to hand on to `job_of` or `model_in`.
        without: Options of those classes that it does not take.
        ignoring: Classes whose other options get a note, and do not reach the function.
    """
    own, reading = (
        {one.name: one for kind in group for one in Keyword.all_of(kind) if one.name not in without}
        for group in ((*kinds, StrictOptions), [ReadOptions] * reads)
    )
    idle = {name for kind in ignoring for name in kind.names()}

    def decorate(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
        shown = signature(function, own, reading)

        files = [
            name for name in _FILES if name in shown.parameters and shown.parameters[name].kind is _KEYWORD
        ]

        def accepted(values: Mapping[str, Any]) -> dict[str, Any]:
            found = {}
            for name, value in values.items():
                if name in shown.parameters or (name in without and name not in idle):
                    found[name] = value
                elif name not in idle:
                    raise InputError(f"unknown option '{name}'; {suggestion(name, shown.parameters)}")
                elif value is not None:
                    note("idle_option", f"{name} has no effect in {function.__name__}()")
            return found

        @wraps(function)
        def call(*arguments: Any, **values: Any) -> Any:
            given = {name: values.pop(name, None) for name in StrictOptions.names()}
            strictness = {name: value for name, value in given.items() if value is not None}
            StrictOptions.of(strictness)
            for path in (values.get(name) for name in files):
                if isinstance(path, str | PathLike):
                    require_writable(fspath(path))
            result = _with_diagnostics(lambda: function(*arguments, **accepted(values)), strictness)
            for one in result.diagnostics:
                if one.is_warning:
                    warnings.warn(HepslWarning(one.text, one.code), stacklevel=2)
            if failing := StrictOptions.of(strictness).failing(result.diagnostics):
                raise StrictError(failing, result)
            return result

        call.__doc__ = docstring(function, own, reading)
        vars(call).update(__signature__=shown, keywords=own | reading)
        return call

    return decorate


def _with_diagnostics(work: Callable[[], Any], strictness: dict[str, Any]) -> Any:
    """An error carries what was found before it, which often explains it."""
    token = _strictness.set(strictness)
    with one_blas_thread(), tracking_inputs(), collecting() as found:
        try:
            return work().with_diagnostics(found)
        except HepslError as error:
            error.diagnostics = distinct(found, error.diagnostics)
            raise
        finally:
            _strictness.reset(token)


def job_of(source: Source, options: Mapping[str, Any], hepdata: Mapping[str, Any] | None = None) -> Job:
    """The opened source with its options. Every public function gets at its source through this."""
    job, strictness = Job.of(source, options, hepdata), _strictness.get()
    strictness |= job.options(StrictOptions).changed() | strictness
    return job


def model_in(source: Source, options: Mapping[str, Any]) -> Likelihood:
    """The model, read with those of the options that belong to `load`."""
    reading = ReadOptions.names()
    model = model_of(job_of(source, {name: value for name, value in options.items() if name in reading}))
    report(model.diagnostics)
    return model


def plotted(
    compute: Callable[[], Returned], plot: Any, part: Callable[[Returned], Any] | None = None
) -> Returned:
    """Draws the result, or a `part` of it. A picture that cannot be written is a warning, and loses no result."""
    if plot is None:
        return compute()
    from hepsl.plots.files import plot_kind, write_plot

    plot_kind(plot)
    result = compute()
    try:
        write_plot(part(result) if part else result, plot)
    except InputError as error:
        warn("plot_not_written", str(error))
    return result
