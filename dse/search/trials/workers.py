"""Where trials run: on a Dask cluster, local or not, or in this process."""

import pickle
import queue
import tempfile
import time
import uuid
import warnings
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from typing import Any, Protocol

from dse import __version__
from dse.cluster import NO_WORKER_NOTICE_S, connect, quiet_dask
from dse.errors import DseError, warn
from dse.search.store.record import LOST
from dse.search.trials.process import end_children, run_in_child
from dse.search.trials.trial import Outcome, Request, Task, failure, run_trial

MAX_WORKERS = 1024
_LOCAL_CONFIG = {
    # The workers only wait for their children, so watching them would be all that they do.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.worker-ttl": None,  # a laptop may sleep
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}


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
        self._client, self._timeout_s, self._most = client, timeout_s, most or MAX_WORKERS
        self._run_id = uuid.uuid4().hex
        # A result of a task, unlike scattered data, is rebuilt when the workers that hold it are lost.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            self._task = client.submit(bytes, pickle.dumps(task), key=f"dse-task-{self._run_id}")
        self._running: dict[str, tuple[Any, Request, float]] = {}
        self._ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._threads, self._counted, self._staffed = 1, -float("inf"), time.monotonic()
        self._waiting_told = False

    def slots(self) -> int:
        now = time.monotonic()
        if now - self._counted > 2:
            self._check_scheduler()
            with suppress(OSError):
                self._threads, self._counted = sum(self._client.nthreads().values()), now
            if self._threads:
                self._staffed = now
            elif now - self._staffed > NO_WORKER_NOTICE_S and not self._waiting_told:
                self._waiting_told = True
                warn("The scheduler has no worker. The sweep waits for one; Ctrl-C stops it.")
        return max(1, min(self._threads, self._most))

    def submit(self, request: Request) -> None:
        self._check_scheduler()
        key = f"dse-trial-{self._run_id}-{request.number}"
        future = self._client.submit(
            run_in_child, self._run_id, self._task, request, self._timeout_s, key=key
        )
        self._running[key] = future, request, time.time()
        future.add_done_callback(self._ended.put)

    def next_outcome(self) -> Outcome | None:
        from distributed import KilledWorker

        try:
            future = self._ended.get(timeout=1)
        except queue.Empty:
            return None
        _, request, started = self._running.pop(future.key)
        try:
            outcome: Outcome = future.result()
        except KilledWorker:
            return failure(request, f"{LOST}: every Dask worker that took it up died.", started)
        except Exception as error:
            # Not the trial's doing, so it is not recorded, and runs again when the sweep is resumed.
            if future.cancelled():
                raise _scheduler_lost() from error
            raise DseError(
                f"A worker cannot run trials ({type(error).__name__}: {error}). "
                f"Each one needs dse {__version__}, installed as it is here."
            ) from error
        ran = outcome.record.versions.get("dse", __version__)
        if ran != __version__:
            raise DseError(f"A worker has dse {ran}, but this is dse {__version__}. Install the same on all.")
        return outcome

    def close(self) -> None:
        if self._client.status == "running":
            with suppress(Exception):
                self._client.cancel([future for future, _, _ in self._running.values()])
                self._client.run(end_children, self._run_id, on_error="ignore", callback_timeout=10)
        end_children(self._run_id)

    def _check_scheduler(self) -> None:
        if self._client.status != "running":
            raise _scheduler_lost()


def _scheduler_lost() -> DseError:
    return DseError(
        "The Dask scheduler is gone. Every ended trial is stored: run the same command to resume."
    )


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
    import dask

    import_module("distributed")  # its defaults must be there before some of them are changed
    with quiet_dask(), ExitStack() as stack:
        place = scheduler
        if scheduler is None:
            stack.enter_context(dask.config.set(_LOCAL_CONFIG))
            place = _local_cluster(stack, workers or default_workers())
        client = stack.enter_context(connect(place))
        pool = OnDask(client, task, timeout_s, workers)
        stack.callback(pool.close)
        yield pool


def _local_cluster(stack: ExitStack, workers: int) -> Any:
    """Threads suffice, as trials run in children. TLS keeps the machine's other users out of the cluster."""
    from distributed import LocalCluster

    cluster = LocalCluster(
        n_workers=1,
        threads_per_worker=workers,
        processes=False,
        host="127.0.0.1",
        protocol="tls://",
        security=True,
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,
        silence_logs=False,
        local_directory=stack.enter_context(tempfile.TemporaryDirectory(prefix="dse-dask-")),
    )
    return stack.enter_context(cluster)
