"""Write the tape-out package of a design."""

from collections.abc import Callable
from pathlib import Path

from dse.api.inputs import CellLike, DataLike, DesignLike, resolve_cell, resolve_dataset, resolve_design
from dse.api.verify import verify
from dse.cell.conditions import RangeLike, narrowed
from dse.chip.timing import unstable
from dse.errors import DseError, warn
from dse.files import PathLike
from dse.progress import Progress
from dse.signoff.evidence import Evidence, failed_checks, levels_of, simulate_tightest
from dse.signoff.folder import check_folder, write_package
from dse.signoff.package import package_files
from dse.signoff.result import Simulation
from dse.verify import certify_yield, estimate_yield, verify_patterns
from dse.verify.yields.result import check_target

TARGET_BELOW_NOMINAL = 0.03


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
    force: bool = False,
    progress: Progress | None = None,
    on_simulated: Callable[[Simulation], None] | None = None,
) -> list[Path]:
    """Write the tape-out package of a design (docs/package.md), and return its files.

    Args:
        design: A design, its file, or a built-in name.
        folder: Where to write. It must be empty or new, unless `force` is set.
        data: The patterns: a data set, a file or a built-in name. None is the design's test split.
        cell: A cell model, its file, or a built-in name. None is the design's own.
        vectors: How many patterns, from the first on, become golden vectors.
        target: The accuracy of the sheet's yields. None is 3 points below the nominal one.
        samples: How many chips to simulate for the sheet. With any, the timing is checked too.
        temperature_c: One temperature, or (low, high). None is all that the model covers.
        supply_v: The same for the supply.
        force: Replace the package in a folder that is not empty.
        progress: Called with the simulations that have ended, and their total.
        on_simulated: Called with the result of `samples`. It failed if it or its `timing` has `problems`.
    """
    check_folder(Path(folder), force)
    if vectors < 1:
        raise DseError(f"The number of golden vectors must be at least 1, not {vectors}.")
    if target is not None:
        check_target(target)
    design = resolve_design(design)
    whole_cell = resolve_cell(design, cell)
    cell = narrowed(whole_cell, temperature_c, supply_v)
    if faults := unstable(design, cell):
        raise DseError(f"The cell '{cell.name}' is not for tape-out. {faults[0]}")
    dataset, sigmas = resolve_dataset(design, data), levels_of(cell)
    verification = verify(design, dataset, cell, sigmas=sigmas)
    if target is None:
        target = max(verification.nominal_accuracy - TARGET_BELOW_NOMINAL, 1 / verification.patterns)
    simulation = None
    if samples:
        simulation = simulate_tightest(design, cell, verification, samples, progress)
        for fault in failed_checks(simulation):
            warn(fault)
        if on_simulated:
            on_simulated(simulation)
    problem = design, cell, verification.data
    evidence = Evidence(
        design,
        cell,
        whole_cell,
        Path(dataset.name).name + " (test split)" * (data is None),
        dataset.sha256,
        verification,
        certify_yield(*problem, target),
        verify_patterns(*problem, sigmas, mismatch=True) if cell.has_mismatch else None,
        estimate_yield(*problem, target, mismatch=True, prove=True) if cell.has_mismatch else None,
        simulation,
    )
    files = package_files(evidence, vectors)
    write_package(files, Path(folder))
    return [Path(folder) / name for name in files]
