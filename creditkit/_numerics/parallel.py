"""Task execution on threads, with ordered results, a progress bar and a prompt stop on Ctrl-C."""

from __future__ import annotations

import os
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from threading import Event, Thread
from typing import Any, Protocol

from .progress import show_progress

_CPU_QUOTA_FILE = Path("/sys/fs/cgroup/cpu.max")


class _TaskWithCostEstimate(Protocol):
    @property
    def work(self) -> float: ...


def get_cpu_count() -> int:
    """Return the number of CPUs for this process, within NUMBA_NUM_THREADS and a cgroup quota."""
    cpu_count = getattr(os, "process_cpu_count", os.cpu_count)() or 1  # Python 3.12 lacks it
    with suppress(KeyError, ValueError):
        cpu_count = max(int(os.environ["NUMBA_NUM_THREADS"]), 1)
    with suppress(OSError, ValueError):  # no quota is written "max"
        quota, period = map(int, _CPU_QUOTA_FILE.read_text().split())
        cpu_count = min(cpu_count, -(-quota // period))
    return cpu_count


def run_tasks[Task: _TaskWithCostEstimate, Result](
    function: Callable[[Task, Event], Result],
    collect: Callable[[Result], object],
    tasks: Sequence[Task],
    thread_count: int,
) -> None:
    """Call `function(task, stop)` for each task, and pass the results to `collect` in order.

    `function` should return soon after the event `stop` is set by an interrupt or an error.
    """
    stop = Event()
    results = _iterate_results(lambda task: function(task, stop), tasks, thread_count, stop)
    with show_progress(sum(task.work for task in tasks), "Simulating") as advance, closing(results):
        for task, result in zip(tasks, results, strict=True):
            collect(result)
            advance(task.work)


def map_in_threads[Item, Result](
    function: Callable[[Item], Result], items: Sequence[Item], thread_count: int
) -> list[Result]:
    """Return `[function(item) for item in items]`, for calls that finish quickly."""
    return list(_iterate_results(function, items, thread_count, Event()))


def _iterate_results[Item, Result](
    function: Callable[[Item], Result], items: Sequence[Item], thread_count: int, stop: Event
) -> Generator[Result]:
    """Yield the results in order. Closing the generator sets `stop` and joins the threads.

    A KeyboardInterrupt inside an executor's methods can leave one of its locks held, and the pool
    deadlocked. So a second thread owns the executor, and this one waits only on a SimpleQueue.
    """
    if thread_count == 1 or len(items) < 2:
        yield from map(function, items)
        return
    outcomes: SimpleQueue[Any] = SimpleQueue()

    def run_executor() -> None:
        try:
            with ThreadPoolExecutor(thread_count, "creditkit") as executor:
                for result in executor.map(lambda item: stop.is_set() or function(item), items):
                    outcomes.put(result)
        except BaseException as error:
            outcomes.put(error)

    owner = Thread(target=run_executor, name="creditkit")
    try:
        owner.start()
        remaining = len(items)
        while remaining:
            try:
                outcome = outcomes.get(timeout=0.1)  # on Windows, an untimed wait ignores Ctrl-C
            except Empty:
                continue
            if isinstance(outcome, BaseException):
                raise outcome
            remaining -= 1
            yield outcome
    finally:
        stop.set()
        if owner.is_alive():
            owner.join()
