"""The one way onto Dask, for trials and simulations alike: connect, submit jobs, and tell what went wrong."""

import logging
import pickle
import queue
import tempfile
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any, NamedTuple

from dse import __version__
from dse.errors import DseError, warn

CONNECT_TIMEOUT_S = 15
NO_WORKER_NOTICE_S = 20
_COUNT_EVERY_S = 2.0
_QUIET_LOCK, _quieted = threading.Lock(), list[list[int]]()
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


class Ended(NamedTuple):
    """`lost` says that every worker which took the job up died, so that there is no result."""

    key: str
    result: Any
    lost: bool = False


class DaskDriver:
    """Runs `function(key, shared, item)` on the workers for each item. `shared` travels once."""

    def __init__(self, client: Any, function: Callable[[str, Any, Any], Any], shared: Any) -> None:
        self.client, self._name = client, f"dse-{uuid.uuid4().hex}"
        # A result of a task, unlike scattered data, is rebuilt when the workers that hold it are lost.
        self._common = self._submit(self._name, pickle.loads, pickle.dumps((function, shared)))
        self._running: dict[str, Any] = {}
        self._ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._threads, self._counted = 0, -float("inf")
        self._staffed: float | None = time.monotonic()  # None once the user is told that there is no worker

    def threads(self) -> int:
        """How many the cluster has now."""
        now = time.monotonic()
        if now - self._counted > _COUNT_EVERY_S:
            self._check_scheduler()
            with suppress(OSError):  # a scheduler that stays away closes the client
                self._threads, self._counted = sum(self.client.nthreads().values()), now
            if self._threads and self._staffed is not None:
                self._staffed = now
            elif self._staffed is not None and now - self._staffed > NO_WORKER_NOTICE_S:
                self._staffed = None
                warn("The scheduler has no worker. The job waits for one; Ctrl-C stops it.")
        return self._threads

    def submit(self, item: Any) -> str:
        """The new job's key."""
        self._check_scheduler()
        key = f"{self._name}-{uuid.uuid4().hex}"
        self._running[key] = self._submit(key, _on_worker, __version__, key, self._common, pickle.dumps(item))
        self._running[key].add_done_callback(self._ended.put)
        return key

    def next_ended(self, patience_s: float) -> Ended | None:
        """None if no job ends in that time. A job's error is raised."""
        from distributed import KilledWorker

        try:
            future = self._running.pop(self._ended.get(timeout=patience_s).key)
        except queue.Empty:
            return None
        try:
            return Ended(future.key, future.result())
        except KilledWorker:
            return Ended(future.key, None, lost=True)
        except DseError:
            raise
        except Exception as error:
            if future.cancelled():
                raise scheduler_lost() from error
            raise DseError(
                f"A worker cannot run this job ({type(error).__name__}: {error}). "
                f"Each one needs dse {__version__}, installed as it is here."
            ) from error

    def cancel(self) -> None:
        """Jobs that have not begun never will. One that runs has to be told by its own means."""
        self._check_scheduler()
        self.client.cancel(list(self._running.values()))

    def _submit(self, key: str, *call: Any) -> Any:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # of large arguments
            return self.client.submit(*call, key=key)

    def _check_scheduler(self) -> None:
        if self.client.status != "running":
            raise scheduler_lost()


def scheduler_lost() -> DseError:
    return DseError("The Dask scheduler is gone. What has ended is kept: run the same command to resume.")


def _on_worker(version: str, key: str, common: tuple[Any, Any], pickled: bytes) -> Any:
    if version != __version__:
        raise DseError(f"A worker has dse {__version__}, but this is dse {version}. Install the same on all.")
    function, shared = common
    return function(key, shared, pickle.loads(pickled))


@contextmanager
def connect(scheduler: Any) -> Iterator[Any]:
    """A Dask client of the scheduler at an address, or of a cluster object."""
    from distributed import Client

    with _quiet_dask():
        try:
            client = Client(scheduler, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise DseError(f"Cannot reach a Dask scheduler at {scheduler}: {error}") from error
        try:
            yield client
        finally:
            client.close(timeout=5)


@contextmanager
def local_cluster(threads: int) -> Iterator[Any]:
    """For jobs that run in child processes. TLS keeps the machine's other users out of the cluster."""
    import dask
    from distributed import LocalCluster

    with (
        _quiet_dask(),
        dask.config.set(_LOCAL_CONFIG),
        tempfile.TemporaryDirectory(prefix="dse-dask-") as folder,
        LocalCluster(
            n_workers=1,
            threads_per_worker=threads,
            processes=False,
            host="127.0.0.1",
            protocol="tls://",
            security=True,
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            silence_logs=False,
            local_directory=folder,
        ) as cluster,
    ):
        yield cluster


@contextmanager
def _quiet_dask() -> Iterator[None]:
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
