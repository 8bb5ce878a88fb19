"""Long jobs in threads here, or on the workers of a Dask scheduler. A result is handed over as it appears."""

import logging
import os
import pickle
import queue
import threading
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any, Generic, Protocol, TypeVar

from dse import __version__
from dse.errors import DseError, warn
from dse.progress import Progress

CONNECT_TIMEOUT_S = 15
NO_WORKER_NOTICE_S = 20
MOST_LOSSES = 4  # in a row, of workers that ran one batch and finished nothing of it
_POLL_S, _COUNT_EVERY_S = 0.25, 2.0
_QUIET_LOCK, _quieted = threading.Lock(), list[list[int]]()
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


@contextmanager
def quiet_dask() -> Iterator[None]:
    """Faults come back as errors of their own, so Dask's log of them would only bury those."""
    import_module("distributed")  # which sets these levels
    logs = [logging.getLogger(name) for name in ("distributed", "distributed.client")]
    with _QUIET_LOCK:  # threads come and go in any order, so the last one restores what the first one found
        _quieted.append(_quieted[0] if _quieted else [log.level for log in logs])
        for log in logs:
            log.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        with _QUIET_LOCK:
            levels = _quieted.pop()
            for log, level in zip(logs, levels, strict=True) if not _quieted else ():
                log.setLevel(level)


def _check_caller() -> None:
    """A job that is itself part of a batch ends when that is stopped."""
    if (stop := getattr(_batch, "stop", None)) is not None and stop.is_set():
        raise KeyboardInterrupt


@contextmanager
def connect(scheduler: Any) -> Iterator[Any]:
    """A Dask client of the scheduler at an address, or of a cluster object."""
    from distributed import Client

    with quiet_dask():
        try:
            client = Client(scheduler, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise DseError(f"Cannot reach a Dask scheduler at {scheduler}: {error}") from error
        try:
            yield client
        finally:
            client.close(timeout=5)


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
                if (
                    entry := reported.get(timeout=_POLL_S)
                ) is None:  # without a timeout, Windows has no Ctrl-C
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

        self.client, self.items, self.keep, self.name = client, items, keep, f"dse-{uuid.uuid4().hex}"
        self.results = Queue(self.name, client)
        # A result of a task, unlike scattered data, is rebuilt when the workers that hold it are lost.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            self.common = client.submit(pickle.loads, pickle.dumps((function, shared)), key=f"{self.name}-0")
        self.kept: set[int] = set()
        self.running: dict[Any, tuple[list[int], int]] = {}  # by future: its items, and its losses so far

    def run(self, batches: Sequence[Sequence[int]], most: int | None) -> None:
        waiting = deque((list(batch), 0) for batch in batches)
        staffed: float | None = time.monotonic()
        threads, counted = 0, -float("inf")
        try:
            while waiting or self.running:
                _check_caller()
                if time.monotonic() - counted > _COUNT_EVERY_S:
                    threads, counted = sum(self.client.nthreads().values()), time.monotonic()
                if threads and staffed is not None:
                    staffed = time.monotonic()
                elif staffed is not None and time.monotonic() - staffed > NO_WORKER_NOTICE_S:
                    staffed = None
                    warn("The scheduler has no worker. The job waits for one; Ctrl-C stops it.")
                while waiting and len(self.running) < (most or 2 * threads + 1):
                    self._submit(*waiting.popleft())
                time.sleep(_POLL_S)
                ended = [future for future in self.running if future.done()]
                self._collect()
                waiting.extendleft(rest for future in ended if (rest := self._rest(future))[0])
        except Exception as error:
            if isinstance(error, OSError) or self.client.status != "running":
                raise _scheduler_lost() from error
            raise
        finally:
            with suppress(Exception):
                self._close()

    def _submit(self, batch: list[int], losses: int) -> None:
        key, items = f"{self.name}-{uuid.uuid4().hex}", pickle.dumps({i: self.items[i] for i in batch})
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            future = self.client.submit(_on_worker, __version__, self.common, items, self.name, key, key=key)
        self.running[future] = batch, losses

    def _collect(self) -> None:
        for index, result in map(pickle.loads, self.results.get(batch=True)):
            if index not in self.kept:
                self.kept.add(index)
                self.keep(index, result)

    def _rest(self, future: Any) -> tuple[list[int], int]:
        """What an ended batch has left, because its worker died."""
        from distributed import Event, KilledWorker

        batch, losses = self.running.pop(future)
        if future.cancelled():
            raise _scheduler_lost()
        error = future.exception()
        Event(future.key, self.client).clear()
        if isinstance(error, DseError):
            raise error
        if error is not None and not isinstance(error, KilledWorker):
            raise DseError(
                f"A worker cannot run this job ({type(error).__name__}: {error}). "
                f"Each one needs dse {__version__}, installed as it is here."
            ) from error
        rest = [index for index in batch if index not in self.kept]
        losses = losses + 1 if rest == batch else 0
        if losses >= MOST_LOSSES:
            raise DseError("Every Dask worker that took up one part of the job died. Give them more memory.")
        return rest, losses

    def _close(self) -> None:
        from distributed import Event

        if self.client.status == "running":
            self.client.cancel(list(self.running))
            for future in self.running:
                Event(future.key, self.client).clear()
            self._collect()
            self.results.close()


def _scheduler_lost() -> DseError:
    return DseError("The Dask scheduler is gone. What has ended is kept: run the same command to resume.")


class _Cleared:
    """Set once a Dask event is no longer. Asks the scheduler at most once a second."""

    def __init__(self, event: Any) -> None:
        self._event, self._asked = event, time.monotonic()

    def is_set(self) -> bool:
        if time.monotonic() - self._asked < 1:
            return False
        self._asked = time.monotonic()
        return not self._event.is_set()


def _on_worker(version: str, common: tuple[Any, Any], pickled: bytes, name: str, key: str) -> None:
    from distributed import Event, Queue, get_client

    if version != __version__:
        raise DseError(f"A worker has dse {__version__}, but this is dse {version}. Install the same on all.")
    client = get_client()
    if (started := Event(key, client)).is_set():
        return
    started.set()
    (function, shared), items, results = common, pickle.loads(pickled), Queue(name, client)
    indices = list(items)

    def report(place: int, result: Any) -> None:
        results.put(pickle.dumps((indices[place], result)))

    try:
        function(shared, list(items.values()), report, _Cleared(started))
    finally:
        results.close()
