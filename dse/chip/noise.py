"""The noise at a design's outputs, from its cell model's noise data (docs/costs.md)."""

import numpy as np
from scipy import sparse

from dse.arrays import Floats, Ints
from dse.cell.dynamics import noise_of
from dse.cell.model import CODES_PER_UNIT, CellModel, Mismatch, to_code
from dse.chip.parts import Cells, parts_of
from dse.network.design import Design
from dse.network.evaluate import node_currents
from dse.network.wiring import wire


def output_noise_na(design: Design, cell: CellModel, inputs_na: Floats, bandwidth_hz: float) -> Floats | None:
    """(pattern, output): the RMS noise of the typical chip; None if `cell` has no noise data.

    Args:
        design: The network.
        cell: The model of its cell.
        inputs_na: (pattern, input).
        bandwidth_hz: Noise counts from 1 Hz up to this.
    """
    wirings, currents_na = wire(design), node_currents(design, cell, inputs_na)
    variances = np.zeros_like(currents_na[-1])
    # (pattern, output, node): how the outputs follow the nodes that a layer feeds
    gains = np.tile(np.eye(design.outputs), (len(variances), 1, 1))
    banks = [each for each in parts_of(design, cell.bias is None) if type(each) is Cells]
    for layer, wiring in reversed(list(enumerate(wirings))):
        for cells in (each for each in banks if each.layer == layer):
            stage, size = cells.fronts.stage, cells.fronts.size
            if (noise := noise_of(cell, stage, size, bandwidth_hz, worst=False)) is None:
                return None
            bases = cell.stage(stage, size).basis(cells.fronts.currents_na(currents_na))
            for pattern, basis in enumerate(np.broadcast_to(bases, (len(variances), *bases.shape[1:]))):
                onward = gains[pattern][:, cells.target]
                variances[pattern] += _variances(noise, basis, cells.registers, cells.front, onward)
        shape = wiring.outputs, wiring.inputs
        weights = sparse.csr_array(
            (to_code(wiring.register) / CODES_PER_UNIT, (wiring.target, wiring.source)), shape
        )
        gains = (gains.reshape(-1, wiring.outputs) @ weights).reshape(len(gains), design.outputs, -1)
        gains *= currents_na[layer][:, None] > 0
    return np.sqrt(variances)


def _variances(noise: Mismatch, basis: Floats, register: Ints, front: Ints, gains: Floats) -> Floats:
    """(output,), from the fronts' basis (front, basis) and each cell's gains (output, cell)."""
    own, shared = ((table[register] * basis[front]).sum(axis=1) for table in (noise.own, noise.front[..., 0]))
    by_front = np.array([np.bincount(front, row) for row in gains * shared])
    return np.asarray(((gains * own) ** 2).sum(axis=1) + (by_front**2).sum(axis=1))
