"""Blocks of one simulation on several cores. Each has its own random numbers, so the cores change no answer."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextvars import copy_context
from functools import cache
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from concurrent.futures import Future, ThreadPoolExecutor

_Item = TypeVar("_Item")
_Done = TypeVar("_Done")
# numpy holds the interpreter's lock between its loops, so more threads than this only queue for it.
_MOST_THREADS = 4
_NAME = "seqinfer"
# Work that goes on beside the caller's shows its progress only once the caller waits for it.
_UNSEEN, _AWAITED = "beside seqinfer", "awaited by seqinfer"


class _Settings:
    is_single = False
    #: Told what is being worked on, how many of its blocks are done, and how many there are.
    watcher: Callable[[str, int, int], None] | None = None


def keep_to_one() -> None:
    """From now on. The user's own code may not be safe in several threads."""
    _Settings.is_single = True


def watch(watcher: Callable[[str, int, int], None] | None) -> None:
    _Settings.watcher = watcher


def _threads() -> int:
    processes = sys.modules.get("multiprocessing.process")
    is_a_worker = (processes and processes.parent_process()) or threading.current_thread().name.startswith(_NAME)
    if _Settings.is_single or is_a_worker:
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_THREADS)


@cache
def _pool(process: int, threads: int) -> "ThreadPoolExecutor":
    """Threads do not survive a fork, so each process has its own."""
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(threads, _NAME)


def _results(function: Callable[[_Item], _Done], items: Sequence[_Item]) -> Iterator[_Done]:
    threads = _threads()
    if threads == 1 or len(items) < 2:
        yield from map(function, items)
        return
    pending: deque[Future[_Done]] = deque()
    try:
        for item in items:
            pending.append(_pool(os.getpid(), threads).submit(function, item))
            # Only a few are sent ahead, so that memory does not grow with the blocks.
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def meanwhile(function: Callable[[], _Done]) -> Callable[[], _Done]:
    """Start on a function while the caller does other work. What is returned waits for its answer."""
    if _threads() == 1:
        return function
    from concurrent.futures import Future

    future: Future[_Done] = Future()

    def run() -> None:
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)

    def wait() -> _Done:
        thread.name = _AWAITED
        return future.result()

    # Not one of the pool's threads, since it may itself wait for them; and it must not hold up Ctrl-C.
    thread = threading.Thread(target=copy_context().run, args=(run,), name=_UNSEEN, daemon=True)
    thread.start()
    return wait


def in_order(function: Callable[[_Item], _Done], items: Sequence[_Item], work: str | None = None) -> Iterator[_Done]:
    """Like `map`. `work` names it for whoever watches."""
    for done, result in enumerate(_results(function, items), 1):
        if work and _Settings.watcher and threading.current_thread().name != _UNSEEN:
            _Settings.watcher(work, done, len(items))
        yield result
