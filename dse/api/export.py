"""Write the tape-out package of a design."""

from collections.abc import Callable
from pathlib import Path

from dse.api.inputs import (
    CellLike,
    DataLike,
    DesignLike,
    resolve_cell,
    resolve_dataset,
    resolve_design,
    resolve_patterns,
)
from dse.api.verify import warn_of_limits
from dse.cell.conditions import RangeLike, narrowed
from dse.chip.timing import unstable
from dse.errors import DseError, warn
from dse.files import PathLike
from dse.layout.chip import ChipLayout, lay_out
from dse.progress import Progress, waiting
from dse.scoring.decision import recorded_in
from dse.scoring.scorer import YIELD_DROP, Scorer
from dse.signoff.dossier import Dossier, levels_of, simulate_slowest, simulate_tightest
from dse.signoff.folder import check_folder, write_package
from dse.signoff.history import checks_of, failed_checks, remember
from dse.signoff.package import package_files
from dse.signoff.result import Simulation
from dse.verify.yields.result import check_target
from dse.verify.yields.sampled import CHIPS


def export(
    design: DesignLike,
    folder: PathLike,
    data: DataLike | None = None,
    cell: CellLike | None = None,
    *,
    vectors: int = 100,
    target: float | None = None,
    samples: int = 0,
    temperature_c: RangeLike | None = None,
    supply_v: RangeLike | None = None,
    layout: bool = False,
    force: bool = False,
    progress: Progress | None = None,
    on_simulated: Callable[[Simulation], None] | None = None,
    on_drawn: Callable[[ChipLayout], None] | None = None,
) -> list[Path]:
    """Write the tape-out package of a design (docs/signoff.md), and return its files.

    Args:
        design: A design, its file, or a built-in name.
        folder: Where to write. It must be empty or new, unless `force` is set.
        data: The patterns: a data set, a file or a built-in name. None is the design's test split.
        cell: A cell model, its file, or a built-in name. None is the design's own.
        vectors: How many patterns, from the first on, become golden vectors.
        target: The accuracy of the sheet's yields. None is the pick's, else 3 points below the nominal one.
        samples: How many chips to simulate for the sheet. With any, the timing is checked too, and a whole
            chip is followed from power-up at the slow corners.
        temperature_c: One temperature, or (low, high). None is all that the model covers.
        supply_v: The same for the supply.
        layout: Also draw the chip, and check it if KLayout is installed.
        force: Replace the package in a folder that is not empty.
        progress: Called with the simulations that have ended, and their total.
        on_simulated: Called with each simulation that `samples` starts. `dse.simulate_design` says when
            one has failed.
        on_drawn: Called with the `layout`. It is not for tape-out if it has `faults`.
    """
    check_folder(Path(folder), force)
    if vectors < 1:
        raise DseError(f"The number of golden vectors must be at least 1, not {vectors}.")
    if target is not None:
        check_target(target)
    design = resolve_design(design)
    whole_cell = resolve_cell(design, cell, mismatch=True)
    cell = narrowed(whole_cell, temperature_c, supply_v)
    if faults := unstable(design, cell):
        raise DseError(f"The cell '{cell.name}' is not for tape-out. {faults[0]}")
    dataset, decision = resolve_dataset(design, data), recorded_in(design)
    if target is None and decision is not None:
        target = decision.yield_target
    resolve_patterns(design, cell, dataset)  # which refuses currents that the cell does not pass
    scorer = Scorer(design, cell, dataset, levels_of(cell), None, target, YIELD_DROP, CHIPS, thorough=True)
    with waiting("Verifying the design"):
        warn_of_limits(scorer.proof(mismatch=False))
    chip = lay_out(design, cell, scorer.patterns.inputs_na).checked() if layout else None
    if chip is not None:
        for sentence in (
            () if chip.passed else chip.faults or ["The layout is not fully checked. The sheet says why."]
        ):
            warn(sentence)
        if on_drawn:
            on_drawn(chip)
    simulation, runs = None, []
    if samples:
        runs.append(simulation := simulate_tightest(scorer, samples, progress))
        if cell.periphery and design.period_us:
            runs.append(simulate_slowest(scorer, simulation, progress))
    for run in runs:
        remember(run)
        for fault in failed_checks(run):
            warn(fault)
        if on_simulated:
            on_simulated(run)
    data_name = Path(dataset.name).name + " (test split)" * (data is None and not design.patterns_file)
    checks = checks_of(design, cell)
    if not any(map(failed_checks, runs)):
        for check in (each for each in checks if each.failed):
            warn(f"A simulation of this design failed on {check.date}. {check.result}")
    with waiting("Proving the yields, and solving the testbenches"):
        files = package_files(
            Dossier(scorer, whole_cell, data_name, simulation, checks, decision, chip), vectors
        )
    write_package(files, Path(folder))
    return [Path(folder) / name for name in files]
