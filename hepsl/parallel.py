"""Runs independent tasks here, in local processes, or on a Dask cluster."""

import ctypes
import gc
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

from hepsl.errors import InputError, NumericalError
from hepsl.options import Options, option
from hepsl.progress import progress, reporting_progress

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_DIED = "a worker process died, perhaps for lack of memory; try fewer --workers"
_MOST_DEFAULT_WORKERS = 4
_POLL_SECONDS = 0.5
_worker_shared: Any = None
_may_fork: ContextVar[bool] = ContextVar("may_fork", default=False)


@dataclass(frozen=True)
class ParallelOptions(Options):
    SUBJECT = "Processes"

    workers: int | None = option(None, "Local processes. Results do not depend on it.", type=int, least=1)
    scheduler: str | None = option(None, "Run on this dask.distributed scheduler.", metavar="ADDRESS")


def run_tasks(
    function: Callable[[Shared, Task], Outcome],
    shared: Shared,
    tasks: Sequence[Task],
    options: ParallelOptions,
) -> Iterator[tuple[int, Outcome]]:
    """Yields (position, function(shared, task)) as tasks finish. `shared` is sent to each worker once.

    `function` is a module-level function, and all values can be pickled.
    """
    if options.scheduler is not None:
        yield from _on_dask(function, shared, tasks, options.scheduler)
    elif min(options.workers or 1, len(tasks)) > 1:
        yield from _in_processes(function, shared, tasks, min(options.workers or 1, len(tasks)))
    else:
        for position, task in enumerate(tasks):
            yield position, function(shared, task)


@contextmanager
def meanwhile(function: Callable[[], Outcome], options: ParallelOptions) -> Iterator[Callable[[], Outcome]]:
    """Runs `function` in a copy of this process while the block runs, and gives the way to its outcome.

    With one worker, or where a process cannot be copied, it runs first. Only its outcome need be picklable.
    """
    if (options.workers or 1) < 2 or options.scheduler is not None or sys.platform != "linux":
        outcome = function()
        yield lambda: outcome
        return
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_send_outcome, args=(function, sender))
    with _sharing_memory():
        process.start()
    sender.close()

    @cache
    def received() -> Outcome:
        try:
            found, error = receiver.recv()
        except EOFError:
            raise NumericalError(_DIED) from None
        if error is not None:
            raise error
        return found

    try:
        yield received
    finally:
        process.kill()
        process.join()
        receiver.close()


def release_free_memory() -> None:
    """glibc keeps what large arrays have freed, and Python's own objects cannot use that."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


@contextmanager
def _sharing_memory() -> Iterator[None]:
    """For a fork. A page is copied once the child writes to it, as its collector and its allocator would."""
    release_free_memory()
    was_frozen = gc.get_freeze_count()
    if not was_frozen:
        gc.freeze()
    try:
        yield
    finally:
        if not was_frozen:
            gc.unfreeze()


def _send_outcome(function: Callable[[], Any], sender: Any) -> None:
    _start_worker(None)
    try:
        sender.send((_run_in_worker(lambda *_: function(), None), None))
    except Exception as error:
        sender.send((None, error))


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def forking_allowed() -> Iterator[None]:
    """A command may start processes unasked, which a library inside someone's program should not."""
    token = _may_fork.set(True)
    try:
        yield
    finally:
        _may_fork.reset(token)


def default_workers() -> int | None:
    return min(available_cores(), _MOST_DEFAULT_WORKERS) if _may_fork.get() else None


def one_blas_thread() -> Any:
    """A context in which linear algebra uses one thread: faster at these sizes, and the same bits everywhere."""
    import scipy.linalg  # noqa: F401  (only libraries that are loaded can be limited)
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)


def dask_client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: install hepsl with its 'cluster' extra") from None
    try:
        return Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at '{address}': {error}") from None


def _start_worker(shared: Any) -> None:
    global _worker_shared
    _worker_shared = shared
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_end_with_parent, args=(os.getppid(),), daemon=True).start()
    one_blas_thread()


def _end_with_parent(first_parent: int) -> None:
    """A parent that is terminated or killed cannot stop its workers, so they watch it."""
    parent = multiprocessing.parent_process()
    # Forked siblings keep the parent's pipe open, so being adopted is a sign too.
    while parent is not None and parent.is_alive() and os.getppid() == first_parent:
        parent.join(0.2)
    os._exit(1)


def _run_in_worker(function: Callable[[Any, Any], Any], task: Any) -> Any:
    with reporting_progress(None):
        return function(_worker_shared, task)


def _in_processes(
    function: Any, shared: Any, tasks: Sequence[Any], workers: int
) -> Iterator[tuple[int, Any]]:
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    pool = ProcessPoolExecutor(workers, context, _start_worker, (shared,))
    futures = {}
    try:
        with _sharing_memory():
            for position, task in enumerate(tasks):
                futures[pool.submit(_run_in_worker, function, task)] = position
        for future in as_completed(futures):
            yield futures.pop(future), future.result()
    except BrokenProcessPool:
        raise NumericalError(_DIED) from None
    finally:
        # After Ctrl-C or an error nobody waits for the running tasks, which may take minutes.
        for process in list(pool._processes.values()) if futures else ():
            process.kill()
        pool.shutdown(cancel_futures=True)


def _run_on_dask(function: Callable[[Any, Any], Any], shared: Any, task: Any) -> Any:
    with one_blas_thread():
        return function(shared.value, task)


@dataclass(frozen=True)
class _Opaque:
    """Keeps Dask from looking for tasks inside a value."""

    pickled: bytes

    def __getstate__(self) -> dict[str, bytes]:
        return {"pickled": self.pickled}

    @property
    def value(self) -> Any:
        if "unpickled" not in self.__dict__:
            self.__dict__["unpickled"] = pickle.loads(self.pickled)
        return self.__dict__["unpickled"]


def _on_dask(function: Any, shared: Any, tasks: Sequence[Any], address: str) -> Iterator[tuple[int, Any]]:
    with dask_client(address) as client, warnings.catch_warnings():
        from distributed import as_completed as dask_completed

        warnings.filterwarnings("ignore", "Sending large graph")
        # Submitted and not scattered, so that the scheduler can make it again if its worker dies.
        common = client.submit(_Opaque, pickle.dumps(shared), pure=False)
        futures = {
            client.submit(_run_on_dask, function, common, task, pure=False): position
            for position, task in enumerate(tasks)
        }
        # The tasks are there by now, since a cluster that adapts starts its workers only for them.
        while not client.nthreads():
            progress(f"Waiting for a worker to join the Dask scheduler at {address}", 0, 0)
            time.sleep(_POLL_SECONDS)
        for future in dask_completed(list(futures), loop=client.loop):
            yield futures[future], future.result()
