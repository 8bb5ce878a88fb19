"""Test benches of one stage: fronts with cells on them, and an ammeter on every cell."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from dse.arrays import Floats, Ints
from dse.cell.circuit import CellCircuit
from dse.cell.fit.curve import KNEE, RELATIVE_FLOOR, rounded, spaced
from dse.cell.model import BIAS_BITS, WEIGHT_BITS, Stage, StageName
from dse.errors import DseError
from dse.progress import Progress
from dse.spice.control import Bench, Die, Stimulus
from dse.spice.kit import Kit
from dse.spice.netlist import GROUND, NANO, Element, Part
from dse.spice.solve import solve

SOURCE = "iin"
FAN_OUT = 16
LEAST_CONVERGED = 0.9
SEGMENTS: dict[StageName, int] = {"input": 8, "hidden": 8, "bias": 4}
BETWEEN = 0.4  # of a segment: about where a line misses a curve like these most


def registers_of(stage: StageName) -> Ints:
    return np.arange(1 << (BIAS_BITS if stage == "bias" else WEIGHT_BITS))


def nodes_na(circuit: CellCircuit, stage: StageName) -> Floats:
    """The currents between which the piecewise form is straight, without a rectifier's knee."""
    low, high = circuit.stages[stage].range_na
    currents = spaced(max(low, 0.0), high, SEGMENTS[stage] + 1)
    return np.r_[-spaced(0.0, -low, SEGMENTS[stage] + 1)[:0:-1], currents] if low < 0 else currents


def fit_currents_na(circuit: CellCircuit, stage: StageName) -> Floats:
    """The nodes, a current between each two to show what a line misses, and one that cuts a ReLU off."""
    nodes, cut_off = nodes_na(circuit, stage), []
    if stage == "hidden":
        nodes, cut_off = np.r_[nodes[-1] * np.array(KNEE), nodes], [-nodes[-1] / 5]
    between = nodes[:-1] + np.diff(nodes) * np.where(nodes[:-1] < 0, 1 - BETWEEN, BETWEEN)
    return np.sort(rounded(np.r_[cut_off, nodes, between]))


def to_hinge_basis(stage: Stage, currents_na: Floats, values: Floats) -> Floats:
    """(part, current, ...) → (part, basis, ...): exact on the stage's own nodes, else by least squares.

    Knots below the lowest current get its value.
    """
    below = stage.knots_na[stage.knots_na < currents_na[0]]
    values = np.concatenate([values[:, :1].repeat(len(below), axis=1), values], axis=1)
    currents_na = np.r_[below, currents_na]
    weights = 1 / (np.abs(currents_na) + RELATIVE_FLOOR * currents_na.max())
    inverse = np.linalg.pinv(stage.basis(currents_na) * weights[:, None]) * weights
    return rounded(np.einsum("bn,rn...->rb...", inverse, values))


def flatten(circuit: CellCircuit, parts: Iterable[Part], probes: Sequence[str]) -> Bench:
    return Bench(circuit.devices(*parts), probes)


def stage_bench(
    circuit: CellCircuit, stage: StageName, registers: Iterable[int], supply_v: float | None = None
) -> Bench:
    """The front `xfront`, and on it a cell per register."""
    parts: list[Part] = [*circuit.rails(supply_v), Element(SOURCE, "i", (GROUND, "in"), 0.0)]
    parts.append(circuit.front(stage, "xfront", "in"))
    probes = []
    for index, register in enumerate(registers):
        probes.append(f"vout{index}")
        parts.append(circuit.cell(stage, f"xcell{index}", "xfront", f"out{index}", int(register)))
        parts.append(circuit.ammeter(probes[-1], f"out{index}"))
    return flatten(circuit, parts, probes)


def in_groups(
    registers: Ints, measure: Callable[[Ints, Progress], Floats], progress: Progress | None
) -> Floats:
    """Join `measure(registers of one bench)` (die, register, current) over benches of a typical fan-out.

    All 256 bias cells on one front would load it as no network does.
    """
    count = -(-len(registers) // FAN_OUT)
    parts = []
    for group in range(count):

        def moved(done: int, total: int, before: int = group) -> None:
            if progress:
                progress(before * total + done, count * total)

        parts.append(measure(registers[group::count], moved))
    order = np.concatenate([np.arange(len(registers))[group::count] for group in range(count)])
    return np.concatenate(parts, axis=1)[:, np.argsort(order)]


def transfer_na(
    bench: Bench,
    kit: Kit,
    currents_na: Floats,
    dies: Sequence[Die],
    workers: int | None = None,
    progress: Progress | None = None,
) -> Floats:
    """(die, probe, current), NaN where a die did not converge."""
    return sweep(bench, kit, currents_na, dies, workers, progress) / NANO


def sweep(
    bench: Bench,
    kit: Kit,
    currents_na: Floats,
    dies: Sequence[Die],
    workers: int | None = None,
    progress: Progress | None = None,
    cached: bool = True,
) -> Floats:
    """The bench's results (die, result, current), in SI units. Each side is swept towards zero."""
    falling = np.argsort(-np.abs(currents_na))
    sides = [falling[currents_na[falling] >= 0], falling[currents_na[falling] < 0]]
    sides = [side for side in sides if len(side)]
    stimuli = [Stimulus(swept=SOURCE, steps=tuple((currents_na[side] * NANO).tolist())) for side in sides]
    solution = solve(bench, kit, stimuli, dies, workers=workers, progress=progress, cached=cached)
    outputs = np.empty((len(dies), len(bench.probes) + len(bench.nodes), len(currents_na)))
    for side, currents_a in zip(sides, solution.currents_a, strict=True):
        outputs[..., side] = currents_a.transpose(0, 2, 1)
    return outputs


def converged(outputs_na: Floats, what: str) -> Ints:
    """The dies that have every point. Too many failures would leave a biased sample, so they are refused."""
    good = np.flatnonzero(np.isfinite(outputs_na).reshape(len(outputs_na), -1).all(axis=1))
    if len(good) < LEAST_CONVERGED * len(outputs_na):
        raise DseError(
            f"The simulation of {what} did not converge for {len(outputs_na) - len(good)} of "
            f"{len(outputs_na)} chips. Check the biases and range_na in cell.toml, and that every node, also "
            "an input with a negative current, has a path to a rail."
        )
    return good
