"""The order of a sweep's designs, and their Pareto set. Test figures play no part in either."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from dse.scoring.metrics import MARGIN, MEAN_PREFIX, Constraint, Objective
from dse.search.store.record import TrialRecord


def violation(trial: TrialRecord, constraints: Iterable[Constraint]) -> float:
    """0 for a trial that meets every constraint, else the sum of its relative shortfalls."""
    return sum(constraint.violation(trial.metrics) for constraint in constraints)


def tie_breaker(trial: TrialRecord) -> float:
    """The relative margin: its mean over folds and seeds, where the trial has those."""
    return trial.metrics.get(MEAN_PREFIX + MARGIN, trial.metrics.get(MARGIN, -math.inf))


def rank(
    trials: Iterable[TrialRecord], objectives: Sequence[Objective], constraints: Sequence[Constraint] = ()
) -> list[TrialRecord]:
    """The scored trials without their duplicates, best first.

    Designs that simulation contradicts come last, and before them those that miss a constraint, nearest miss
    first. The others go by the objectives in their order, and then by the larger relative margin. So the
    first is on the Pareto set, and is the pick.
    """

    def key(trial: TrialRecord) -> tuple[float, ...]:
        losses = (objective.loss(trial.metrics) for objective in objectives)
        contradicted = trial.signoff == "contradicted"
        return contradicted, violation(trial, constraints), *losses, -tie_breaker(trial), trial.number

    return sorted((t for t in trials if t.state == "scored" and t.duplicate_of is None), key=key)


def qualified(
    trials: Iterable[TrialRecord], objectives: Sequence[Objective], constraints: Sequence[Constraint]
) -> list[TrialRecord]:
    """Those that meet the constraints, and that simulation does not contradict; best first."""
    ranked = rank(trials, objectives, constraints)
    return [
        trial for trial in ranked if trial.signoff != "contradicted" and not violation(trial, constraints)
    ]


def pareto_front(
    trials: Iterable[TrialRecord], objectives: Sequence[Objective], constraints: Sequence[Constraint] = ()
) -> list[TrialRecord]:
    """The qualifying trials that no other beats on one objective without losing on another, best first.

    Of trials that tie on every objective, only the first in rank is on it.
    """
    fit = qualified(trials, objectives, constraints)
    losses = np.array([[objective.loss(trial.metrics) for objective in objectives] for trial in fit])
    kept: list[int] = []
    # The ranking is lexicographic, so a trial can be dominated only by one that is kept already.
    for index in range(len(fit)):
        if not (losses[kept] <= losses[index]).all(axis=1).any():
            kept.append(index)
    return [fit[index] for index in kept]
