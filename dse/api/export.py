"""Write the tape-out package of a design."""

from collections.abc import Callable
from pathlib import Path

from dse.api.inputs import CellLike, DataLike, DesignLike, resolve_cell, resolve_dataset, resolve_design
from dse.api.simulate import simulate
from dse.api.verify import verify
from dse.errors import DseError
from dse.files import PathLike
from dse.progress import Progress
from dse.signoff.package import check_folder, package_files, write_package
from dse.signoff.result import Simulation
from dse.signoff.sheet import Evidence
from dse.verify import certify_yield, estimate_yield
from dse.verify.yield_result import check_target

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
    force: bool = False,
    progress: Progress | None = None,
    on_simulated: Callable[[Simulation], None] | None = None,
) -> list[Path]:
    """Write the package into `folder`, and return its files (docs/signoff.md).

    The first `vectors` patterns are the golden ones. The sheet's yields are at `target`, by default 3 points
    below the nominal accuracy. With `samples`, so many chips are simulated for the sheet, and
    `on_simulated` gets the result.
    """
    check_folder(Path(folder), force)
    if vectors < 1:
        raise DseError(f"The number of golden vectors must be at least 1, not {vectors}.")
    if target is not None:
        check_target(target)
    design = resolve_design(design)
    cell = resolve_cell(design, cell)
    dataset = resolve_dataset(design, data)
    verification = verify(design, dataset, cell)
    if target is None:
        target = max(verification.nominal_accuracy - TARGET_BELOW_NOMINAL, 1 / verification.patterns)
    simulation = None
    if samples:
        simulation = simulate(design, dataset, cell, samples=samples, tightest=True, progress=progress)
        if on_simulated:
            on_simulated(simulation)
    problem = design, cell, verification.data, target
    evidence = Evidence(
        design,
        cell,
        Path(dataset.name).name + " (test split)" * (data is None),
        dataset.sha256,
        verification,
        certify_yield(*problem),
        estimate_yield(*problem, mismatch=True) if cell.has_mismatch else None,
        simulation,
    )
    files = package_files(evidence, vectors)
    write_package(files, Path(folder))
    return [Path(folder) / name for name in files]
