"""Propose the settings of the next trial.

A proposal is a function of the seed, the trial's number and the trials before it. So a resumed sweep goes on
as if it had never stopped, and no sampler has state to store. A sampler is shown a bounded memory, the best
and the latest trials, which keeps the cost of a proposal flat however long the sweep is.
"""

import math
import random
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain, islice
from typing import Any, cast

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState

from dse.errors import DseError
from dse.search.experiment.definition import MAX_TRIALS, Experiment
from dse.search.experiment.space import Choice, Dimension, Endless, grid, is_searched, point
from dse.search.picking.ranking import pareto_front, rank, tie_breaker
from dse.search.samplers import surrogate
from dse.search.store.record import Params, TrialRecord, Value

RANDOM_TRIALS = 10
GP_START = 7  # trials, first guesses included, before the Gaussian processes take over
POPULATION = 16
BEST_REMEMBERED = 24
LATEST_REMEMBERED = 56
SAMPLER_DRAWS, RANDOM_DRAWS = 5, 25
TIE_WEIGHT = 1e-4  # less than one pattern in 5,000


class Proposer:
    def __init__(
        self,
        experiment: Experiment,
        admissible: Callable[[Params], bool],
        first: Sequence[Params] = (),
        rough_cost: surrogate.RoughCost = lambda params: 1.0,
    ) -> None:
        """`admissible` tells whether a point is worth a trial: another is drawn if it is not.

        The sampler `gp` begins with the points `first`, and is told each point's `rough_cost`.
        """
        optuna.logging.set_verbosity(optuna.logging.WARNING)  # it would announce every study
        self._experiment, self._admissible = experiment, admissible
        self._first, self._rough_cost = first, rough_cost
        self._memory: list[TrialRecord] = []
        self._is_grid = experiment.search.sampler == "grid"
        if self._is_grid and self._points is None:
            raise DseError(f"The grid has more points than the limit of {MAX_TRIALS:,} trials.")

    @property
    def limit(self) -> int:
        """The most trials that there can be, as far as is known beforehand."""
        return len(self._points or ()) if self._is_grid else MAX_TRIALS

    def remember(self, record: TrialRecord) -> None:
        if record.unlucky:
            return
        self._memory.append(record)
        if len(self._memory) >= BEST_REMEMBERED + LATEST_REMEMBERED + 16:
            latest = {trial.number for trial in self._memory[-LATEST_REMEMBERED:]}
            kept = latest | {trial.number for trial in self._best()}
            self._memory = [trial for trial in self._memory if trial.number in kept]

    @property
    def pareto_set(self) -> list[TrialRecord]:
        return pareto_front(self._memory, self._experiment.objectives, self._experiment.limits)

    def propose(self, number: int, running: Iterable[Params] = ()) -> Params | None:
        """None if the space is used up. If no draw from an endless one is admissible, the last is given."""
        if self._is_grid and self._points:
            return self._points[number]
        seed = int(np.random.SeedSequence([self._experiment.seed, number]).generate_state(1)[0])
        rng = np.random.default_rng(seed)
        blind = (surrogate.random_point(self._experiment.space, rng) for _ in range(RANDOM_DRAWS))
        if self._experiment.search.sampler == "gp":
            draws = self._from_surrogate(number, list(running), rng)
        else:
            study = self._study(seed, running)
            draws = (self._ask(study) for _ in range(SAMPLER_DRAWS))
        for params in chain(draws, blind):
            if self._admissible(params):
                return params
        if self._points is None:
            return params
        return next(filter(self._admissible, self._points), None if number else params)

    @cached_property
    def _points(self) -> Sequence[Params] | None:
        """The whole space, if it can be listed; shuffled, so that a part of it is a fair sample."""
        try:
            points = list(islice(grid(self._experiment.space), MAX_TRIALS + 1))
        except Endless:
            return None
        random.Random(self._experiment.seed).shuffle(points)
        return points if len(points) <= MAX_TRIALS else None

    def _from_surrogate(
        self, number: int, running: list[Params], rng: np.random.Generator
    ) -> Iterator[Params]:
        yield from self._first[number : number + 1]
        parents = [trial.params for trial in self._best()[: max(len(self.pareto_set), 4)]]
        if number >= GP_START and parents:
            found = surrogate.promising(
                self._experiment, self._memory, parents, running, self._rough_cost, rng
            )
            yield from islice(found, surrogate.CANDIDATES // 4)

    def _best(self) -> list[TrialRecord]:
        """The Pareto set, thinned evenly if it is long, then the next in rank."""
        front = self.pareto_set
        picks = np.linspace(0, len(front) - 1, min(len(front), BEST_REMEMBERED)).round().astype(int)
        ranked = rank(self._memory, self._experiment.objectives, self._experiment.limits)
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
        shortfall = sum(min(each.violation(record.metrics), 1e3) for each in experiment.limits)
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
            return dimension.nearest(value)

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
