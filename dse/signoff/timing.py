"""The timing check: a transient of the whole network from each pattern to the next (docs/signoff.md).

No input reaches the bias fronts, so their reference currents get a kick at each step.
"""

import time
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from dse.arrays import Floats, check_number
from dse.cell import CellModel
from dse.cell.circuit.placing import CellCircuit, circuit_of
from dse.chip.names import node
from dse.chip.netlist import references
from dse.chip.timing import default_tolerance_na, estimate_latency_us, sequence_na
from dse.cluster import default_workers
from dse.errors import DseError
from dse.layout.chip import ChipLayout
from dse.network import Design, Patterns, wire
from dse.progress import Progress
from dse.signoff.dies import Chips, Conditions, corner_chips
from dse.signoff.run import device_count, entering_na, network_bench, stimuli_of
from dse.signoff.timing_result import Step, Timing
from dse.signoff.whole_chip import REFERENCE_SOURCE, classes_of, stepping_bench
from dse.spice.analyses import Analysis, OperatingPoint, run_analyses, starts_of
from dse.spice.bench import Bench, Die, inner_nodes
from dse.spice.netlist import NANO
from dse.spice.simulators import problem_of
from dse.spice.transient import step_with_nodes
from dse.spice.waveform import Goal, Verdict

SECONDS_PER_DEVICE = 6e-3  # for one step, on a server core
MOST_STEPS = 10_000
FINEST_NA = 0.05  # the simulator's own tolerances allow no finer band


def expected_seconds(design: Design, cell: CellModel, steps: int, workers: int | None = None) -> float:
    """About how long so many steps take, over all chips."""
    rounds = -(-steps // (workers or default_workers()))
    return device_count(design, circuit_of(cell)) * SECONDS_PER_DEVICE * rounds


def simulate_timing(
    design: Design,
    cell: CellModel,
    patterns: Patterns,
    *,
    chips: Chips | None = None,
    settle_to_na: float | None = None,
    pattern_numbers: Sequence[int] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    simulator: str | None = None,
    progress: Progress | None = None,
) -> Timing:
    """Step the transistor circuit from each pattern to the next, on each chip.

    Args:
        design: The network.
        cell: The model that carries its cell's netlist. It needs no timing data.
        patterns: In their order. A single one is reached from inputs of zero.
        chips: Each with its temperature and supply. None is the typical one.
        settle_to_na: How near the outputs must stay to their final values. None is 1/16 of the unit current.
        pattern_numbers: What the result calls the patterns. None counts from 1.
        workers: How many simulations run at once.
        scheduler: The address of a Dask scheduler to run them on.
        simulator: "vacask" or "ngspice". None is the first of them that is installed and serves the kit.
        progress: Is told how many steps have ended, and of how many.
    """
    within_na = checked_tolerance_na(design, settle_to_na)
    circuit, started = circuit_of(cell), time.perf_counter()
    kit = circuit.kit(simulator)
    chips = chips or corner_chips(kit, ["tt"], Conditions.of(cell))
    if not 1 <= len(patterns) * len(chips.dies) <= MOST_STEPS:
        raise DseError(f"A timing check takes from 1 to {MOST_STEPS:,} pairs of a chip and a pattern.")
    inputs_na = sequence_na(patterns.inputs_na)
    numbers = list(pattern_numbers or range(1, len(patterns) + 1))[1 - len(inputs_na) :]
    dies = chips.on(design, circuit)
    bench, summing = _watched(design, circuit, dies, inputs_na, chips.layout)
    problem, pins = problem_of(bench, kit), len(design.classes) * bool(circuit.settings.periphery)
    outside = [] if pins else references(design, circuit)
    kicked = [REFERENCE_SOURCE] if pins else [source.name for source in outside]
    starts = starts_of(problem, stimuli_of(design, circuit, inputs_na), dies, workers, scheduler)
    analyses = {}
    for chip, row in enumerate(starts):
        for index, (before, after) in enumerate(pairwise(row)):
            if before is not None and after is not None:
                goal = _goal(bench, after, design.outputs, summing, within_na)
                analyses[chip, index] = Analysis(
                    step_with_nodes, problem, (before, after.stimulus, goal, kicked, pins)
                )
    results = dict(
        zip(analyses, run_analyses([*analyses.values()], workers, scheduler, progress), strict=True)
    )
    # As for the static power: the inputs and the references count as drawn from the supply.
    given_na = entering_na(design, inputs_na[1:]) + sum(source.value for source in outside) / NANO
    steps = []
    for chip, (name, die) in enumerate(zip(chips.names, chips.dies, strict=True)):
        for index, (number, end) in enumerate(zip(numbers, starts[chip][1:], strict=True)):
            nothing = np.zeros((0, design.outputs))
            step = Step(name, number, "unconverged", nothing[:, 0], nothing, nothing[:, 0], np.zeros(0))
            if (result := results.get((chip, index))) is not None and end is not None:
                supply_v = circuit.supply_v + die.supply_shift_v
                step = _filled(step, bench, result, end, given_na[index], supply_v)
            steps.append(step)
    estimate_us = estimate_latency_us(design, cell, patterns, within_na)
    return Timing(design, within_na, tuple(steps), estimate_us, time.perf_counter() - started)


def checked_tolerance_na(design: Design, settle_to_na: float | None) -> float:
    if settle_to_na is None:
        return max(default_tolerance_na(design), FINEST_NA)
    check_number(settle_to_na, "The settling tolerance", above=0.0)
    if settle_to_na < FINEST_NA:
        raise DseError(f"The settling tolerance must be at least {FINEST_NA:g} nA, not {settle_to_na:g}.")
    return float(settle_to_na)


def _watched(
    design: Design, circuit: CellCircuit, dies: Sequence[Die], inputs_na: Floats, layout: ChipLayout | None
) -> tuple[Bench, set[str]]:
    """The bench, whose nodes are any class pins, then every front's input and lines; and the hidden nodes."""
    bench, wirings = network_bench(design, circuit, dies, wires=True, layout=layout), wire(design)
    if bench.nodes and not dies[0].has_mismatch:
        bench = stepping_bench(bench, design, inputs_na)
    held = {end for source in bench.sources.values() if source.kind == "v" for end in source.nodes}
    inner = [name for name in inner_nodes(bench) if "/" not in name and name not in held]
    nodes = list(dict.fromkeys([*bench.nodes, *inner]))
    summing = {
        node(layer, at) for layer, wiring in enumerate(wirings) if layer for at in range(wiring.inputs)
    }
    return replace(bench, nodes=nodes), summing


def _goal(bench: Bench, end: OperatingPoint, outputs: int, summing: set[str], within_na: float) -> Goal:
    volts = dict(zip(inner_nodes(bench), end.volts.tolist(), strict=True))
    return Goal(
        np.where(np.arange(len(bench.probes)) < outputs, end.currents_a, np.nan),
        within_na * NANO,
        np.array([volts[name] if name in summing else np.nan for name in bench.nodes]),
    )


def _filled(
    step: Step,
    bench: Bench,
    result: dict[str, Any],
    end: OperatingPoint,
    given_na: Floats,
    supply_v: float,
) -> Step:
    verdict, points, outputs = (
        Verdict(*result["verdict"]),
        np.array(result["points"]),
        step.outputs_na.shape[1],
    )
    currents_a, pins_v = np.split(points[:, 1:], [len(bench.probes)], axis=1)
    outputs_na, rails_na = np.split(currents_a / NANO, [outputs], axis=1)
    where = f"at {verdict.frequency_hz / 1e6:.2g} MHz, most at the node {bench.nodes[verdict.node]}"
    return replace(
        step,
        state=verdict.state,
        time_us=points[:, 0] * 1e6,
        outputs_na=outputs_na,
        power_uw=(np.maximum(-rails_na, 0).sum(axis=1) + given_na) * supply_v / 1000,
        final_na=end.currents_a[:outputs] / NANO,
        oscillation=where if verdict.state == "oscillates" else "",
        classes=classes_of(pins_v, supply_v) if pins_v.size else None,
    )
