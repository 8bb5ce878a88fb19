"""Give the designs that lead a sweep their periods from transients, in place of the estimates."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace

from dse.errors import DseError, InstallationError, warn
from dse.network import save_design
from dse.network.file import parse_design
from dse.progress import waiting
from dse.scoring.figures import costs
from dse.scoring.scorer import Scorer
from dse.search.store.record import TrialRecord
from dse.search.store.sweep import Sweep, with_record

SPARE = 3  # how many more designs than lead at a time are measured at most


def is_estimated(sweep: Sweep, trial: TrialRecord) -> bool:
    return sweep.cells[trial.cell].periphery is not None and not trial.period_measured


def with_measured_periods(
    sweep: Sweep,
    leaders: Callable[[Sweep], Sequence[TrialRecord]],
    workers: int | None = None,
    scheduler: str | None = None,
) -> Sweep:
    """A period changes the energy, and so who leads: this goes on until all `leaders` have theirs.

    The caller holds the sweep's lock.
    """
    tried: set[int] = set()
    while due := [each for each in leaders(sweep) if is_estimated(sweep, each) and each.number not in tried]:
        if len(tried) >= len(leaders(sweep)) + SPARE:
            warn(f"The period of trial {due[0].label} is still an estimate. The same command measures it.")
            break
        tried.add(due[0].number)
        try:
            sweep = with_record(sweep, _measured(sweep, due[0], workers, scheduler))
        except InstallationError as error:
            warn(f"The periods, and so the energies, remain estimates. {error}")
            break
        except DseError as error:
            warn(f"Trial {due[0].label} keeps its estimated period, which may be too short. {error}")
    return sweep


def _measured(sweep: Sweep, trial: TrialRecord, workers: int | None, scheduler: str | None) -> TrialRecord:
    """The new design has a file of its own, so the old record stays true until it is replaced."""
    from dse.signoff.period import with_measured_period

    started, cell = time.time(), sweep.cells[trial.cell]
    found = Scorer(sweep.design(trial), cell, sweep.splits.validation, sweep.sigmas)
    stored = parse_design(sweep.design_path(trial).read_bytes())  # it names the store's files without a path
    with waiting(f"Simulating trial {trial.number} at the slow corners, for its period"):
        design = with_measured_period(stored, cell, found.patterns, workers, scheduler)
    trial = replace(
        trial,
        metrics={**trial.metrics, **costs(replace(found, design=design))},
        design_sha256=design.sha256,
        period_measured=True,
        seconds=trial.seconds + time.time() - started,  # MLflow shows the figures that were logged last
    )
    save_design(design, sweep.design_path(trial))
    return trial
