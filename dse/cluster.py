"""Long jobs in threads here, or on the workers of a Dask scheduler. A result is handed over as it appears."""

import os
import pickle
import queue
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, Generic, Protocol, TypeVar

from dse.dask_driver import DaskDriver, connect, scheduler_lost
from dse.errors import DseError
from dse.progress import Progress

MOST_LOSSES = 4  # in a row, of workers that ran one batch and finished nothing of it
_POLL_S = 0.25
_batch = threading.local()

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")


class Flag(Protocol):
    def is_set(self) -> bool: ...


BatchFunction = Callable[[Shared, Sequence[Item], Callable[[int, Result], None], Flag], None]
"""Takes what all share, a batch's items, `report(place in the batch, result)`, and whether to stop."""


def default_workers() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _check_caller() -> None:
    """A job that is itself part of a batch ends when that is stopped."""
    if (stop := getattr(_batch, "stop", None)) is not None and stop.is_set():
        raise KeyboardInterrupt


def run_jobs(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> list[Result]:
    """`function` of each item, in their order. For a scheduler, all of them must be picklable."""
    results: dict[int, Result] = {}

    def keep(index: int, result: Result) -> None:
        results[index] = result
        if progress:
            progress(len(results), len(items))

    run_batches(_each, function, items, [[index] for index in range(len(items))], keep, workers, scheduler)
    return [results[index] for index in range(len(items))]


def _each(function: Any, items: Sequence[Any], report: Callable[[int, Any], None], stop: Flag) -> None:
    for place, item in enumerate(items):
        report(place, function(item))


def run_batches(
    function: BatchFunction[Shared, Item, Result],
    shared: Shared,
    items: Sequence[Item],
    batches: Sequence[Sequence[int]],
    keep: Callable[[int, Result], None],
    workers: int | None = None,
    scheduler: str | None = None,
) -> None:
    """Run `function` on each batch of indices into `items`, at most `workers` at once.

    It must report every item. `keep` is called in this thread, once for each, with its index and result.
    """
    if not batches:
        return
    if scheduler is None:
        _in_threads(function, shared, items, batches, keep, workers or default_workers())
        return
    with connect(scheduler) as client:
        _OnDask(client, function, shared, items, keep).run(batches, workers)


def _in_threads(
    function: BatchFunction[Shared, Item, Result],
    shared: Shared,
    items: Sequence[Item],
    batches: Sequence[Sequence[int]],
    keep: Callable[[int, Result], None],
    workers: int,
) -> None:
    reported: queue.SimpleQueue[tuple[int, Result] | None] = queue.SimpleQueue()
    stop, pool, errors = threading.Event(), ThreadPoolExecutor(workers), list[BaseException]()

    def work(batch: Sequence[int]) -> None:
        _batch.stop = stop
        try:
            function(
                shared, [items[i] for i in batch], lambda at, done: reported.put((batch[at], done)), stop
            )
        except BaseException as error:
            errors.append(error)
        reported.put(None)

    try:
        running = len([pool.submit(work, batch) for batch in batches])
        while running and not errors:
            _check_caller()
            with suppress(queue.Empty):
                entry = reported.get(timeout=_POLL_S)  # without a timeout, Windows has no Ctrl-C
                if entry is None:
                    running -= 1
                else:
                    keep(*entry)
        if errors:
            raise errors[0]
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
        while not reported.empty():  # what ended before an interruption is kept too
            if (entry := reported.get()) is not None:
                keep(*entry)


class _OnDask(Generic[Shared, Item, Result]):
    """Workers put each result into a queue on the scheduler, so that it outlives them.

    A batch sets an event of its own name as it starts, and goes on while that is set. When Dask starts it
    again after its worker's death, it finds the event set and returns, and only the rest is submitted anew.
    """

    def __init__(
        self,
        client: Any,
        function: BatchFunction[Shared, Item, Result],
        shared: Shared,
        items: Sequence[Item],
        keep: Callable[[int, Result], None],
    ) -> None:
        from distributed import Queue

        self.client, self.items, self.keep, name = client, items, keep, f"dse-{uuid.uuid4().hex}"
        self.results, self.driver = (
            Queue(name, client),
            DaskDriver(client, _run_batch, (function, shared, name)),
        )
        self.kept: set[int] = set()
        self.running: dict[str, tuple[list[int], int]] = {}  # by key: its items, and its losses so far

    def run(self, batches: Sequence[Sequence[int]], most: int | None) -> None:
        waiting = deque((list(batch), 0) for batch in batches)
        try:
            while waiting or self.running:
                _check_caller()
                threads = self.driver.threads()
                while waiting and len(self.running) < (most or 2 * threads + 1):
                    batch, losses = waiting.popleft()
                    self.running[self.driver.submit({i: self.items[i] for i in batch})] = batch, losses
                ended = self.driver.next_ended(_POLL_S)
                self._collect()
                if ended and (rest := self._rest(ended.key))[0]:
                    waiting.appendleft(rest)
        except Exception as error:
            if isinstance(error, OSError) or self.client.status != "running":
                raise scheduler_lost() from error
            raise
        finally:
            with suppress(Exception):
                self._close()

    def _collect(self) -> None:
        for index, result in map(pickle.loads, self.results.get(batch=True)):
            if index not in self.kept:
                self.kept.add(index)
                self.keep(index, result)

    def _rest(self, key: str) -> tuple[list[int], int]:
        """What an ended batch has left, because its worker died."""
        from distributed import Event

        batch, losses = self.running.pop(key)
        Event(key, self.client).clear()
        rest = [index for index in batch if index not in self.kept]
        losses = losses + 1 if rest == batch else 0
        if losses >= MOST_LOSSES:
            raise DseError("Every Dask worker that took up one part of the job died. Give them more memory.")
        return rest, losses

    def _close(self) -> None:
        from distributed import Event

        self.driver.cancel()
        for key in self.running:
            Event(key, self.client).clear()
        self._collect()
        self.results.close()


class _Cleared:
    """Set once a Dask event is no longer. Asks the scheduler at most once a second."""

    def __init__(self, event: Any) -> None:
        self._event, self._asked = event, time.monotonic()

    def is_set(self) -> bool:
        if time.monotonic() - self._asked < 1:
            return False
        self._asked = time.monotonic()
        return not self._event.is_set()


def _run_batch(key: str, common: tuple[Any, Any, str], items: dict[int, Any]) -> None:
    from distributed import Event, Queue, get_client

    client = get_client()
    if (started := Event(key, client)).is_set():
        return
    started.set()
    function, shared, name = common
    results, indices = Queue(name, client), list(items)

    def report(place: int, result: Any) -> None:
        results.put(pickle.dumps((indices[place], result)))

    try:
        function(shared, list(items.values()), report, _Cleared(started))
    finally:
        results.close()
