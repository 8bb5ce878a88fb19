"""Test benches of one stage: fronts with cells on them, and an ammeter on every cell."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from dse.arrays import Floats, Ints
from dse.cell.circuit.build import FULL, WIRED, Build
from dse.cell.circuit.placing import CellCircuit
from dse.cell.circuit.settings import BIT, BIT_INVERTED, ENABLE
from dse.cell.fit.curve import knee_nodes, rounded, spaced
from dse.cell.model import BIAS_BITS, WEIGHT_BITS, StageName
from dse.errors import DseError
from dse.spice.bench import Bench, Die, Stimulus
from dse.spice.kit import Kit
from dse.spice.netlist import GROUND, NANO, Device, Element, Part, Passive, Transistor, renamed
from dse.spice.solve import solve

SOURCE, BIT_SOURCE, GENERATOR = "iin", "vbit", "xgenerator"
HOLDER, HOLDER_COPIES = "xhold", 10_000
LEAST_CONVERGED = 0.9
SEGMENTS: dict[StageName, int] = {"input": 8, "hidden": 8, "bias": 4, "digital": 8}
Cells = Literal["whole", "wired", "fewest"]  # the last: with latches, but no branch that its code lacks
BETWEEN = 0.4  # of a segment: about where a line misses a curve like these most


def registers_of(stage: StageName) -> Ints:
    return np.arange(1 << (BIAS_BITS if stage == "bias" else WEIGHT_BITS))


def nodes_na(circuit: CellCircuit, stage: StageName, cut_off: bool = False) -> Floats:
    """The currents between which the piecewise form is straight. With `cut_off`, also a rectifier's knee, and
    a current that turns it off."""
    low, high = circuit.stages[stage].range_na
    currents = spaced(max(low, 0.0), high, SEGMENTS[stage] + 1)
    if stage == "hidden" and cut_off:
        return rounded(np.r_[-high / 5, knee_nodes(high, circuit.settings.knee_na), currents])
    return np.r_[-spaced(0.0, -low, SEGMENTS[stage] + 1)[:0:-1], currents] if low < 0 else currents


def fit_currents_na(circuit: CellCircuit, stage: StageName) -> Floats:
    """The nodes, and a current between each two to show what a line misses."""
    currents = nodes_na(circuit, stage, cut_off=True)
    nodes = currents[int(stage in ("hidden", "digital")) :]  # nothing lies between a bit's off and on
    between = nodes[:-1] + np.diff(nodes) * np.where(nodes[:-1] < 0, 1 - BETWEEN, BETWEEN)
    return np.sort(rounded(np.r_[currents, between]))


@dataclass(frozen=True)
class Load:
    """What a front drives, and into what."""

    fan_out: int
    cells: Cells = "whole"
    output_shift_v: float = 0.0  # from the summing voltage
    drop_v: float = 0.0  # of the cells' source rail above the front's

    def build(self, register: int) -> Build:
        return (
            Build("latch", register) if self.cells == "fewest" else WIRED if self.cells == "wired" else FULL
        )


def flatten(circuit: CellCircuit, parts: Iterable[Part], probes: Sequence[str]) -> Bench:
    """With a periphery, also its generator, and what holds the outputs."""
    return Bench([*circuit.devices(*parts), *_biasing(circuit)], probes, supplies=circuit.supplies)


def _biasing(circuit: CellCircuit) -> list[Device]:
    """A summing node's voltage differs by chip. So a real front holds the outputs, too large to yield."""
    if circuit.settings.periphery is None:
        return []
    own = {f"level_{level}": f"{HOLDER}_{level}" for level in circuit.levels}
    holder: list[Part] = [
        circuit.peripheral("generator", f"{HOLDER}_generator", {}),
        circuit.front("hidden", HOLDER, circuit.held),
        Element(f"i{HOLDER}", "i", (GROUND, circuit.held), circuit.settings.hidden.range_na[1] / 4 * NANO),
    ]
    devices = [parallel(each, HOLDER_COPIES) for each in circuit.devices(*(renamed(p, own) for p in holder))]
    return [
        Element(f"v{ENABLE}", "v", (ENABLE, circuit.rail(circuit.settings.supply)), 0.0),
        *circuit.devices(circuit.peripheral("generator", GENERATOR, {})),
        *(
            replace(each, mismatch=False) if isinstance(each, Transistor | Passive) else each
            for each in devices
        ),
    ]


def switched_off(bench: Bench) -> Bench:
    """A digital stage's bench with its bit low."""
    swap = {BIT: BIT_INVERTED, BIT_INVERTED: BIT}
    return replace(
        bench, devices=[renamed(d, swap) if d.name.startswith(BIT_SOURCE) else d for d in bench.devices]
    )


def stage_bench(
    circuit: CellCircuit,
    stage: StageName,
    registers: Iterable[int],
    supply_v: float | None = None,
    size: str | None = None,
    load: Load | None = None,
) -> Bench:
    """The front `xfront`, and on it a cell per register. Of `load`, only the fan-out does not count here."""
    parts: list[Part] = [*circuit.rails(supply_v), Element(SOURCE, "i", (GROUND, "in"), 0.0)]
    parts.append(circuit.front(stage, "xfront", "in", size))
    load, probes, driven = load or Load(1), [], {}
    if stage == "digital":
        ends = {BIT: circuit.rail(circuit.settings.supply), BIT_INVERTED: GROUND}
        parts += [Element(BIT_SOURCE + port[1:], "v", (port, rail), 0.0) for port, rail in ends.items()]
        driven = {port: port for port in ends}
    for index, register in enumerate(map(int, registers)):
        probes.append(f"vout{index}")
        node, build = f"out{index}", load.build(register)
        parts.append(circuit.cell(stage, f"xcell{index}", "xfront", node, register, size, build, driven))
        parts.append(replace(circuit.ammeter(probes[-1], node), value=load.output_shift_v))
    return flatten(circuit, circuit.with_drop(parts, load.drop_v) if load.drop_v else parts, probes)


def at_fan_out(bench: Bench, fan_out: int) -> tuple[Bench, int, int]:
    """A stage's bench with at least `fan_out` cells to a front, and how many fronts and cells each now is.

    Parallel copies cost the simulator nothing, so any fan-out takes the same time.
    """
    cells = len(bench.probes)
    copies = {"xfront": max(1, cells // fan_out), "xcell": -(-fan_out // cells)}
    devices = [
        parallel(device, next((n for name, n in copies.items() if device.name.startswith(name)), 1))
        for device in bench.devices
    ]
    return replace(bench, devices=devices), copies["xfront"], copies["xcell"]


def loaded_bench(
    circuit: CellCircuit, stage: StageName, registers: Ints, size: str | None, load: Load
) -> Bench:
    """A copy of the front for each register, so that the bench takes as many times the current.

    Idle cells make up the fan-out. An idle branch has its drain at its source, where its gates leak most;
    so has one that sinks from a node whose rectifier is off.
    """
    bench = at_fan_out(stage_bench(circuit, stage, registers, size=size, load=load), 1)[0]
    idle = circuit.cell(stage, "xidle", "xfront", circuit.held, 0, size)
    copies = len(registers) * (load.fan_out - 1)
    return replace(
        bench, devices=[*bench.devices, *(parallel(d, copies) for d in circuit.devices(idle) if copies)]
    )


def parallel(device: Device, copies: int) -> Device:
    if isinstance(device, Transistor):
        return replace(device, count=device.count * copies)
    if isinstance(device, Passive):
        device = replace(device, count=device.count * copies)
    return replace(device, value=device.value * {"r": 1 / copies, "v": 1}.get(device.kind, copies))


def sweep(bench: Bench, kit: Kit, currents_na: Floats, dies: Sequence[Die], **options: Any) -> Floats:
    """The bench's results (die, result, current) in SI units, NaN where a die did not converge.

    The `options` are those of `solve`.
    """
    falling = np.argsort(-currents_na)
    stimulus = Stimulus(swept=SOURCE, steps=tuple((currents_na[falling] * NANO).tolist()))
    results = solve(bench, kit, [stimulus], dies, **options).currents_a[0]
    return results[:, np.argsort(falling)].transpose(0, 2, 1)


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
