"""Stop a trial early if, even at its most hopeful, a design on the Pareto set is better in every objective.

A trial is looked at on a few validation patterns, part-way through training and again before it is scored.
Such figures are `estimates`: the sampler learns from them, and nothing reports them.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from dse.data import Dataset
from dse.network import Design
from dse.network.coverage import uncovered
from dse.scoring import metrics
from dse.scoring.figures import measure
from dse.scoring.metrics import Constraint, Objective
from dse.scoring.scorer import Scorer
from dse.training import Checkpoint, TrainingSettings

CHECKPOINT_SHARE = 0.4
CHECKPOINT_PREFIX = "checkpoint_"
FEW_PATTERNS = 120
HOPELESS_GAP = 0.1
LATE_SAVING = 0.5  # the share of its cost that a design with wired weights may still lose in training


class Screen:
    """`reason` says why the trial is to stop. `figures` are metrics, from the whole validation split."""

    def __init__(
        self,
        scorer: Callable[[Design], Scorer],
        data: Dataset,
        settings: TrainingSettings,
        objectives: Sequence[Objective],
        constraints: Sequence[Constraint],
        rivals: Sequence[Mapping[str, float]],
    ) -> None:
        """`scorer` is on `data`, the validation split. `rivals` has the figures of the Pareto set."""
        self._scorer, self._data, self._rivals = scorer, data, rivals
        self._objectives, self._constraints = objectives, constraints
        self._least_share = (1 - settings.pruning) * (LATE_SAVING if settings.storage == "wired" else 1)
        self._thins = settings.keeps_to_fan_out
        self.figures: dict[str, float] = {}
        self.estimates: dict[str, float] = {}
        self.reason: str | None = None

    def part_way(self, checkpoint: Checkpoint) -> bool:
        """The callback of training. Rivals are taken as they were at the same stage."""
        if self.figures or not CHECKPOINT_SHARE * checkpoint.steps <= checkpoint.step < checkpoint.steps:
            return False
        whole = self._scorer(checkpoint.design())
        if self._thins and uncovered(whole.design, whole.cell):  # training has yet to thin out its fronts
            whole = replace(whole, cell=whole.cell.with_stages(lambda stage: replace(stage, fan_out=None)))
        nominal = measure(whole, [metrics.metric(metrics.NOMINAL)])
        self.figures = {metrics.CHECKPOINT: nominal[metrics.NOMINAL]}
        merits, costs = self._look(
            whole, [each.metric for each in self._objectives], priced=bool(self._rivals)
        )
        self.estimates = {CHECKPOINT_PREFIX + name: merits[name] for name in merits if metrics.can_rank(name)}
        hopeful = _hopeful(merits) | {name: self._least_share * value for name, value in costs.items()}
        stage = f"after {checkpoint.step} of {checkpoint.steps} steps"
        return self._decide(self._outdone(hopeful, merits, CHECKPOINT_PREFIX, stage), merits | costs)

    def trained(self, design: Design) -> bool:
        """Whether to stop before the whole split, and the folds, are verified."""
        if not self._rivals:
            return False
        names = [each.metric for each in self._objectives] + [each.metric for each in self._constraints]
        merits, costs = self._look(self._scorer(design), names)
        hopeful = _hopeful(merits) | costs
        reason = self._outdone(hopeful, merits, "", "once trained")
        for each in self._constraints:
            name = _own(each.metric)
            one_sided = replace(each, metric=name, most=each.most if name in costs else None)
            if name in hopeful and one_sided.violation(hopeful):
                reason = f"Once trained, its {name} could not be {each.limits}."
        return self._decide(reason, merits | costs)

    def _look(
        self, whole: Scorer, names: Sequence[str], priced: bool = True
    ) -> tuple[dict[str, float], dict[str, float]]:
        """The merits among `names`, with their intervals, and the costs."""
        wanted, data = [metrics.metric(_own(name)) for name in names], self._data
        # Every class takes its turn, as a balanced figure needs them all.
        turns = np.argsort(np.argsort(data.labels, kind="stable")) - np.searchsorted(
            np.sort(data.labels), data.labels
        )
        balanced = any(each.name.startswith(metrics.BALANCED_PREFIX) for each in wanted)
        rows = np.argsort(turns, kind="stable") if balanced else np.arange(len(data))
        levels = sorted({each.sigma or max(whole.sigmas) for each in wanted})
        few = replace(whole, data=data.take(rows[:FEW_PATTERNS]), sigmas=levels)
        merits = measure(few, [each for each in wanted if each.direction == "max"], intervals=True)
        return merits, measure(few, [each for each in wanted if each.direction == "min" and priced])

    def _outdone(
        self, hopeful: Mapping[str, float], merits: Mapping[str, float], prefix: str, stage: str
    ) -> str | None:
        goals = [Objective(_own(each.metric)) for each in self._objectives]
        for rival in self._rivals:
            theirs = {
                goal.metric: rival[key]
                for goal, each in zip(goals, self._objectives, strict=True)
                if (key := prefix + goal.metric if prefix and goal.maximize else each.metric) in rival
            }
            ahead = [
                goal.metric for goal in goals if goal.maximize and goal.loss(theirs) < goal.loss(hopeful)
            ]
            if ahead and all(
                goal.metric in hopeful and goal.loss(theirs) <= goal.loss(hopeful) for goal in goals
            ):
                return (
                    f"On a few patterns, its {ahead[0]} {stage} was far behind the "
                    f"{metrics.shown(ahead[0], theirs[ahead[0]])} of a design that is no worse in the rest."
                )
        return None

    def _decide(self, reason: str | None, figures: Mapping[str, float]) -> bool:
        if reason is not None:
            self.reason = reason
            self.estimates |= {name: value for name, value in figures.items() if metrics.can_rank(name)}
        return reason is not None


def _own(name: str) -> str:
    return name.removeprefix(metrics.MEAN_PREFIX)


def _hopeful(merits: Mapping[str, float]) -> dict[str, float]:
    """The top of each confidence interval, so that few patterns do not stop a trial by chance."""
    return {
        name: min(1.0, max(value + HOPELESS_GAP, merits.get(f"{name}_high", value)))
        for name, value in merits.items()
        if metrics.can_rank(name)
    }
