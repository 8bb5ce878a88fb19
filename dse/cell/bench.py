"""Test benches of one stage: fronts with cells on them, and an ammeter on every cell."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from dse.arrays import Floats, Ints
from dse.cell.circuit import CellCircuit
from dse.cell.fit.curve import log_spaced, rounded
from dse.cell.model import BIAS_BITS, WEIGHT_BITS, Stage, StageName
from dse.errors import DseError
from dse.spice.control import Bench, Die, Stimulus
from dse.spice.kit import Kit
from dse.spice.netlist import GROUND, NANO, Element, Netlist, Part
from dse.spice.solve import Progress, solve

SOURCE = "iin"
FAN_OUT = 16
SEGMENTS: dict[StageName, int] = {"input": 7, "hidden": 7, "bias": 4}


def registers_of(stage: StageName) -> Ints:
    return np.arange(1 << (BIAS_BITS if stage == "bias" else WEIGHT_BITS))


def fit_currents_na(circuit: CellCircuit, stage: StageName) -> Floats:
    """The nodes of the stage's curves, and a current between each two, to show what a line misses."""
    low, high = circuit.stages[stage].range_na
    count = 2 * SEGMENTS[stage] + 1
    currents = log_spaced(max(low, 0.0), high, count)
    if stage == "hidden":
        return np.r_[-high / 5, currents]  # cut off
    return np.r_[-log_spaced(0.0, -low, count)[:0:-1], currents] if low < 0 else currents


def stage_nodes_na(stage: Stage) -> Floats:
    """The currents between which a fitted stage's curves are straight."""
    low, high = stage.range_na
    return np.unique(np.r_[stage.directions * stage.knots_na, high, [low] * (-np.inf < low < 0)] + 0.0)


def to_hinge_basis(stage: Stage, values: Floats) -> Floats:
    """(part, node, ...) → (part, basis, ...)."""
    return rounded(np.einsum("bn,rn...->rb...", np.linalg.inv(stage.basis(stage_nodes_na(stage))), values))


def flatten(circuit: CellCircuit, parts: Iterable[Part], probes: Sequence[str]) -> Bench:
    return Bench(Netlist("", tuple(circuit.subcircuits.values()), tuple(parts)).devices(), probes)


def stage_bench(circuit: CellCircuit, stage: StageName, registers: Iterable[int]) -> Bench:
    """The front `xfront`, and on it a cell per register."""
    parts: list[Part] = [*circuit.rails(), Element(SOURCE, "i", (GROUND, "in"), 0.0)]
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
    """(die, probe, current), NaN where a die did not converge. Each side is swept towards zero."""
    falling = np.argsort(-np.abs(currents_na))
    sides = [falling[currents_na[falling] >= 0], falling[currents_na[falling] < 0]]
    sides = [side for side in sides if len(side)]
    stimuli = [Stimulus(swept=SOURCE, steps=tuple((currents_na[side] * NANO).tolist())) for side in sides]
    solution = solve(bench, kit, stimuli, dies, workers=workers, progress=progress)
    outputs = np.empty((len(dies), len(bench.probes), len(currents_na)))
    for side, currents_a in zip(sides, solution.currents_a, strict=True):
        outputs[..., side] = currents_a.transpose(0, 2, 1) / NANO
    return outputs


def converged(outputs_na: Floats, what: str, least_share: float = 0.9) -> Ints:
    """The dies that have every point. Too many failures would leave a biased sample, so they are refused."""
    good = np.flatnonzero(np.isfinite(outputs_na).reshape(len(outputs_na), -1).all(axis=1))
    if len(good) < least_share * len(outputs_na):
        raise DseError(
            f"The simulation of {what} did not converge for {len(outputs_na) - len(good)} of "
            f"{len(outputs_na)} chips. Check the biases and range_na in cell.toml, and that every node, also "
            "an input with a negative current, has a path to a rail."
        )
    return good
