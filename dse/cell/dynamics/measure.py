"""Simulate the stability, settling and noise of a cell's fronts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

from dse.cell.circuit.placing import CellCircuit
from dse.cell.dynamics.bench import LARGEST_NODES_FF, Subject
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
    sizes: Sequence[str | None] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """The JSON for `CellModel.dynamics`, for `sizes` or else all. A front that oscillates is no error."""
    stages: list[StageName] = ["input", "hidden"]
    stages += [stage for stage in circuit.stages if stage not in stages]
    sizes = sizes or [*circuit.settings.sizes] or [None]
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


def merged(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    """Two results of `measure_dynamics` as one. A size that both have is that of `new`."""
    sizes = {front["size"] for front in new.get("fronts", ())}
    kept = [front for front in old.get("fronts", ()) if front["size"] not in sizes]
    fronts = [*kept, *new.get("fronts", ())]
    return {"version": VERSION, "fronts": fronts} if fronts else {}


def measure_front(subject: Subject) -> dict[str, Any]:
    subject, found = stable_part(subject)
    if found["problems"]:
        return found
    if subject.stage in ("input", "hidden"):  # the current of the others never changes
        found["settling"] = measure_settling(subject)
    return found | {"loading": measure_loading(subject), "noise": measure_noise(subject)}


def stable_part(subject: Subject) -> tuple[Subject, dict[str, Any]]:
    """Its stability, with the largest node capacitance that it bears: small networks can still use it."""
    limit: dict[str, Any] = {}
    for node_ff in LARGEST_NODES_FF if subject.stage == "hidden" else LARGEST_NODES_FF[:1]:
        subject = replace(subject, largest_node_ff=node_ff)
        problems, figures = measure_stability(subject)
        if not problems:
            return subject, {"problems": [], "figures": figures} | (
                limit and {"limit": {**limit, "node_ff": node_ff}}
            )
        limit = {"beyond": problems[0]}
    return subject, {"problems": problems, "figures": figures}
