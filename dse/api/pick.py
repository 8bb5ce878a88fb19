"""Pick a sweep's design under constraints."""

import json
import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from dse.api.recording import mlflow_recorder
from dse.errors import DseError, warn
from dse.files import PathLike
from dse.network import Design
from dse.progress import waiting
from dse.scoring import metrics
from dse.scoring.decision import Decision
from dse.scoring.metrics import Constraint, Objective
from dse.search.picking.deciding import decide
from dse.search.picking.finalists import with_test_figures
from dse.search.picking.per_class import class_accuracies
from dse.search.picking.periods import is_estimated, with_measured_periods
from dse.search.picking.pick import caveats, shortfalls, with_provenance
from dse.search.picking.ranking import pareto_front, rank
from dse.search.store.keep_in_step import catch_up, cause
from dse.search.store.record import TrialRecord
from dse.search.store.resume import Busy, driving
from dse.search.store.sweep import Sweep, load_sweep, save_pick, save_record

NEAR_MISSES = 5


@dataclass(frozen=True, eq=False)
class Pick:
    sweep: Sweep
    trial: TrialRecord
    design: Design  # with its provenance
    front: tuple[TrialRecord, ...]  # the Pareto set under the limits, best first
    constraints: tuple[Constraint, ...]
    reason: str
    warnings: tuple[str, ...] = ()  # what its figures hide

    @property
    def decision(self) -> Decision:
        """As it is recorded: with its limits, its reason and the runners-up."""
        assert self.sweep.decision is not None
        return self.sweep.decision

    @property
    def test(self) -> dict[str, float]:
        """The figures on the test split. `_low` and `_high` end each one's 95 % confidence interval."""
        return dict(self.design.provenance["test"])

    def summary(self) -> dict[str, Any]:
        return {
            "sweep": self.sweep.name,
            "constraints": list(map(str, self.constraints)),
            "pick": self.trial.summary(),
            "reason": self.reason,
            "decision": asdict(self.decision),
            "test": self.test,
            **{key: [trial.summary() for trial in self.front] for key in ("pareto_set", "front")},
            "headline": self.sweep.headline.name,
            "classes": class_accuracies(self.sweep, self.trial, metrics.TEST_PREFIX),
            "baselines": [asdict(baseline) for baseline in self.sweep.baselines],
            "warnings": list(self.warnings),
        }


class NothingQualifies(DseError):
    """`near_misses` holds the nearest designs, nearest first, each with what it lacks."""

    def __init__(self, sweep: Sweep, constraints: tuple[Constraint, ...]) -> None:
        nearest = rank(sweep.trials, sweep.objectives, constraints)[:NEAR_MISSES]
        self.near_misses = [(trial, shortfalls(trial, constraints)) for trial in nearest]
        lines = "".join(f"\n  {trial.label}: {'; '.join(missed)}" for trial, missed in self.near_misses)
        super().__init__(f"No design of the sweep '{sweep.name}' qualifies. The nearest misses:{lines}")


def pick(
    name: str,
    *,
    store: PathLike = "mlruns",
    min_accuracy: float | None = None,
    sigma: float | None = None,
    max_area_um2: float | None = None,
    max_power_uw: float | None = None,
    min_yield: float | None = None,
    prefer: str | None = None,
    trial: int | None = None,
    max_chip_area_um2: float | None = None,
    max_latency_us: float | None = None,
    max_energy_nj: float | None = None,
    note: str = "",
) -> Pick:
    """Rank on validation data, then score the winner on the test split and record the decision.

    The limits add to the experiment's own constraints. With folds or seeds, one on accuracy or yield holds
    both for the stored design and for the mean that ranks it. A whole chip gets its period from transients.

    Args:
        name: The sweep.
        store: The folder that holds it.
        min_accuracy: The least verified accuracy at `sigma`, as a fraction. It is with mismatch, and
            balanced, if the accuracy that the sweep goes by is.
        sigma: The level to rank at, and of `min_accuracy`, which is otherwise at the sweep's highest.
        max_area_um2: The most gate area.
        max_power_uw: The most static power.
        min_yield: The least yield, as a fraction: with mismatch, if the cell has it.
        prefer: The metric to rank by first.
        trial: The number of a trial to take, whatever its rank.
        max_chip_area_um2: The most estimated chip area.
        max_latency_us: The most estimated latency.
        max_energy_nj: The most estimated energy of a classification.
        note: Your own reason, which is recorded with the pick.
    """
    sweep = load_sweep(name, store)
    if not sweep.ranking:
        raise DseError(f"The sweep '{name}' has no scored trial yet.")
    level = _level(sweep, sigma)
    costs = {
        metrics.AREA: max_area_um2,
        metrics.POWER: max_power_uw,
        metrics.CHIP_AREA: max_chip_area_um2,
        metrics.LATENCY: max_latency_us,
        metrics.ENERGY: max_energy_nj,
    }
    constraints = sweep.constraints + _limits(sweep, level, min_accuracy, min_yield, costs)
    objectives = _objectives(sweep, prefer or (None if sigma is None else level))

    def leader(now: Sweep) -> list[TrialRecord]:
        if trial is None:
            return pareto_front(now.trials, objectives, constraints)[:1]
        return [each for each in now.ranking if each.number == trial]

    sweep = _with_period(sweep, leader)
    front = pareto_front(sweep.trials, objectives, constraints)
    if trial is None and not front:
        raise NothingQualifies(sweep, constraints)
    named = None if trial is None else _named(sweep, trial, constraints)
    decision = decide(sweep, objectives, constraints, named)
    chosen = with_test_figures(sweep, named or front[0])
    target = chosen.metrics.get(metrics.TEST_PREFIX + metrics.YIELD_TARGET, min_accuracy or None)
    decision = replace(decision, note=note, yield_target=target)
    _record(sweep, chosen, decision)
    design, hidden = with_provenance(sweep, chosen), tuple(caveats(sweep, chosen))
    design = replace(
        design, provenance={**design.provenance, "pick": json.loads(json.dumps(asdict(decision)))}
    )
    for sentence in hidden:
        warn(sentence)
    sweep = replace(sweep, decision=decision)
    return Pick(sweep, chosen, design, tuple(front), constraints, decision.reason, hidden)


def _with_period(sweep: Sweep, leader: Callable[[Sweep], Sequence[TrialRecord]]) -> Sweep:
    if not any(is_estimated(sweep, trial) for trial in leader(sweep)):
        return sweep
    try:
        with driving(sweep.store, sweep.name):
            return with_measured_periods(load_sweep(sweep.name, sweep.store), leader)
    except DseError as error:
        warn(f"The period, and so the energy, remains an estimate. {error}")
        return sweep


def _level(sweep: Sweep, sigma: float | None) -> str:
    if sigma is not None and sigma not in sweep.sigmas:
        levels = ", ".join(f"{level:g}" for level in sweep.sigmas)
        raise DseError(f"The sweep was scored at σ = {levels}; not at {sigma:g}.")
    return metrics.at_level(sweep.headline.name, sigma or max(sweep.sigmas))


def _limits(
    sweep: Sweep, level: str, accuracy: float | None, share: float | None, costs: dict[str, float | None]
) -> tuple[Constraint, ...]:
    measured = sweep.measured
    yield_metric = metrics.MISMATCH_YIELD if metrics.MISMATCH_YIELD in measured else metrics.YIELD
    limits = []
    for title, metric, least in (("accuracy", level, accuracy), ("yield", yield_metric, share)):
        if least is not None:
            if not 0 <= least <= 1:
                raise DseError(
                    f"The least {title} is a fraction from 0 to 1, not {least:g}: 0.95 means 95 %."
                )
            limits.append(Constraint(metric, least=least))
    for metric, most in costs.items():
        if most is not None:
            if not 0 < most < math.inf:
                raise DseError(f"The most {metric} must be a number above 0, not {most:g}.")
            limits.append(Constraint(metric, most=most))
    for limit in limits:
        if limit.metric not in measured:
            remedy = "set scoring.yield_target or scoring.yield_drop in the experiment"
            lack = (
                f"its cell model has no {metrics.metric(limit.metric).needs}, or it is older than that metric"
            )
            why = remedy if limit.metric == yield_metric else lack
            raise DseError(f"The sweep '{sweep.name}' has not measured {limit.metric}: {why}.")
    averaged = {
        name.removeprefix(metrics.MEAN_PREFIX) for name in measured if name.startswith(metrics.MEAN_PREFIX)
    }
    return metrics.with_means(limits, averaged)


def _objectives(sweep: Sweep, first: str | None) -> tuple[Objective, ...]:
    if first is None:
        return sweep.objectives
    first = metrics.ALIASES.get(first, first)
    measured = set.intersection(*(set(trial.metrics) for trial in sweep.ranking))
    known = sorted(name for name in measured if metrics.can_rank(name))
    if first not in known:
        raise DseError(f"Designs cannot be ranked by '{first}'. Choose one of {', '.join(known)}.")
    averaged = metrics.MEAN_PREFIX + first
    leading = Objective(averaged if averaged in known else first)
    return (leading, *(objective for objective in sweep.objectives if objective != leading))


def _named(sweep: Sweep, number: int, constraints: tuple[Constraint, ...]) -> TrialRecord:
    trials = {trial.number: trial for trial in sweep.trials}
    if number not in trials:
        raise DseError(f"The sweep '{sweep.name}' has no trial {number}; its last is {max(trials)}.")
    trial = trials[number]
    if trial.state != "scored":
        raise DseError(f"Trial {number} has no design, as it {trial.state}. {trial.reason}")
    if trial.duplicate_of is not None:
        trial = trials[trial.duplicate_of]
    if missed := shortfalls(trial, constraints):
        warn(f"Trial {number} does not qualify: {'; '.join(missed)}.")
    return trial


def _record(sweep: Sweep, trial: TrialRecord, decision: Decision) -> None:
    """The pick stands even if the store is read-only or MLflow is away."""
    try:
        save_pick(sweep, decision)
    except DseError as error:
        warn(f"The pick is not recorded in the store. {error}")
        return
    try:
        with driving(sweep.store, sweep.name), waiting("Recording the pick in MLflow"):
            # Read again under the lock: a driver may have signed the trial off since.
            current = load_sweep(sweep.name, sweep.store)
            stored = next(each for each in current.trials if each.number == trial.number)
            save_record(sweep, replace(stored, metrics={**trial.metrics, **stored.metrics}))
            catch_up(mlflow_recorder(), load_sweep(sweep.name, sweep.store))
    except Busy:
        warn("The sweep is still running: better designs may follow, and the pick is tagged when it ends.")
    except Exception as error:
        warn(f"The pick is not tagged in MLflow: {cause(error)}.")
