"""Make a pick's `Decision` from validation figures: its reason, its runners-up and a far cheaper design."""

import math
from collections.abc import Sequence

from dse.scoring import metrics
from dse.scoring.decision import Candidate, Decision
from dse.scoring.metrics import Constraint, Objective
from dse.search.picking.ranking import pareto_front, qualified
from dse.search.store.record import TrialRecord
from dse.search.store.sweep import Sweep

RUNNERS_UP = 3
FAR_CHEAPER = 0.5


def decide(
    sweep: Sweep,
    objectives: Sequence[Objective],
    limits: Sequence[Constraint],
    named: TrialRecord | None = None,
) -> Decision:
    """For the trial that the user has `named`, or else for the best that qualifies. There must be one."""
    front, fit = pareto_front(sweep.trials, objectives, limits), qualified(sweep.trials, objectives, limits)
    chosen = named or front[0]
    others = list({each.number: each for each in (*front, *fit) if each.number != chosen.number}.values())
    cheaper = _far_cheaper(sweep, chosen, others)

    def candidate(trial: TrialRecord) -> Candidate:
        names = sweep.accuracy.name, sweep.price.name, *(each.metric for each in objectives)
        figures = {name: trial.metrics[name] for name in names if name in trial.metrics}
        return Candidate(trial.number, trial.label, figures)

    return Decision(
        chosen.number,
        chosen.design_sha256,
        len(sweep.trials),
        f"Trial {chosen.number} was asked for." if named else reason(front, objectives),
        limits=tuple(limits),
        runners_up=tuple(map(candidate, others[:RUNNERS_UP])),
        cheaper=None if cheaper is None else candidate(cheaper),
        noise=_noise(sweep, chosen, sweep.accuracy.name),
    )


def standing(sweep: Sweep) -> Decision | None:
    """The recorded pick; without one, what a pick without further limits would be."""
    if sweep.decision is not None or not sweep.pareto_set:
        return sweep.decision
    return decide(sweep, sweep.objectives, sweep.constraints)


def reason(ranked: Sequence[TrialRecord], objectives: Sequence[Objective]) -> str:
    """A sentence on why the first of this Pareto set comes before the second."""
    best, first = ranked[0], objectives[0]

    def figure(name: str, trial: TrialRecord = best) -> str:
        return metrics.metric(name).with_unit(trial.metrics.get(name))

    own, value = first.metric.removeprefix(metrics.MEAN_PREFIX), figure(first.metric)
    if own != first.metric:
        value += f"; the stored design's own is {figure(own)}"
    merit = f"{'highest' if first.maximize else 'lowest'} {metrics.metric(first.metric).phrase}"
    where = " on validation data" * first.maximize
    lead = f"Of the designs that qualify, trial {best.number} has the {merit}{where} ({value})."
    if len(ranked) == 1:
        return lead + " No other beats it in any objective." * (len(objectives) > 1)
    rival = ranked[1]
    # Two designs of a Pareto set differ in some objective.
    decisive = next(each for each in objectives if each.loss(best.metrics) < each.loss(rival.metrics)).metric
    if decisive == first.metric:
        return f"{lead} The next on the Pareto set, trial {rival.number}, has {figure(decisive, rival)}."
    return (
        f"{lead} Trial {rival.number} ties with it, and loses on {metrics.metric(decisive).phrase} "
        f"({figure(decisive, rival)} against {figure(decisive)})."
    )


def _far_cheaper(sweep: Sweep, chosen: TrialRecord, others: Sequence[TrialRecord]) -> TrialRecord | None:
    """The cheapest within one standard error: both in the accuracy that ranks and in the stored design's."""
    price, accuracies = sweep.price.name, {sweep.accuracy.name, sweep.headline.name}
    if not {price, *accuracies} <= chosen.metrics.keys():
        return None
    limits = [Constraint(price, most=FAR_CHEAPER * chosen.metrics[price])]
    limits += [Constraint(name, chosen.metrics[name] - _noise(sweep, chosen, name)) for name in accuracies]
    return next(iter(qualified(others, [Objective(price)], limits)), None)


def _noise(sweep: Sweep, trial: TrialRecord, name: str) -> float:
    """The standard error of the difference of two such accuracies, and at least one pattern."""
    # Folds score the training patterns too.
    by_folds = (
        name.startswith(metrics.MEAN_PREFIX) and sweep.experiment.get("scoring", {}).get("folds", 1) > 1
    )
    patterns = len(sweep.splits.validation) + by_folds * len(sweep.splits.train)
    share = trial.metrics.get(name, 1.0)
    return max(math.sqrt(2 * share * (1 - share) / patterns), 1 / patterns)
