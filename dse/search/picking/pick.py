"""What goes with a picked design: its caveats, its shortfalls and its provenance."""

from collections.abc import Sequence
from dataclasses import replace

from dse.chip.timing import unstable
from dse.network import Design
from dse.scoring import metrics
from dse.scoring.metrics import Constraint, shown
from dse.search.picking.per_class import class_warnings
from dse.search.store.record import TrialRecord
from dse.search.store.sweep import Sweep
from dse.verify import wilson_interval

NOTABLE_GAP = 0.05


def caveats(sweep: Sweep, trial: TrialRecord) -> list[str]:
    """What a user must know before trusting the figure that ranked this trial."""
    found, name = [*sweep.data_summary.warnings, *class_warnings(sweep, trial)], sweep.headline.name
    found += [
        f"Trial {trial.label} is not fit for tape-out. {fault}"
        for fault in unstable(sweep.design(trial), sweep.cells[trial.cell])
    ]
    own, mean = trial.metrics.get(name), trial.metrics.get(metrics.MEAN_PREFIX + name)
    patterns = len(sweep.splits.validation)
    high = 1.0 if own is None else max(own + NOTABLE_GAP, wilson_interval(round(own * patterns), patterns)[1])
    if mean is not None and mean > high:
        found.append(
            f"Trial {trial.label} is ranked by a mean of {shown(name, mean)}, but its stored "
            f"design has only {shown(name, own)}. --min-accuracy holds for both."
        )
    return found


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
        **sweep.data_summary.provenance,
        "validation": {"patterns": len(sweep.splits.validation), **validation},
        "test": {"patterns": len(sweep.splits.test), **part(metrics.TEST_PREFIX)},
    }
    if sweep.conditions:
        provenance["conditions"] = sweep.conditions
    if trial.signoff is not None:
        verdict = {"verdict": trial.signoff, "note": trial.signoff_note}
        provenance["signoff"] = verdict | part(metrics.SIGNOFF_PREFIX)
    return replace(design, provenance=provenance)
