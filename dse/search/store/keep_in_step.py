"""Keep other stores, such as Optuna's and MLflow's, in step with a sweep's records.

They may be slow or away, so each is written by a thread of its own and can never hold up or fail a trial.
"""

import queue
import re
import threading
import time
from typing import Literal, Protocol

from dse.errors import warn
from dse.progress import waiting
from dse.search.store.record import TrialRecord
from dse.search.store.sweep import Sweep, load_sweep

Status = Literal["finished", "interrupted", "failed"]
RETRY_S = 30.0
INTERRUPT_PATIENCE_S = 10.0


class Recorder(Protocol):
    """Every method may raise. `open` is then called again, and all records are offered once more."""

    title: str

    def open(self, sweep: Sweep) -> None:
        """Connect, and find out what the store holds already."""

    def record(self, sweep: Sweep, trial: TrialRecord) -> None:
        """Make the store hold this trial once, as it is now."""

    def close(self, sweep: Sweep, status: Status | None) -> None:
        """Write what concerns the whole sweep. Without a `status`, no run of the sweep has just ended."""


def catch_up(recorder: Recorder, sweep: Sweep, status: Status | None = None) -> None:
    recorder.open(sweep)
    for trial in sweep.trials:
        recorder.record(sweep, trial)
    recorder.close(sweep, status)


def cause(error: Exception) -> str:
    """The first line of an error, without the password of any URL in it."""
    # Optuna blames its own data for any failed commit. SQLAlchemy keeps the database's words in `orig`.
    error = getattr(error.__cause__, "orig", None) or error
    line = (str(error).strip() or type(error).__name__).splitlines()[0]
    return re.sub(r"(://[^/:@\s]*):[^\s]*@", r"\1:***@", line)[:300].rstrip(". ")


class Mirror:
    def __init__(self, recorder: Recorder, sweep: Sweep) -> None:
        self._recorder, self._sweep = recorder, sweep
        self._queue: queue.SimpleQueue[TrialRecord | Status] = queue.SimpleQueue()
        self._in_step, self._warned, self._failed_at = False, False, -RETRY_S
        self._thread = threading.Thread(target=self._follow, name=recorder.title, daemon=True)
        self._thread.start()

    def offer(self, trial: TrialRecord) -> None:
        """`trial` is stored already."""
        self._queue.put(trial)

    def finish(self, status: Status) -> None:
        self._queue.put(status)
        with waiting(f"Bringing {self._recorder.title} up to date"):
            self._thread.join(INTERRUPT_PATIENCE_S if status == "interrupted" else None)

    def _follow(self) -> None:
        self._write(None, None)
        while isinstance(item := self._queue.get(), TrialRecord):
            if self._in_step or time.monotonic() - self._failed_at > RETRY_S:
                self._write(item, None)
        self._write(None, item)

    def _write(self, trial: TrialRecord | None, status: Status | None) -> None:
        try:
            if trial is not None and self._in_step:
                self._recorder.record(self._sweep, trial)
                return
            sweep = load_sweep(self._sweep.name, self._sweep.store)
            if not self._in_step:
                self._recorder.open(sweep)
            for stored in sweep.trials:
                self._recorder.record(sweep, stored)
            if status is not None:
                self._recorder.close(sweep, status)
            self._in_step = True
        except Exception as error:
            self._in_step, self._failed_at = False, time.monotonic()
            title = self._recorder.title
            if status is not None:
                why = "" if self._warned else f" ({cause(error)})"
                warn(
                    f"{title[:1].upper()}{title[1:]} is behind{why}. "
                    "No trial is lost: run the same command to bring it up to date."
                )
            elif not self._warned:
                warn(f"Cannot write to {title}: {cause(error)}. The sweep goes on, and tries again later.")
            self._warned = True
