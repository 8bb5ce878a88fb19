"""What a sweep's best designs go through once they are ranked: periods, sign-off, then the test split."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from dse.cell import CellModel
from dse.chip.timing import unstable
from dse.errors import DseError, warn
from dse.network import Design, Patterns, to_patterns
from dse.progress import Progress, waiting
from dse.scoring import metrics
from dse.scoring.figures import measure, merits
from dse.search.experiment.definition import Scoring, Signoff
from dse.search.picking.periods import with_measured_periods
from dse.search.picking.ranking import qualified
from dse.search.store.record import TrialRecord
from dse.search.store.sweep import Sweep, with_record
from dse.search.trials.trial import scorer


def choose_finalists(sweep: Sweep, count: int) -> list[TrialRecord]:
    """The best of the Pareto set, then the next in rank that qualify."""
    fit = qualified(sweep.trials, sweep.objectives, sweep.constraints)
    return list({trial.number: trial for trial in [*sweep.pareto_set, *fit]}.values())[:count]


def with_test_figures(sweep: Sweep, trial: TrialRecord) -> TrialRecord:
    if metrics.TEST_PREFIX + metrics.NOMINAL in trial.metrics:
        return trial
    # A small budget keeps trials quick. Here `dse verify` should find the same figures.
    scoring = Scoring.model_validate({**sweep.experiment["scoring"], "boxes": None})
    found = scorer(sweep.design(trial), sweep.cells[trial.cell], sweep.splits.test, scoring)
    with waiting(f"Verifying trial {trial.number} on the test split"):
        figures = measure(found, merits(found), intervals=True)
    tested = {metrics.TEST_PREFIX + name: value for name, value in figures.items()}
    return replace(trial, metrics={**trial.metrics, **tested})


def finish(
    sweep: Sweep,
    count: int,
    signoff: Signoff | None,
    progress: Progress | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Sweep:
    """Store the finalists' figures. One that simulation contradicts makes way for the next, `count` times."""

    def timed(sweep: Sweep) -> Sweep:
        return with_measured_periods(sweep, lambda now: choose_finalists(now, count), workers, scheduler)

    sweep, tried = timed(sweep), set[int]()
    while signoff is not None and len(tried) < 2 * count:
        finalists = choose_finalists(sweep, count)
        due = [each for each in finalists if each.signoff != "confirmed" and each.number not in tried]
        if not due:
            break
        if progress is not None:
            progress(len(tried), len(tried) + len(due))
        tried.add(due[0].number)
        sweep = with_record(sweep, checked := signed_off(sweep, due[0], signoff))
        sweep = timed(sweep) if checked.signoff == "contradicted" else sweep
        if progress is not None:
            progress(len(tried), len(tried) + len(due) - 1)
    for trial in choose_finalists(sweep, count):
        sweep = with_record(sweep, with_test_figures(sweep, trial))
    return sweep


def signed_off(sweep: Sweep, trial: TrialRecord, signoff: Signoff) -> TrialRecord:
    """Simulated on validation patterns: the verdict moves the ranking, so the test split stays out of it."""
    design, cell = sweep.design(trial), sweep.cells[trial.cell]
    patterns = to_patterns(design, sweep.splits.validation).first(signoff.patterns)
    found = _Findings(problems=unstable(design, cell))
    try:
        if not found.problems:
            _check_outputs(found, design, cell, patterns, signoff, trial.seed, sweep.sigmas)
        if signoff.timing_steps and not found.problems:
            _check_timing(found, design, cell, patterns.first(signoff.timing_steps + 1))
    except DseError as error:
        warn(f"Trial {trial.label} could not be simulated, and the same command tries again. {error}")
        return replace(trial, signoff="failed", signoff_note=str(error))
    figures = {
        metrics.SIGNOFF_PREFIX + name: float(x) for name, x in found.figures.items() if math.isfinite(x)
    }
    trial = replace(trial, metrics={**trial.metrics, **figures})
    if found.problems:
        warn(f"Simulation contradicts trial {trial.label}. {' '.join(found.problems)}")
        return replace(trial, signoff="contradicted", signoff_note=" ".join(found.problems))
    if found.gaps:
        warn(f"Trial {trial.label} is not signed off. {' '.join(found.gaps)}")
        return replace(trial, signoff="failed", signoff_note=" ".join(found.gaps))
    return replace(trial, signoff="confirmed", signoff_note=" ".join(found.passed))


@dataclass
class _Findings:
    """Sentences on what contradicts the design, what was left untested, and what held."""

    problems: list[str]
    gaps: list[str] = field(default_factory=list)
    passed: list[str] = field(default_factory=list)
    figures: dict[str, float] = field(default_factory=dict)


def _check_outputs(
    found: _Findings,
    design: Design,
    cell: CellModel,
    patterns: Patterns,
    signoff: Signoff,
    seed: int,
    sigmas: Sequence[float],
) -> None:
    from dse.signoff.simulate import simulate_design

    extent = f"{signoff.samples} chips on {len(patterns)} validation patterns"
    for mismatch in (False, True) if signoff.mismatch else (False,):
        simulation = simulate_design(
            design, cell, patterns, samples=signoff.samples, seed=seed, mismatch=mismatch, sigmas=sigmas
        )
        found.figures |= {"mismatch_" * mismatch + name: x for name, x in simulation.metrics().items()}
        found.problems += simulation.problems
        if simulation.unconverged:
            found.gaps.append(f"{simulation.unconverged} sample(s) did not converge, in {extent}.")
        elif not mismatch and not simulation.checks_a_verdict:
            found.gaps.append(f"No verified pattern met a chip inside its box, in {extent}.")
    found.passed.append(f"No verified pattern was misclassified, in {extent}.")


def _check_timing(found: _Findings, design: Design, cell: CellModel, patterns: Patterns) -> None:
    from dse.signoff.timing import simulate_timing

    timing = simulate_timing(design, cell, patterns)
    figures = {"settling_us": timing.settling_us, "energy_nj": timing.energy_nj, "stable": timing.stable}
    found.figures |= {name: value for name, value in figures.items() if value is not None}
    # A transient that did not converge says nothing of the circuit.
    faulty = any(step.state in ("oscillates", "unsettled") for step in timing.steps)
    (found.problems if faulty else found.gaps).extend(timing.problems)
    if timing.settling_us is not None:
        found.passed.append(f"The typical chip settled within {timing.settling_us:.3g} µs.")
