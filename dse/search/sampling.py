"""Propose the settings of the next trial.

A proposal is a function of the seed, the trial's number and the trials before it. So a resumed sweep goes on
as if it had never stopped, and no sampler has state to store. Each proposal is asked of an Optuna study that
holds a bounded memory, the best and the latest trials, which keeps its cost flat however long the sweep is.
"""

import math
import random
import warnings
from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from typing import Any, cast

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState

from dse.errors import DseError
from dse.search.experiment import MAX_TRIALS, Experiment
from dse.search.ranking import pareto_front, rank, tie_breaker
from dse.search.record import Params, TrialRecord, Value
from dse.search.space import Choice, Dimension, Range, grid, is_searched, point

RANDOM_TRIALS = 10
POPULATION = 16
BEST_REMEMBERED = 24
LATEST_REMEMBERED = 56
REDRAWS = 30
TIE_WEIGHT = 1e-4  # less than one pattern in 5,000


class Proposer:
    def __init__(self, experiment: Experiment, admissible: Callable[[Params], bool]) -> None:
        """`admissible` tells whether a point is worth a trial: another is drawn if it is not."""
        optuna.logging.set_verbosity(optuna.logging.WARNING)  # it would announce every study
        self._experiment = experiment
        self._admissible = admissible
        self._memory: list[TrialRecord] = []
        self._grid = grid_points(experiment) if experiment.search.sampler == "grid" else None

    @property
    def limit(self) -> int:
        """The most trials that there can be."""
        return MAX_TRIALS if self._grid is None else len(self._grid)

    def remember(self, record: TrialRecord) -> None:
        self._memory.append(record)
        if len(self._memory) >= BEST_REMEMBERED + LATEST_REMEMBERED + 16:
            latest = {trial.number for trial in self._memory[-LATEST_REMEMBERED:]}
            kept = latest | {trial.number for trial in self._best()}
            self._memory = [trial for trial in self._memory if trial.number in kept]

    @property
    def front(self) -> list[TrialRecord]:
        return pareto_front(self._memory, self._experiment.objectives, self._experiment.constraints)

    def propose(self, number: int, running: Iterable[Params] = ()) -> Params:
        if self._grid is not None:
            return self._grid[number]
        seed = int(np.random.SeedSequence([self._experiment.seed, number]).generate_state(1)[0])
        study = self._study(seed, running)
        for attempt in range(REDRAWS):
            if attempt == REDRAWS // 6:  # the sampler insists on what is taken or forbidden
                study.sampler = optuna.samplers.RandomSampler(seed)
            params = self._ask(study)
            if self._admissible(params):
                break
        return params

    def _best(self) -> list[TrialRecord]:
        """The front, thinned evenly if it is long, then the next in rank."""
        front = self.front
        picks = np.linspace(0, len(front) - 1, min(len(front), BEST_REMEMBERED)).round().astype(int)
        ranked = rank(self._memory, self._experiment.objectives, self._experiment.constraints)
        ordered = {trial.number: trial for trial in [*(front[index] for index in picks), *ranked]}
        return list(ordered.values())[:BEST_REMEMBERED]

    def _study(self, seed: int, running: Iterable[Params]) -> optuna.Study:
        name = self._experiment.search.sampler
        sampler: optuna.samplers.BaseSampler = optuna.samplers.RandomSampler(seed)
        if name == "tpe":
            with warnings.catch_warnings(action="ignore", category=optuna.exceptions.ExperimentalWarning):
                sampler = optuna.samplers.TPESampler(
                    seed=seed, n_startup_trials=RANDOM_TRIALS, multivariate=True, group=True
                )
        elif name == "nsga2":
            sampler = _SteadyStateNSGAII(seed=seed, population_size=POPULATION)
        directions = [optuna.study.StudyDirection.MINIMIZE] * len(self._experiment.objectives)
        study = optuna.create_study(sampler=sampler, directions=directions)
        if name != "random":
            study.add_trials(map(self._observation, self._memory))
            for params in running:
                study.add_trial(frozen_trial(self._experiment, params, state=TrialState.RUNNING))
        return study

    def _observation(self, record: TrialRecord) -> FrozenTrial:
        """A trial without a design counts as worse than any with one, so that the sampler avoids its kind."""
        experiment = self._experiment
        # Near enough the logarithm of a cost, and an accuracy itself.
        losses = [math.asinh(objective.loss(record.metrics)) for objective in experiment.objectives]
        losses[0] -= TIE_WEIGHT * math.tanh(tie_breaker(record))
        shortfall = sum(min(each.violation(record.metrics), 1e3) for each in experiment.constraints)
        if record.state != "scored":
            losses, shortfall = [0.0] * len(losses), 1e6
        return frozen_trial(experiment, record.params, values=losses, constraints={"shortfall": shortfall})

    def _ask(self, study: optuna.Study) -> Params:
        trial = study.ask()

        def choose(key: str, dimension: Dimension) -> Value:
            if isinstance(dimension, Choice):
                return cast(Value, trial.suggest_categorical(key, dimension.values))
            if isinstance(dimension.min, int):
                low, high, step = dimension.min, int(dimension.max), int(dimension.step or 1)
                return trial.suggest_int(key, low, high, step=step, log=dimension.log)
            value = trial.suggest_float(
                key, dimension.min, dimension.max, step=dimension.step, log=dimension.log
            )
            return _rounded(value, dimension)

        params = point(self._experiment.space, choose)
        study.tell(trial, state=TrialState.FAIL)  # it was never run, and must not sway a second draw
        return params


class _SteadyStateNSGAII(optuna.samplers.NSGAIISampler):
    """NSGA-II whose parents are the elite of all trials so far, so that it needs no stored generations."""

    def get_trial_generation(self, study: optuna.Study, trial: FrozenTrial) -> int:
        return int(len(self.get_population(study, 0)) >= POPULATION)

    def get_population(self, study: optuna.Study, generation: int) -> list[FrozenTrial]:
        return study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])

    def get_parent_population(self, study: optuna.Study, generation: int) -> list[FrozenTrial]:
        return self.select_parent(study, generation) if generation else []


def grid_points(experiment: Experiment) -> Sequence[Params]:
    """The whole grid, shuffled so that a part of it is a fair sample."""
    points = list(islice(grid(experiment.space), MAX_TRIALS + 1))
    if len(points) > MAX_TRIALS:
        raise DseError(f"The grid has more points than the limit of {MAX_TRIALS:,} trials.")
    random.Random(experiment.seed).shuffle(points)
    return points


def frozen_trial(experiment: Experiment, params: Params, **outcome: Any) -> FrozenTrial:
    """The Optuna trial with the searched ones of these settings."""
    space = experiment.space
    searched = {key: value for key, value in params.items() if key in space and is_searched(space[key])}
    distributions = {key: _distribution(space[key]) for key in searched}
    return optuna.trial.create_trial(params=searched, distributions=distributions, **outcome)


def _distribution(dimension: Dimension) -> BaseDistribution:
    if isinstance(dimension, Choice):
        return CategoricalDistribution(dimension.values)
    if isinstance(dimension.min, int):
        return IntDistribution(dimension.min, int(dimension.max), dimension.log, int(dimension.step or 1))
    return FloatDistribution(dimension.min, dimension.max, dimension.log, dimension.step)


def _rounded(value: float, dimension: Range) -> float:
    """Four digits are readable, and can be typed into another experiment to get the same design."""
    rounded = round(value, 12) if dimension.step else float(f"{value:.4g}")
    return min(max(rounded, dimension.min), dimension.max)
