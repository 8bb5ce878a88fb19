"""Where trials run: on a Dask cluster, local or not, or in this process."""

import pickle
import time
import uuid
from collections import deque
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from importlib import import_module
from typing import Any, Protocol, cast

from dse.dask_driver import DaskDriver, connect, local_cluster
from dse.search.store.record import LOST
from dse.search.trials.process import end_children, run_in_child
from dse.search.trials.trial import Outcome, Request, Task, failure, run_trial

MAX_WORKERS = 1024


class Workers(Protocol):
    def slots(self) -> int:
        """How many trials can run at once, now."""

    def submit(self, request: Request) -> None: ...

    def next_outcome(self) -> Outcome | None:
        """An ended trial, or None if none ends within a second or so."""


class InProcess:
    """One trial at a time, here: for debuggers and profilers. Nothing can time it out."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._requests: deque[Request] = deque()

    def slots(self) -> int:
        return 1

    def submit(self, request: Request) -> None:
        self._requests.append(request)

    def next_outcome(self) -> Outcome:
        return run_trial(self._task, self._requests.popleft())


class OnDask:
    def __init__(self, client: Any, task: Task, timeout_s: float, most: int | None) -> None:
        self._run_id, self._most = uuid.uuid4().hex, most or MAX_WORKERS
        self._driver = DaskDriver(client, _run, (self._run_id, pickle.dumps(task), timeout_s))
        self._running: dict[str, tuple[Request, float]] = {}

    def slots(self) -> int:
        return max(1, min(self._driver.threads(), self._most))

    def submit(self, request: Request) -> None:
        self._running[self._driver.submit(request)] = request, time.time()

    def next_outcome(self) -> Outcome | None:
        """An error here is not the trial's doing, so it is not recorded, and the trial runs again later."""
        if (ended := self._driver.next_ended(1)) is None:
            return None
        request, started = self._running.pop(ended.key)
        if ended.lost:
            return failure(request, f"{LOST}: every Dask worker that took it up died.", started)
        return cast(Outcome, ended.result)

    def close(self) -> None:
        with suppress(Exception):
            self._driver.cancel()
            self._driver.client.run(end_children, self._run_id, on_error="ignore", callback_timeout=10)
        end_children(self._run_id)


def _run(key: str, shared: tuple[str, bytes, float], request: Request) -> Outcome:
    run_id, task, timeout_s = shared
    return run_in_child(run_id, task, request, timeout_s)


def default_workers() -> int:
    """One for each core that this process may use, as far as there is 1.5 GB of memory for each."""
    memory = import_module("distributed.system").MEMORY_LIMIT
    return max(1, min(import_module("dask.system").CPU_COUNT, memory // (3 * 2**29), 16))


@contextmanager
def open_workers(
    task: Task, timeout_s: float, workers: int | None, scheduler: str | None
) -> Iterator[Workers]:
    """With `scheduler`, `workers` is the most trials at once. Without it, 0 workers means this process."""
    if workers == 0:
        yield InProcess(task)
        return
    place = local_cluster(workers or default_workers()) if scheduler is None else nullcontext(scheduler)
    with (
        place as cluster,
        connect(cluster) as client,
        closing(OnDask(client, task, timeout_s, workers)) as pool,
    ):
        yield pool
