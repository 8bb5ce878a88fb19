"""Trials run in a child process of their worker, which serves one after another.

So a trial that hangs or crashes can be ended without its worker, on a cluster that is not ours to restart,
and the memory that TensorFlow never frees goes back when the child is replaced.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from typing import Any

from dse.errors import InstallationError
from dse.search.store.record import LOST, TIMED_OUT
from dse.search.trials.trial import Outcome, Request, broken_installation, failure, run_trial
from dse.search.trials.warming import warm_up
from dse.training import compilations

MAX_COMPILATIONS = 30
MAX_TRIALS_SERVED = 2000
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)
_lock = threading.Lock()
_idle: list["_Child"] = []
_children: set["_Child"] = set()
_ended_runs: set[str] = set()


class _Child:
    def __init__(self) -> None:
        self.run_id = ""
        self.served = 0
        self.log = tempfile.TemporaryFile()  # noqa: SIM115 (open while the child lives)
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self.log,
            env={**os.environ, **_ONE_THREAD, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            start_new_session=True,  # Ctrl-C is for the driver
        )

    def ask(self, *message: Any) -> Any:
        assert self.process.stdin is not None and self.process.stdout is not None
        pickle.dump(message, self.process.stdin)
        self.process.stdin.flush()
        return pickle.load(self.process.stdout)

    def last_words(self) -> str:
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(5)
        code = self.process.returncode or 0
        if code == -9:
            return "its process was killed, perhaps for want of memory."
        self.log.seek(0)
        lines = self.log.read().decode(errors="replace").strip().splitlines() or [""]
        cause = signal.strsignal(-code) if code < 0 else f"exit status {code}"
        return f"its process ended ({cause}). {lines[-1][:500]}".strip()

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
        for stream in (self.process.stdin, self.process.stdout, self.log):
            with suppress(OSError):
                stream and stream.close()
        with _lock:
            _children.discard(self)


def run_in_child(run_id: str, task: bytes, request: Request, timeout_s: float) -> Outcome:
    """What a worker runs. `task` is the pickled `Task`, which a child is sent once for each `run_id`."""
    started = time.time()
    child = _take()
    known, child.run_id = child.run_id == run_id, run_id
    late = threading.Event()

    def end() -> None:
        late.set()
        child.process.kill()

    timer = threading.Timer(timeout_s, end)
    timer.daemon = True
    try:
        if run_id in _ended_runs:
            child.process.kill()
        if not known:
            child.ask(task, None)  # start-up is not the trial's time
            known = True
        timer.start()
        outcome, compiled = child.ask(None, request)
    except (OSError, EOFError, pickle.UnpicklingError):
        timer.cancel()
        cause = child.last_words()
        # A kill comes from outside. Any other end before the trial has begun would meet every trial.
        is_broken = not known and child.process.returncode not in (-9, -signal.SIGTERM)
        child.close()
        if is_broken:
            raise broken_installation(f"before its first trial, {cause}") from None
        timed_out = f"{TIMED_OUT} after {timeout_s:g} s (search.timeout_s)."
        return failure(request, timed_out if late.is_set() else f"{LOST}: {cause}", started)
    timer.cancel()
    timer.join()
    if isinstance(outcome, InstallationError):
        child.close()
        raise outcome
    child.served += 1
    if late.is_set() or compiled >= MAX_COMPILATIONS or child.served >= MAX_TRIALS_SERVED:
        child.close()
    else:
        with _lock:
            _idle.append(child)
    return outcome


def end_children(run_id: str) -> None:
    """End the children that serve this run, idle or not."""
    with _lock:
        _ended_runs.add(run_id)
        idle = [child for child in _idle if child.run_id == run_id]
        _idle[:] = [child for child in _idle if child.run_id != run_id]
        for child in _children:
            if child.run_id == run_id:
                child.process.kill()
    for child in idle:
        child.close()


def _take() -> _Child:
    while True:
        with _lock:
            child = _idle.pop() if _idle else None
            if child is None:
                child = _Child()
                _children.add(child)
                return child
        if child.process.poll() is None:
            return child
        child.close()


def serve() -> None:
    """The child's main loop. It ends at once when its worker does, even in the middle of a trial."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must not get among the answers
    messages: queue.SimpleQueue[tuple[bytes | None, Request | None]] = queue.SimpleQueue()

    def listen() -> None:
        try:
            with os.fdopen(os.dup(0), "rb") as stream:
                while True:
                    messages.put(pickle.load(stream))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    warm_up()
    while True:
        pickled, request = messages.get()
        if pickled is not None:
            task = pickle.loads(pickled)
        try:
            answer: Any = request and (run_trial(task, request), compilations())
        except InstallationError as error:
            answer = InstallationError(str(error)), 0  # without its cause, which may not pickle
        pickle.dump(answer, answers)
        answers.flush()
