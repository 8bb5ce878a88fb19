"""Dies that differ in mismatch and sources alone, side by side in one circuit.

For a small circuit, starting ngspice and reading the cards take far longer than solving it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dse.spice.bench import Bench, Die
from dse.spice.netlist import GROUND
from dse.spice.simulators.interface import Problem
from dse.spice.simulators.ngspice.deck import Circuit

SMALL, MOST_DEVICES = 80, 800  # of one copy, and of all; larger ones gain nothing


def shared(die: Die, bench: Bench) -> tuple[object, ...]:
    """What the dies of one circuit have in common."""
    return die.process.tolist(), die.temperature_on(bench), die.corner, die.passive_corner


def in_copy(name: str, copy: int) -> str:
    return name if name == GROUND else f"{copy}/{name}"


def side_by_side(problem: Problem, dies: Sequence[Die]) -> Circuit:
    """Its probes, its result nodes and all its nodes are each those of the first copy, then the next."""
    bench, copies = problem.bench, range(len(dies))
    if (key := f"copies {len(dies)}") not in problem.prepared:
        devices = [
            replace(
                device, name=in_copy(device.name, copy), nodes=tuple(in_copy(n, copy) for n in device.nodes)
            )
            for copy in copies
            for device in bench.devices
        ]
        probes, nodes = (
            [in_copy(n, copy) for copy in copies for n in each] for each in (bench.probes, bench.nodes)
        )
        problem.prepared[key] = replace(
            problem, bench=Bench(devices, probes, bench.temperature_c, nodes), prepared={}
        )
    whole, draws = problem.prepared[key], None
    if dies[0].has_mismatch:
        draws = np.concatenate([each for die in dies if (each := die.draws_on(bench)) is not None])
    return Circuit(whole, max(dies, key=lambda die: die.supply_shift_v), draws=draws)
