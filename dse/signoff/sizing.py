"""A cell's model in the sizes that a job needs. One that has no model yet is characterized once."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from dse.cell.characterize.rig import Rig, StepProgress
from dse.cell.characterize.steps import DEFAULT_CHIPS, characterize, size_seconds, with_size
from dse.cell.circuit.placing import CellCircuit, circuit_of, load_circuit
from dse.cell.circuit.provenance import provenance_of
from dse.cell.circuit.texts import SETTINGS_FILE
from dse.cell.file import FORMAT_VERSION, MODEL_FILE, built_in_cells, load_cell, save_cell
from dse.cell.model import CellModel
from dse.errors import DseError, InstallationError, suggest
from dse.files import PathLike, digest_of
from dse.resources import cache_dir, locate
from dse.signoff.hunt import check_size


def model_with_sizes(
    cell: PathLike,
    wanted: Iterable[str] | None = None,
    announce: Callable[[str], object] | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: StepProgress | None = None,
) -> tuple[CellModel, dict[str, str]]:
    """The model with the `wanted` sizes, and why each one that it still lacks could not be characterized.

    Args:
        cell: A built-in name, a model's file, or a cell's folder. One that declares sizes needs no model.
        wanted: Names in `[sizes]` of the cell's `cell.toml`. None is all of them.
        announce: Told in a sentence how long a size will take, before it is simulated.
        workers: Simulators at once. None is one for each core.
        scheduler: The address of a Dask scheduler to simulate on.
        progress: Called with the name of each step; returns that step's function of (done, total).
    """
    path = locate(cell, "cell", built_in_cells())
    circuit = load_circuit(path) if (path / SETTINGS_FILE).is_file() else None
    unfitted = circuit is not None and bool(circuit.settings.sizes) and not (path / MODEL_FILE).is_file()
    model = None if unfitted else load_cell(cell)
    if circuit is None and model is not None and model.sizes and model.source is not None:
        circuit = circuit_of(model)
    declared = [*(circuit.settings.sizes if circuit else ()), *(model.sizes if model else ())]
    names = list(dict.fromkeys(declared if wanted is None else wanted))
    if unknown := [name for name in names if name not in declared]:
        hint = suggest(unknown[0], declared) or "It declares no sizes."
        raise DseError(f"The cell '{cell}' has no size '{unknown[0]}'. {hint}")
    if model is not None and set(names) <= set(model.sizes):
        return model, {}
    assert circuit is not None
    rig = Rig(circuit, circuit.kit(), workers, progress, scheduler)
    if model is None:
        first = replace(rig, size=circuit.default_size)
        record = provenance_of(path, first, f"--size {first.size}")
        make = partial(
            characterize,
            first,
            path.resolve().name,
            timing=True,
            provenance=record,
            sizes=(),
            check=check_size,
        )
        model = _once(first, None, make, announce)
    failed = {}
    for name in names:
        if name not in model.sizes:
            sized = replace(rig, size=name)
            try:
                model = _once(sized, model, partial(with_size, model, sized, check_size), announce)
            except InstallationError:
                raise
            except DseError as error:
                failed[name] = str(error)
    return model, failed


def _once(
    rig: Rig,
    base: CellModel | None,
    make: Callable[[], CellModel],
    announce: Callable[[str], object] | None,
) -> CellModel:
    """`base` with the rig's size: from the cache, or else from `make`."""
    circuit, size = rig.circuit, str(rig.size)
    circuit.check_size(size)
    key = digest_of([FORMAT_VERSION, base and base.sha256, circuit.digest([size]), rig.kit.sha256])
    path = cache_dir() / "sizes" / f"{key[:24]}.json"
    if (model := _cached(path)) is None:
        if announce is not None:
            chips = base.provenance.get("chips", DEFAULT_CHIPS) if base else DEFAULT_CHIPS
            minutes = size_seconds(rig, chips, base is None or base.has_mismatch) / 60
            announce(f"The size '{size}' has no model yet. Simulating it takes about {minutes:.1f} minutes.")
        model = make()
        # Without its folder, an edit there gives no warning about a cache file that the key rules out anyway.
        record = {name: value for name, value in model.provenance.items() if name != "folder"}
        with suppress(DseError):  # a full disk is no fault of the size
            save_cell(replace(model, provenance=record), path)
    return _of(model, circuit)


def _cached(path: Path) -> CellModel | None:
    try:
        return load_cell(path)
    except DseError:  # not there, or damaged
        return None


def _of(model: CellModel, circuit: CellCircuit) -> CellModel:
    """With the circuit's present texts, which declare every size that the model has."""
    record = {**model.provenance, "circuit_sha256": circuit.digest()}
    return replace(model, source=dict(circuit.source), provenance=record)
