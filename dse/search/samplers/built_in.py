"""The Optuna samplers that an experiment file can name.

Each is made anew for one proposal, with a seed of its own, and finds the earlier trials in its study.
"""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial, TrialState

from dse.search.experiment.definition import Experiment
from dse.search.samplers import surrogate
from dse.search.store.record import Params

RANDOM_TRIALS = 10
GP_START = 7  # trials, first guesses included, before the Gaussian processes take over
POPULATION = 16


class NoPointLeft(Exception):
    """Raised by the `ask` of a study whose sampler has given all of its points."""


class InOrder(BaseSampler):
    """Gives whole points, one for each trial, so that settings which depend on others stay together."""

    def __init__(self, points: Iterable[Params] = ()) -> None:
        self._given = points
        self._left: Iterator[Params] | None = None

    def points(self, study: optuna.Study) -> Iterator[Params]:
        return iter(self._given)

    def before_trial(self, study: optuna.Study, trial: FrozenTrial) -> None:
        self._left = self._left or self.points(study)
        if (point := next(self._left, None)) is None:
            raise NoPointLeft
        self._point = point

    def infer_relative_search_space(self, study: optuna.Study, trial: FrozenTrial) -> dict[str, Any]:
        return {}

    def sample_relative(self, study: optuna.Study, trial: FrozenTrial, search_space: Any) -> dict[str, Any]:
        return {}

    def sample_independent(
        self, study: optuna.Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        return self._point[param_name]


class GaussianProcessSampler(InOrder):
    """`gp`: the `guesses`, then the points that `surrogate` expects the most of.

    Each trial of its study has a `surrogate.Seen` as the user attribute "seen". Optuna's own Gaussian
    process needs PyTorch, and could use neither the estimates of stopped trials nor `rough_cost`.
    """

    def __init__(
        self,
        experiment: Experiment,
        number: int,
        guesses: Sequence[Params],
        rough_cost: surrogate.RoughCost,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(guesses[number : number + 1])
        self._experiment, self._number, self._rough_cost, self._rng = experiment, number, rough_cost, rng

    def points(self, study: optuna.Study) -> Iterator[Params]:
        ended, running = (
            [
                trial.user_attrs["seen"]
                for trial in study.get_trials(deepcopy=False, states=[state])
                if trial.user_attrs  # the trial that is being asked for has none
            ]
            for state in (TrialState.COMPLETE, TrialState.RUNNING)
        )
        yield from self._given
        parents = sorted((each for each in ended if each.place is not None), key=lambda each: each.place)
        if self._number >= GP_START and parents:
            points = [each.params for each in parents], [each.params for each in running]
            found = surrogate.promising(self._experiment, ended, *points, self._rough_cost, self._rng)
            yield from islice(found, surrogate.CANDIDATES // 4)


class SteadyStateNSGAII(optuna.samplers.NSGAIISampler):
    """NSGA-II whose parents are the elite of all trials so far, so that it needs no stored generations."""

    def get_trial_generation(self, study: optuna.Study, trial: FrozenTrial) -> int:
        return int(len(self.get_population(study, 0)) >= POPULATION)

    def get_population(self, study: optuna.Study, generation: int) -> list[FrozenTrial]:
        return study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])

    def get_parent_population(self, study: optuna.Study, generation: int) -> list[FrozenTrial]:
        return self.select_parent(study, generation) if generation else []


def tpe(seed: int) -> BaseSampler:
    with warnings.catch_warnings(action="ignore", category=optuna.exceptions.ExperimentalWarning):
        return optuna.samplers.TPESampler(
            seed=seed, n_startup_trials=RANDOM_TRIALS, multivariate=True, group=True
        )


def nsga2(seed: int) -> BaseSampler:
    return SteadyStateNSGAII(seed=seed, population_size=POPULATION)
