"""The driver's loop: propose trials, hand them to workers, and store each one as it ends."""

import errno
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

from optuna.samplers import BaseSampler

from dse.errors import DseError, warn
from dse.files import digest_of, write_atomic
from dse.search.experiment.plan import Plan
from dse.search.samplers.passed_in import PassedInProposer
from dse.search.samplers.proposer import Proposer
from dse.search.store.record import Params, TrialRecord
from dse.search.store.sweep import Sweep, save_record
from dse.search.trials.trial import Outcome, Request, failure, versions
from dse.search.trials.workers import Workers

FAILURES_AT_START = 5
FAILURES_IN_A_ROW = 25
FULL_DISK_PATIENCE_S = 30.0


class Driver:
    def __init__(self, plan: Plan, sweep: Sweep, trials: int, sampler: BaseSampler | None = None) -> None:
        self._plan, self._sweep = plan, sweep
        self._proposer = (
            Proposer(plan.experiment, self._admissible, plan.first_trials, plan.rough_cost)
            if sampler is None
            else PassedInProposer(plan.experiment, self._admissible, sampler)
        )
        self._ended: set[int] = set()
        self._tried: set[str] = set()  # the digests of their settings
        self._running: dict[int, Params] = {}
        self._failures: list[str] = []  # of this run, since the last trial that did not fail
        self._any_scored = False
        for record in sweep.trials:
            self._remember(record)
        self.total = max(min(trials, self._proposer.limit), len(self._ended))

    @property
    def remaining(self) -> int:
        return self.total - len(self._ended)

    def run(self, workers: Workers, ended: Callable[[TrialRecord], None]) -> None:
        """Until `total` trials have ended, which is lowered if the space is used up before.

        `ended` is told of each trial, once it is stored.
        """
        number, used_up = 0, False
        while self.remaining:
            # A trial that was interrupted has left no record, so its number comes up again.
            while number in self._ended or number in self._running:
                number += 1
            outcome, trained = None, False
            if not used_up and len(self._running) < min(workers.slots(), self.remaining):
                params = self._proposer.propose(number, self._running.values())
                used_up = params is None
                outcome = None if params is None else self._start(self._request(number, params), workers)
            elif self._running:
                outcome, trained = workers.next_outcome(), True
            else:
                self.total = len(self._ended)
            if outcome is not None:
                self._store(outcome)
                self._running.pop(outcome.record.number, None)
                self._remember(outcome.record)
                used_up &= not outcome.record.unlucky
                ended(outcome.record)
                if trained:
                    self._check_health(outcome.record)

    def _request(self, number: int, params: Params) -> Request:
        rivals = self._proposer.pareto_set if self._plan.experiment.search.early_stopping else []
        return Request(number, params, tuple({**trial.estimates, **trial.metrics} for trial in rivals))

    def _admissible(self, params: Params) -> bool:
        if digest_of(params) in self._tried or params in self._running.values():
            return False
        try:
            return self._plan.excess(params) is None
        except DseError:
            return False

    def _start(self, request: Request, workers: Workers) -> Outcome | None:
        """The outcome of a trial that needs no training. Any other is submitted."""
        now = time.time()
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
        if not record.unlucky:
            self._tried.add(digest_of(record.params))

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
