"""Simulate the stability, settling and noise of a cell's fronts."""

from itertools import product
from typing import Any

from dse.cell.circuit import CellCircuit
from dse.cell.dynamics.bench import Subject
from dse.cell.dynamics.noise import measure_noise
from dse.cell.dynamics.settling import measure_loading, measure_settling
from dse.cell.dynamics.stability import measure_stability
from dse.cell.dynamics.tables import VERSION
from dse.cell.model import StageName
from dse.progress import Progress
from dse.spice.kit import Kit


def measure_dynamics(
    circuit: CellCircuit,
    kit: Kit,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """The JSON for `CellModel.dynamics`: every size and stage. A front that oscillates is no error here."""
    stages: list[StageName] = ["input", "hidden"]
    stages += ["bias"] if "bias" in circuit.stages else []
    sizes: list[str | None] = [*circuit.settings.sizes] or [None]
    fronts: list[dict[str, Any]] = []
    for size, stage in product(sizes, stages):
        if progress:
            progress(len(fronts), len(sizes) * len(stages))
        # Without an input stage of its own, a cell's hidden one serves the first layer.
        own: StageName = stage if stage in circuit.stages else "hidden"
        found = measure_front(Subject(circuit, kit, own, size, workers, scheduler))
        fronts.append({"size": size, "stage": stage, **found})
    if progress:
        progress(len(fronts), len(fronts))
    return {"version": VERSION, "fronts": fronts}


def measure_front(subject: Subject) -> dict[str, Any]:
    problems, figures = measure_stability(subject)
    found = {"problems": problems, "figures": figures}
    if problems:
        return found
    if subject.stage != "bias":  # its current never changes
        found["settling"] = measure_settling(subject)
    return found | {"loading": measure_loading(subject), "noise": measure_noise(subject)}
