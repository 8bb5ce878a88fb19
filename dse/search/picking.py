"""Choose one design of a sweep on its validation figures, and say why."""

from collections.abc import Sequence
from dataclasses import replace

from dse.network import Design
from dse.search import metrics
from dse.search.metrics import Constraint, Objective, shown
from dse.search.ranking import tie_breaker
from dse.search.record import TrialRecord
from dse.search.store import Sweep


def reason(ranked: Sequence[TrialRecord], objectives: Sequence[Objective]) -> str:
    """A sentence on why the first of these trials comes before the second."""
    best, first = ranked[0], objectives[0]
    lead = f"{first.metric} on validation data ({shown(first.metric, best.metrics[first.metric])})"
    if len(ranked) == 1:
        return f"Trial {best.number} is alone on the front: none that qualifies beats its {lead}."
    rival = ranked[1]
    if first.loss(best.metrics) < first.loss(rival.metrics):
        theirs = shown(first.metric, rival.metrics[first.metric])
        return (
            f"Trial {best.number} wins with the {'highest' if first.maximize else 'lowest'} {lead}; "
            f"the next on the front, trial {rival.number}, has {theirs}."
        )
    tie = f"Trial {best.number} ties with trial {rival.number} on {lead}"
    if tie_breaker(best) > tie_breaker(rival):
        margins = f"{tie_breaker(best):.3f} against {tie_breaker(rival):.3f}"
        return f"{tie}, and wins by its larger worst-case margin ({margins})."
    for other in objectives[1:]:
        if other.loss(best.metrics) < other.loss(rival.metrics):
            own, theirs = (shown(other.metric, trial.metrics[other.metric]) for trial in (best, rival))
            return f"{tie} and on margin, and wins on {other.metric} ({own} against {theirs})."
    return f"{tie} and on all else, and came first."


def shortfalls(trial: TrialRecord, constraints: Sequence[Constraint]) -> list[str]:
    """What keeps a trial from qualifying."""
    missed = [
        f"{each.metric} is {shown(each.metric, trial.metrics.get(each.metric))}, not {each.limits}"
        for each in constraints
        if each.violation(trial.metrics)
    ]
    return missed + ["simulation contradicts it"] * (trial.signoff == "contradicted")


def with_provenance(sweep: Sweep, trial: TrialRecord) -> Design:
    """The trial's design, with where it came from and what was measured on it."""
    design = sweep.design(trial)

    def part(prefix: str) -> dict[str, float]:
        return {name.removeprefix(prefix): x for name, x in trial.metrics.items() if name.startswith(prefix)}

    later = (metrics.TEST_PREFIX, metrics.SIGNOFF_PREFIX)
    validation = {name: value for name, value in trial.metrics.items() if not name.startswith(later)}
    provenance = {
        **design.provenance,
        "experiment": sweep.name,
        "trial": trial.number,
        "trials": len(sweep.trials),
        "seed": trial.seed,
        "versions": dict(trial.versions),
        "validation": {"patterns": len(sweep.splits.validation), **validation},
        "test": {"patterns": len(sweep.splits.test), **part(metrics.TEST_PREFIX)},
    }
    if trial.signoff is not None:
        verdict = {"verdict": trial.signoff, "note": trial.signoff_note}
        provenance["signoff"] = verdict | part(metrics.SIGNOFF_PREFIX)
    return replace(design, provenance=provenance)
