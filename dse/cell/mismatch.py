"""Device mismatch of a stage, from per-transistor draws at the nominal process.

Two runs keep apart what the cells of a front share and what each has alone: in one only the front's
transistors vary, in the other only the cells'.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import nnls

from dse.arrays import Floats, Ints
from dse.cell.bench import (
    converged,
    in_groups,
    nodes_na,
    registers_of,
    stage_bench,
    to_hinge_basis,
    transfer_na,
)
from dse.cell.circuit import CellCircuit
from dse.cell.model import CODES_PER_UNIT, Mismatch, Stage, StageName
from dse.progress import Progress
from dse.spice.control import Bench, Die
from dse.spice.kit import Kit
from dse.spice.netlist import Transistor

FRONT_DRAWS = 300
CELL_DRAWS = 800  # per sign; the registers of one draw are independent, so they add up
FRONT_SYMBOLS = 3


def measure_mismatch(
    circuit: CellCircuit,
    kit: Kit,
    name: StageName,
    stage: Stage,
    seed: int,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Mismatch:
    currents_na, registers = nodes_na(circuit, name), registers_of(name)
    sign = len(registers) // 2

    def simulate(in_front: bool, draws: int, chosen: Ints, moved: Progress | None = None) -> Floats:
        bench = _varying(stage_bench(circuit, name, chosen), in_front)
        dies = [Die(kit.nominal, (seed, int(chosen[0]), draw)) for draw in range(draws)]
        return transfer_na(bench, kit, currents_na, dies, workers, moved)

    def deviations(outputs: Floats) -> Floats:
        outputs = outputs[converged(outputs, f"mismatch in the {name} stage")]
        return (outputs - outputs.mean(axis=0)) / np.sqrt(len(outputs) - 1)

    # A front moves its lines, and every branch on them in proportion: one cell of each sign shows it.
    pair = np.array([CODES_PER_UNIT, sign + CODES_PER_UNIT])
    shared = _components(deviations(simulate(True, FRONT_DRAWS, pair)), currents_na)
    front = shared[registers // sign] * (registers % sign / CODES_PER_UNIT)[:, None, None]
    alone = deviations(in_groups(registers, partial(simulate, False, -(-CELL_DRAWS // sign)), progress))
    own = np.sqrt(np.concatenate([_pooled(half) for half in np.split((alone**2).sum(axis=0), 2)]))
    # The error of a gain follows the current's direction.
    own *= np.where(currents_na < 0, -1, 1)
    return Mismatch(to_hinge_basis(stage, currents_na, front), to_hinge_basis(stage, currents_na, own))


def _varying(bench: Bench, in_front: bool) -> Bench:
    devices = [
        replace(device, mismatch=device.mismatch and device.name.startswith("xfront/") == in_front)
        if isinstance(device, Transistor)
        else device
        for device in bench.devices
    ]
    return replace(bench, devices=devices)


def _components(deviations: Floats, currents_na: Floats) -> Floats:
    """(draw, sign, node) → (sign, node, symbol): the largest principal components, for one σ each."""
    scale = np.abs(currents_na) + 0.05 * np.abs(currents_na).max()
    _, sizes, shapes = np.linalg.svd((deviations / scale).reshape(len(deviations), -1), full_matrices=False)
    components = (sizes[:FRONT_SYMBOLS, None] * shapes[:FRONT_SYMBOLS]).T
    return components.reshape(2, len(currents_na), -1) * scale[:, None]


def _pooled(variances: Floats) -> Floats:
    """Smooth noisy variances (magnitude, node) by how they arise: in each branch, and in their sum."""
    codes = np.arange(len(variances))
    bits = codes[:, None] >> np.arange(int(codes[-1]).bit_length()) & 1
    terms = np.column_stack([np.ones(len(codes)), codes, codes**2, bits])
    smooth = np.empty_like(variances)
    for node, measured in enumerate(variances.T):
        expected = (codes + 1.0) * measured.mean()
        for _ in range(3):  # a variance's error is proportional to it
            weights = 1 / (expected + 1e-3 * measured.mean() + 1e-30)
            expected = terms @ nnls(terms * weights[:, None], measured * weights)[0]
        smooth[:, node] = expected
    return smooth
