"""Write the page that compares a sweep's designs."""

from collections.abc import Callable, Sequence
from pathlib import Path

from dse.errors import DseError
from dse.files import PathLike, check_output, write_atomic
from dse.report.page import render_page
from dse.search.store.record import TrialRecord
from dse.search.store.sweep import Sweep, load_sweep

STAND_INS = 3
MAX_DETAILED = 50


def report(
    name: str,
    output: PathLike,
    *,
    store: PathLike = "mlruns",
    trials: Sequence[int] = (),
    force: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Path:
    """Write one HTML file that works offline, and return its path.

    Args:
        name: The sweep's name.
        output: The file to write.
        store: The folder that holds the sweep.
        trials: The numbers of the trials that get plots. Default: the pick and the finalists, or for a
            sweep that is still running, its three best designs.
        force: Whether to replace an existing file.
        progress: Called with the number of designs that are plotted, and of all that will be.
    """
    check_output(output, force)
    sweep = load_sweep(name, store)
    if not sweep.ranking:
        reason = next((f" The last one ended with: {t.reason}" for t in sweep.trials[::-1] if t.reason), "")
        raise DseError(
            f"The sweep '{name}' has no scored design among its {len(sweep.trials)} trials.{reason}"
        )
    if len(set(trials)) > MAX_DETAILED:
        raise DseError(f"A report has plots for at most {MAX_DETAILED} trials, not {len(set(trials))}.")
    chosen = {trial.number: trial for trial in (_scored(sweep, number) for number in trials)}
    picked = [trial for trial in sweep.ranking if trial.number == sweep.picked]
    usual = {trial.number: trial for trial in [*picked, *(sweep.finalists or sweep.ranking[:STAND_INS])]}
    detailed = list((chosen or usual).values())[:MAX_DETAILED]
    write_atomic(output, render_page(sweep, detailed, progress))
    return Path(output)


def _scored(sweep: Sweep, number: int) -> TrialRecord:
    trial = next((trial for trial in sweep.trials if trial.number == number), None)
    if trial is None:
        raise DseError(f"The sweep '{sweep.name}' has no trial {number}.")
    if trial.state != "scored":
        raise DseError(f"Trial {number} has no design: it {trial.state} ({trial.reason}).")
    return trial if trial.duplicate_of is None else _scored(sweep, trial.duplicate_of)
