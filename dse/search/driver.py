"""The driver's loop: propose trials, hand them to workers, and store each one as it ends."""

import errno
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import count

from dse.errors import DseError, warn
from dse.files import digest_of, write_atomic
from dse.search import metrics
from dse.search.plan import Plan
from dse.search.record import Params, TrialRecord, load_record
from dse.search.sampling import Proposer
from dse.search.store import Sweep, save_record
from dse.search.trial import Outcome, Request, failure, versions
from dse.search.trial_process import LOST, TIMED_OUT
from dse.search.workers import Workers

FAILURES_AT_START = 5
FAILURES_IN_A_ROW = 25
FULL_DISK_PATIENCE_S = 30.0


class Driver:
    def __init__(self, plan: Plan, sweep: Sweep, trials: int) -> None:
        self._plan, self._sweep = plan, sweep
        self._proposer = Proposer(plan.experiment, self._admissible)
        self._ended: set[int] = set()
        self._originals: dict[str, int] = {}  # by the digest of their settings
        self._running: dict[int, Params] = {}
        self._waiting: list[Request] = []  # duplicates of running trials
        self._failures: list[str] = []  # of this run, since the last trial that did not fail
        self._any_scored = False
        for record in sweep.trials:
            self._remember(record)
        self.total = max(min(trials, self._proposer.limit), len(self._ended))

    @property
    def remaining(self) -> int:
        return self.total - len(self._ended)

    def run(self, workers: Workers, ended: Callable[[TrialRecord], None]) -> None:
        """Until `total` trials have ended. `ended` is told of each one, once it is stored."""
        # A trial that was interrupted has left no record, so its number comes up again.
        numbers = (number for number in count() if number not in self._ended)
        while self.remaining:
            started = len(self._running) + len(self._waiting)
            if len(self._running) < workers.slots() and started < self.remaining:
                outcome = self._start(self._propose(next(numbers)), workers)
            elif ready := [each for each in self._waiting if each.params not in self._running.values()]:
                self._waiting.remove(ready[0])
                outcome = self._start(ready[0], workers)
            else:
                outcome = workers.next_outcome()
            if outcome is not None:
                self._store(outcome)
                self._running.pop(outcome.record.number, None)
                self._remember(outcome.record)
                ended(outcome.record)
                self._check_health(outcome.record)

    def _propose(self, number: int) -> Request:
        params = self._proposer.propose(number, self._running.values())
        front = self._proposer.front if self._plan.experiment.search.early_stopping else []
        return Request(number, params, tuple(trial.metrics for trial in front))

    def _admissible(self, params: Params) -> bool:
        if digest_of(params) in self._originals or params in self._running.values():
            return False
        try:
            return self._plan.excess(params) is None
        except DseError:
            return False

    def _start(self, request: Request, workers: Workers) -> Outcome | None:
        """The outcome of a trial that needs no training. Any other is submitted."""
        now, original = time.time(), self._originals.get(digest_of(request.params))
        if original is not None:
            return Outcome(_duplicate(load_record(self._sweep.record_path(original)), request.number))
        if request.params in self._running.values():
            self._waiting.append(request)
            return None
        try:
            excess = self._plan.excess(request.params)
        except DseError as error:
            return failure(request, str(error), now)
        if excess is not None:
            architecture = self._plan.blank(request.params).architecture
            record = TrialRecord(request.number, "stopped", request.params, {}, excess, architecture)
            return Outcome(replace(record, seed=self._plan.task.seed, started=now, versions=versions()))
        self._running[request.number] = request.params
        workers.submit(request)
        return None

    def _store(self, outcome: Outcome) -> None:
        """The record comes last: until it is there, the trial has not ended."""
        deadline = None
        while True:
            try:
                if outcome.design_text is not None:
                    write_atomic(self._sweep.design_path(outcome.record), outcome.design_text)
                save_record(self._sweep, outcome.record)
                return
            except DseError as error:
                full = getattr(error.__cause__, "errno", None) in (errno.ENOSPC, errno.EDQUOT)
                if not full or (deadline is not None and time.monotonic() > deadline):
                    raise DseError(
                        f"{error} The {len(self._ended)} trials before this one are stored, and the same "
                        "command resumes the sweep."
                    ) from error
                if deadline is None:
                    deadline = time.monotonic() + FULL_DISK_PATIENCE_S
                    warn(f"The disk is full. The sweep waits {FULL_DISK_PATIENCE_S:g} s for space.")
                time.sleep(0.5)

    def _remember(self, record: TrialRecord) -> None:
        self._ended.add(record.number)
        self._any_scored |= record.state == "scored"
        self._proposer.remember(record)
        # Settings whose trial met with bad luck may be tried again.
        if record.duplicate_of is None and not (record.reason or "").startswith((LOST, TIMED_OUT)):
            self._originals.setdefault(digest_of(record.params), record.number)

    def _check_health(self, record: TrialRecord) -> None:
        if record.state != "failed":
            self._failures.clear()
            return
        self._failures.append(record.reason or "")
        limit = FAILURES_IN_A_ROW if self._any_scored else FAILURES_AT_START
        if len(self._failures) >= limit and self.remaining:
            raise DseError(
                f"The sweep stopped early, as {limit} trials in a row failed.{commonest(self._failures)}"
            )


def commonest(reasons: Sequence[str]) -> str:
    """The most frequent reasons, a line each."""
    return "".join(f"\n  {times} × {reason}" for reason, times in Counter(reasons).most_common(3))


def _duplicate(original: TrialRecord, number: int) -> TrialRecord:
    later = (metrics.TEST_PREFIX, metrics.SIGNOFF_PREFIX)
    return replace(
        original,
        number=number,
        duplicate_of=original.number,
        metrics={name: value for name, value in original.metrics.items() if not name.startswith(later)},
        curve=(),
        started=time.time(),
        seconds=0.0,
        signoff=None,
        signoff_note=None,
    )
