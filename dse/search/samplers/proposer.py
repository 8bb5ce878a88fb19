"""Propose the settings of the next trial: ask an Optuna study until it gives some that are worth one.

With a sampler of the experiment file, a proposal is a function of the seed, the trial's number and the trials
before it. So a resumed sweep goes on as if it had never stopped, and no sampler has state to store. It is
shown a bounded memory, the best and the latest trials, which keeps the cost of a proposal flat.
"""

import math
import random
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain, islice

import numpy as np
import optuna
from optuna.samplers import BaseSampler, RandomSampler
from optuna.trial import FrozenTrial, TrialState

from dse.errors import DseError
from dse.search.experiment.definition import MAX_TRIALS, Experiment
from dse.search.experiment.space import Endless, grid
from dse.search.picking.ranking import pareto_front, rank, tie_breaker
from dse.search.samplers import built_in
from dse.search.samplers.asking import ask, frozen_trial
from dse.search.samplers.built_in import GaussianProcessSampler, InOrder, NoPointLeft
from dse.search.samplers.surrogate import RoughCost, Seen, random_point
from dse.search.store.record import Params, TrialRecord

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
        rough_cost: RoughCost = lambda params: 1.0,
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
        seed = int(np.random.SeedSequence([self._experiment.seed, number]).generate_state(1)[0])
        rng = np.random.default_rng(seed)
        draws = chain(self._draws(number, list(running), seed, rng), self._asked(InOrder(self._others(rng))))
        for params in draws:
            if self._is_grid or self._admissible(params):  # a grid's point is recorded, whatever it is
                return params
        return None if number and self._points is not None else params

    def _draws(
        self, number: int, running: list[Params], seed: int, rng: np.random.Generator
    ) -> Iterator[Params]:
        """What the experiment's sampler proposes, in the order that it is asked."""
        match self._experiment.search.sampler:
            case "gp":
                sampler = GaussianProcessSampler(self._experiment, number, self._first, self._rough_cost, rng)
                return self._asked(sampler, self._history(running))
            case "tpe":
                return islice(self._asked(built_in.tpe(seed), self._history(running)), SAMPLER_DRAWS)
            case "nsga2":
                return islice(self._asked(built_in.nsga2(seed), self._history(running)), SAMPLER_DRAWS)
            case "random":
                return islice(self._asked(RandomSampler(seed)), SAMPLER_DRAWS)
            case "grid":
                return self._asked(InOrder((self._points or ())[number : number + 1]))

    def _others(self, rng: np.random.Generator) -> Iterator[Params]:
        """For when a sampler only repeats itself: random points, then the first in the space that is left."""
        yield from (random_point(self._experiment.space, rng) for _ in range(RANDOM_DRAWS))
        yield from filter(self._admissible, self._points or ())

    def _asked(self, sampler: BaseSampler, history: Iterable[FrozenTrial] = ()) -> Iterator[Params]:
        directions = [optuna.study.StudyDirection.MINIMIZE] * len(self._experiment.objectives)
        study = optuna.create_study(sampler=sampler, directions=directions)
        study.add_trials(history)
        while True:
            try:
                trial, params = ask(study, self._experiment.space)
            except NoPointLeft:
                return
            yield params
            study.tell(trial, state=TrialState.FAIL)  # it was never run, and must not sway a second draw

    @cached_property
    def _points(self) -> Sequence[Params] | None:
        """The whole space, if it can be listed; shuffled, so that a part of it is a fair sample."""
        try:
            points = list(islice(grid(self._experiment.space), MAX_TRIALS + 1))
        except Endless:
            return None
        random.Random(self._experiment.seed).shuffle(points)
        return points if len(points) <= MAX_TRIALS else None

    def _best(self) -> list[TrialRecord]:
        """The Pareto set, thinned evenly if it is long, then the next in rank."""
        front = self.pareto_set
        picks = np.linspace(0, len(front) - 1, min(len(front), BEST_REMEMBERED)).round().astype(int)
        ranked = rank(self._memory, self._experiment.objectives, self._experiment.limits)
        ordered = {trial.number: trial for trial in [*(front[index] for index in picks), *ranked]}
        return list(ordered.values())[:BEST_REMEMBERED]

    def _history(self, running: list[Params]) -> Iterator[FrozenTrial]:
        """A trial without a design counts as worse than any with one, so that the sampler avoids its kind."""
        experiment = self._experiment
        parents = self._best()[: max(len(self.pareto_set), 4)]
        places = {trial.number: place for place, trial in enumerate(parents)}
        for record in self._memory:
            # Near enough the logarithm of a cost, and an accuracy itself.
            losses = [math.asinh(objective.loss(record.metrics)) for objective in experiment.objectives]
            losses[0] -= TIE_WEIGHT * math.tanh(tie_breaker(record))
            shortfall = sum(min(each.violation(record.metrics), 1e3) for each in experiment.limits)
            if record.state != "scored":
                losses, shortfall = [0.0] * len(losses), 1e6
            figures = {**record.estimates, **record.metrics}
            yield frozen_trial(
                experiment.space,
                record.params,
                values=losses,
                constraints={"shortfall": shortfall},
                user_attrs={"seen": Seen(record.params, figures, not shortfall, places.get(record.number))},
            )
        for params in running:
            seen = {"seen": Seen(params, {})}
            yield frozen_trial(experiment.space, params, state=TrialState.RUNNING, user_attrs=seen)
