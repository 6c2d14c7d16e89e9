"""Running tasks here, in local processes, or on a Dask cluster. A task carries all that it needs."""

import logging
import os
import queue
import signal
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from time import monotonic
from typing import Any, TypeVar

from seqinfer._version import __version__
from seqinfer.errors import InputError, SeqinferError, WorkersLostError, require

_Task = TypeVar("_Task")
_Done = TypeVar("_Done")
# Only a few tasks a worker are sent ahead, so that memory does not grow with the number of tasks.
_AHEAD = 4
#: A cluster may be without workers this long, which is time enough for one to be restarted.
PATIENCE_SECONDS = 60
_CONNECT_SECONDS, _POLL_SECONDS = 10, 1


@dataclass(frozen=True)
class Workers:
    jobs: int = 1
    scheduler: str | None = None
    #: Told when the run has to wait.
    warn: Callable[[str], None] = warnings.warn

    def __post_init__(self) -> None:
        if not 1 <= self.jobs <= 1024:
            raise InputError(f"jobs is {self.jobs}. Give a number from 1 to 1024.")

    @property
    def parallel(self) -> bool:
        return self.jobs > 1 or self.scheduler is not None

    def map(self, function: Callable[[_Task], _Done], tasks: Iterable[_Task]) -> Iterator[_Done]:
        """Each task's result, in the order in which they finish."""
        if self.scheduler:
            return _on_cluster(function, iter(tasks), self.scheduler, self.warn)
        return _in_processes(function, iter(tasks), self.jobs) if self.jobs > 1 else map(function, tasks)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end with it however it ends."""
    from multiprocessing import parent_process

    def wait() -> None:
        if parent := parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()


def _in_processes(function: Callable[[_Task], _Done], tasks: Iterator[_Task], jobs: int) -> Iterator[_Done]:
    from concurrent import futures
    from multiprocessing import active_children, get_context

    others = set(active_children())
    pool = futures.ProcessPoolExecutor(jobs, get_context("spawn"), _follow_parent)
    pending: set[futures.Future[_Done]] = set()
    try:
        while pending := pending | {
            pool.submit(function, task) for task in islice(tasks, _AHEAD * jobs - len(pending))
        }:
            done, pending = futures.wait(pending, return_when=futures.FIRST_COMPLETED)
            yield from (future.result() for future in done)
    except futures.BrokenExecutor:
        raise WorkersLostError("A worker process died, perhaps for lack of memory. Try fewer --jobs.") from None
    finally:
        for process in set(active_children()) - others if pending else ():
            process.terminate()
        pool.shutdown()


def _same_version(version: str, function: Callable[[_Task], _Done], task: _Task) -> _Done:
    if version != __version__:
        raise InputError(f"A worker has seqinfer {__version__}, but this is {version}. Install the same on all.")
    return function(task)


def _on_cluster(
    function: Callable[[_Task], _Done], tasks: Iterator[_Task], address: str, warn: Callable[[str], None]
) -> Iterator[_Done]:
    distributed = require("distributed", "dask", "--scheduler")
    # Dask logs a lost connection with its traceback. What that means for the run is said below.
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: no scheduler answers ({error}). Check the address.") from None
    try:
        try:
            client.wait_for_workers(1, timeout=PATIENCE_SECONDS)
        except TimeoutError:
            raise InputError(f"--scheduler {address}: has no workers. Start some with: dask worker {address}") from None
        yield from _results(client, partial(_same_version, __version__, function), tasks, warn)
    except SeqinferError:
        raise
    # Dask raises many types, the bare Exception among them, once a connection is gone.
    except Exception as error:
        if client.status != "running" or isinstance(error, OSError):
            raise WorkersLostError(f"The scheduler at {address} was lost. Start it again.") from None
        if isinstance(error, distributed.KilledWorker | distributed.CancelledError | ImportError):
            raise WorkersLostError(f"The cluster could not finish a task ({error}). Check the workers' logs.") from None
        raise
    finally:
        with suppress(Exception):
            client.close(timeout=_CONNECT_SECONDS)


def _results(
    client: Any, function: Callable[[_Task], _Done], tasks: Iterator[_Task], warn: Callable[[str], None]
) -> Iterator[_Done]:
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    # Dask drops a task once nothing refers to its future.
    pending = set()

    def submit(count: int) -> None:
        for task in islice(tasks, count):
            future = client.submit(function, task, pure=False)
            future.add_done_callback(finished.put)
            pending.add(future)

    submit(_AHEAD * max(sum(client.nthreads().values()), 8))
    alone_since = None
    while pending:
        try:
            future = finished.get(timeout=_POLL_SECONDS)
            # A result that was lost with its worker is worked out again, and must not be waited for blindly.
            done = future.result(timeout=_POLL_SECONDS)
        except queue.Empty:
            alone_since = _without_workers(client, alone_since, warn)
        except TimeoutError:
            finished.put(future)
            alone_since = _without_workers(client, alone_since, warn)
        else:
            alone_since = None
            pending.remove(future)
            submit(1)
            yield done


def _without_workers(client: Any, since: float | None, warn: Callable[[str], None]) -> float | None:
    """Since when the cluster has had no workers; None if it has some."""
    if client.status != "running":
        raise OSError("the connection is closed")
    if client.nthreads():
        return None
    if since is None:
        warn(f"The cluster has lost every worker. Waiting up to {PATIENCE_SECONDS} seconds for one to join.")
        return monotonic()
    if monotonic() - since > PATIENCE_SECONDS:
        raise WorkersLostError(f"The cluster has had no workers for {PATIENCE_SECONDS} seconds. Start some.")
    return since
