"""The simulator's noise analysis of a whole network."""

from dataclasses import replace
from typing import Any

import numpy as np

from dse.arrays import Floats, check_number
from dse.cell import CellModel
from dse.cell.circuit.placing import circuit_of
from dse.errors import DseError
from dse.network import Design
from dse.signoff.dies import Conditions, corner_chips
from dse.signoff.run import network_bench, stimuli_of
from dse.spice.analyses import Analysis, run_analyses, starts_of
from dse.spice.netlist import NANO
from dse.spice.simulators import problem_of
from dse.spice.small_signal import NOISE_FROM_HZ, noise_variances

MOST_DEVICES = 20_000  # the time grows with their square


def simulate_noise_na(design: Design, cell: CellModel, inputs_na: Floats, bandwidth_hz: float) -> Floats:
    """(pattern, output): the RMS noise of the typical chip.

    Args:
        design: The network.
        cell: The model that carries its cell's netlist.
        inputs_na: (pattern, input).
        bandwidth_hz: Noise counts from 1 Hz up to this.
    """
    check_number(bandwidth_hz, "The bandwidth", above=2 * NOISE_FROM_HZ)
    circuit = circuit_of(cell)
    kit, bench = circuit.kit(), network_bench(design, circuit)
    if len(bench.devices) > MOST_DEVICES:
        raise DseError(f"The network has {len(bench.devices):,} devices; noise takes up to {MOST_DEVICES:,}.")
    problem = problem_of(replace(bench, probes=bench.probes[: design.outputs], nodes=()), kit)
    typical = corner_chips(kit, ["tt"], Conditions.of(cell)).dies
    starts = starts_of(problem, stimuli_of(design, circuit, inputs_na), typical)[0]
    found: list[Any] = [None]
    if None not in starts:
        found = run_analyses([Analysis(noise_variances, problem, ([s], [bandwidth_hz], "")) for s in starts])
    if None in found:
        raise DseError("The noise analysis of the network did not converge.")
    return np.asarray(np.sqrt(np.sum(found, axis=(1, 3, 4))) / NANO)
