"""Propose with the sampler that was passed to `run_sweep`.

Any Optuna sampler may keep state in itself and in its study, so it gets one study for the whole run, with the
metrics as they are. To resume, the stored trials are asked for and told again, without being trained. That
brings a seeded sampler to where it was.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import optuna
from optuna.samplers import BaseSampler
from optuna.trial import TrialState

from dse.errors import DseError
from dse.search.experiment.definition import Experiment
from dse.search.samplers.asking import ask, named_study, outcome, searched
from dse.search.samplers.proposer import RANDOM_DRAWS, Proposer
from dse.search.store.record import Params, TrialRecord


def named_after(experiment: Experiment, sampler: BaseSampler) -> Experiment:
    """The store then says which sampler ran the sweep, and refuses to resume it with another."""
    return replace(
        experiment, search=experiment.search.model_copy(update={"sampler": type(sampler).__name__})
    )


class PassedInProposer(Proposer):
    def __init__(
        self, experiment: Experiment, admissible: Callable[[Params], bool], sampler: BaseSampler
    ) -> None:
        super().__init__(experiment, admissible)
        self._study, self._stopped = named_study(experiment.objectives, sampler=sampler), False
        # A grid or brute-force sampler calls this after its last point. Optuna's works only in `optimize`.
        self._study.stop = lambda: setattr(self, "_stopped", True)  # type: ignore[method-assign]
        self._drawn: tuple[optuna.Trial, Params] | None = None  # the last draw, until it is turned down
        self._open: dict[int, tuple[optuna.Trial, Params]] = {}  # by number: proposed, and not yet told
        self._proposed = 0

    def propose(self, number: int, running: Iterable[Params] = ()) -> Params | None:
        if number in self._open and self._admissible(self._open[number][1]):  # it was interrupted
            return self._open[number][1]
        with self._blamed():
            params = None if self._stopped else super().propose(number, running)
            drawn, self._drawn, self._proposed = self._drawn, None, max(self._proposed, number + 1)
            if params is None or self._stopped:
                return None
            self._begin(number, params, drawn[0] if drawn else None)
        return params

    def remember(self, record: TrialRecord) -> None:
        for number in range(self._proposed, record.number + 1):
            self.propose(number)
        with self._blamed():
            if record.number not in self._open or self._open[record.number][1] != record.params:
                self._begin(record.number, record.params)
            trial, told = self._open.pop(record.number)[0], outcome(self._experiment, record)
            for name, shortfall in told.pop("constraints").items():
                trial.set_constraint(name, shortfall)
            self._study.tell(trial, **told)
        super().remember(record)

    def _draws(
        self, number: int, running: list[Params], seed: int, rng: np.random.Generator
    ) -> Iterator[Params]:
        for _ in range(RANDOM_DRAWS):
            if self._stopped:
                return
            self._drawn = trial, params = ask(self._study, self._experiment.space)
            yield params
            self._drawn = None
            self._study.tell(trial, state=TrialState.FAIL)

    def _begin(self, number: int, params: Params, trial: optuna.Trial | None = None) -> None:
        """Without a `trial`, the sampler did not propose these settings, and is to learn from them too."""
        if number in self._open:
            self._study.tell(self._open[number][0], state=TrialState.FAIL)
        if trial is None:
            self._study.enqueue_trial(searched(self._experiment.space, params))
            trial, _ = ask(self._study, self._experiment.space)
        self._open[number] = trial, params

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        try:
            yield
        except DseError:
            raise
        except Exception as error:
            name = type(self._study.sampler).__name__
            raise DseError(f"The sampler {name} failed. {type(error).__name__}: {error}") from error
