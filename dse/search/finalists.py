"""What a sweep's best designs go through once they are ranked: sign-off, then the test split."""

import math
from dataclasses import replace

from dse.errors import DseError, warn
from dse.network import to_patterns
from dse.progress import Progress
from dse.search import metrics
from dse.search.experiment import Scoring, Signoff
from dse.search.ranking import violation
from dse.search.record import TrialRecord
from dse.search.scoring import evidence, measure, merits
from dse.search.store import Sweep, save_record

LEAST_ENCLOSED = 0.99


def choose_finalists(sweep: Sweep, count: int) -> list[TrialRecord]:
    """The best of the Pareto set, then the next in rank that qualify."""
    qualified = [
        trial
        for trial in sweep.ranking
        if trial.signoff != "contradicted" and not violation(trial, sweep.constraints)
    ]
    return list({trial.number: trial for trial in [*sweep.pareto_set, *qualified]}.values())[:count]


def with_test_figures(sweep: Sweep, trial: TrialRecord) -> TrialRecord:
    if metrics.TEST_PREFIX + metrics.NOMINAL in trial.metrics:
        return trial
    # A small budget keeps trials quick. Here `dse verify` should find the same figures.
    scoring = Scoring.model_validate({**sweep.experiment["scoring"], "boxes": None})
    found = evidence(sweep.design(trial), sweep.cells[trial.cell], sweep.splits.test, scoring)
    figures = measure(found, merits(found), intervals=True)
    tested = {metrics.TEST_PREFIX + name: value for name, value in figures.items()}
    return replace(trial, metrics={**trial.metrics, **tested})


def finish(sweep: Sweep, count: int, signoff: Signoff | None, progress: Progress | None = None) -> Sweep:
    """Store the finalists' figures. One that simulation contradicts makes way for the next, `count` times."""
    tried: set[int] = set()
    while signoff is not None and len(tried) < 2 * count:
        finalists = choose_finalists(sweep, count)
        due = [each for each in finalists if each.signoff != "confirmed" and each.number not in tried]
        if not due:
            break
        if progress is not None:
            progress(len(tried), len(tried) + len(due))
        tried.add(due[0].number)
        sweep = _updated(sweep, signed_off(sweep, due[0], signoff))
        if progress is not None:
            progress(len(tried), len(tried) + len(due) - 1)
    for trial in choose_finalists(sweep, count):
        sweep = _updated(sweep, with_test_figures(sweep, trial))
    return sweep


def signed_off(sweep: Sweep, trial: TrialRecord, signoff: Signoff) -> TrialRecord:
    """Simulated on validation patterns: the verdict moves the ranking, so the test split stays out of it."""
    from dse.signoff.simulate import simulate_design

    design, cell, figures = sweep.design(trial), sweep.cells[trial.cell], dict(trial.metrics)
    patterns = to_patterns(design, sweep.splits.validation).first(signoff.patterns)
    try:
        # Only chips without mismatch meet the proof's assumptions, so the verdict comes from them: the last.
        for mismatch in (True, False) if signoff.mismatch else (False,):
            simulation = simulate_design(
                design,
                cell,
                patterns,
                samples=signoff.samples,
                seed=trial.seed,
                mismatch=mismatch,
                sigmas=sweep.sigmas,
            )
            prefix = metrics.SIGNOFF_PREFIX + "mismatch_" * mismatch
            figures |= {
                prefix + name: float(x) for name, x in simulation.metrics().items() if math.isfinite(x)
            }
    except DseError as error:
        warn(f"Trial {trial.label} could not be simulated, and the same command tries again. {error}")
        return replace(trial, signoff="failed", signoff_note=str(error))
    trial = replace(trial, metrics=figures)
    extent = f"{signoff.samples} chips on {len(patterns)} validation patterns"
    if simulation.contradictions or simulation.enclosed_share < LEAST_ENCLOSED:
        note = f"A verified pattern was misclassified {len(simulation.contradictions)} time(s), in {extent}."
        if not simulation.contradictions:
            note = (
                f"Only {simulation.enclosed_share:.1%} of the outputs were inside their bounds, in {extent}."
            )
        warn(f"Simulation contradicts trial {trial.label}. {note}")
        return replace(trial, signoff="contradicted", signoff_note=note)
    tested = any(level.chips_in_box and level.verified for level in simulation.levels)
    if simulation.unconverged or not tested:
        note = f"{simulation.unconverged} sample(s) did not converge, in {extent}."
        if not simulation.unconverged:
            note = f"No verified pattern met a chip inside its box, in {extent}."
        warn(f"Trial {trial.label} is not signed off. {note}")
        return replace(trial, signoff="failed", signoff_note=note)
    return replace(
        trial, signoff="confirmed", signoff_note=f"No verified pattern was misclassified, in {extent}."
    )


def _updated(sweep: Sweep, trial: TrialRecord) -> Sweep:
    if trial in sweep.trials:
        return sweep
    save_record(sweep, trial)
    return replace(
        sweep, trials=tuple(trial if each.number == trial.number else each for each in sweep.trials)
    )
