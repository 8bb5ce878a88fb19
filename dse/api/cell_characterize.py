"""Simulate a cell at transistor level, and fit its model."""

from collections.abc import Callable, Sequence

from dse.cell import CellModel
from dse.cell.characterize.rig import Rig, StepProgress
from dse.cell.characterize.steps import DEFAULT_CHIPS, characterize, size_seconds
from dse.cell.circuit.placing import load_circuit
from dse.cell.circuit.provenance import circuit_folder, provenance_of
from dse.files import PathLike
from dse.signoff.hunt import check_size


def characterize_cell(
    cell: PathLike,
    *,
    form: str = "piecewise",
    chips: int = DEFAULT_CHIPS,
    dominant: int | None = None,
    valid_sigma: float = 3.0,
    mismatch: bool = True,
    timing: bool = True,
    sizes: Sequence[str] | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    simulator: str | None = None,
    progress: StepProgress | None = None,
    announce: Callable[[float], None] | None = None,
) -> CellModel:
    """Simulate a cell and fit its model (docs/cells.md).

    Simulated points are cached, so an interrupted run resumes, and a second form takes little time.

    Args:
        cell: A built-in cell, or a folder with a `cell.toml` and its netlist.
        form: "piecewise", or "paper" for one gain a code.
        chips: How many chips to fit to.
        dominant: How many process parameters the model has. None follows the variance that they explain.
        valid_sigma: How far the chips reach, and so the largest level that the model can verify.
        mismatch: Whether to measure device mismatch.
        timing: Whether to measure settling, stability and noise.
        sizes: The sizes to characterize besides the default one. None is all that `cell.toml` declares.
        seed: Of the chips and the mismatch draws.
        workers: Simulators at once. None is one for each core.
        scheduler: The address of a Dask scheduler, on whose workers the simulations then run.
        simulator: "vacask" or "ngspice". None is the first of them that is installed and serves the kit.
        progress: Called with the name of each step; returns that step's function of (done, total).
        announce: Told the estimated seconds before the simulator starts.
    """
    folder = circuit_folder(cell)
    circuit = load_circuit(folder)
    rig = Rig(circuit, circuit.kit(simulator), workers, progress, scheduler)
    options = f"--form {form} --chips {chips} --sigma {valid_sigma:g} --seed {seed}"
    options += f" --dominant {dominant}" * (dominant is not None) + " --no-mismatch" * (not mismatch)
    options += " --no-timing" * (not timing) + "".join(f" --size {size}" for size in sizes or ())
    options += f" --simulator {simulator}" * (simulator is not None)
    if announce is not None:
        count = len({circuit.default_size, *(circuit.settings.sizes if sizes is None else sizes)})
        announce(count * size_seconds(rig, chips, mismatch))
    own_name = folder.resolve().name
    return characterize(
        rig,
        own_name if form == "piecewise" else f"{own_name}-{form}",
        form=form,
        chips=chips,
        dominant=dominant,
        valid_sigma=valid_sigma,
        mismatch=mismatch,
        timing=timing,
        seed=seed,
        provenance=provenance_of(folder, rig, options),
        sizes=sizes,
        check=check_size,
    )
