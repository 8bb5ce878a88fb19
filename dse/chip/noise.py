"""The noise at a design's outputs, from its cell model's noise data (docs/timing.md)."""

import numpy as np
from scipy import sparse

from dse.arrays import Floats, Ints
from dse.cell.dynamics import noise_of
from dse.cell.model import CODES_PER_UNIT, CellModel, Mismatch, to_code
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
    for wiring, into_na in zip(wirings[::-1], currents_na[-2::-1], strict=True):
        banks = [(wiring.stage, wiring.register, wiring.source, wiring.target, into_na)]
        if wiring.bias_register is not None and cell.bias is not None:
            reference_na = np.full((len(into_na), wiring.bias_fronts), wiring.bias_reference_na)
            banks.append(
                ("bias", wiring.bias_register, wiring.bias_front, np.arange(wiring.outputs), reference_na)
            )
        for stage, register, front, target, fronts_na in banks:
            if (noise := noise_of(cell, stage, wiring.size, bandwidth_hz, worst=False)) is None:
                return None
            for pattern, basis in enumerate(cell.stage(stage, wiring.size).basis(fronts_na)):
                variances[pattern] += _variances(noise, basis, register, front, gains[pattern][:, target])
        shape = wiring.outputs, wiring.inputs
        weights = sparse.csr_array(
            (to_code(wiring.register) / CODES_PER_UNIT, (wiring.target, wiring.source)), shape
        )
        gains = (gains.reshape(-1, wiring.outputs) @ weights).reshape(len(gains), design.outputs, -1)
        gains *= into_na[:, None] > 0
    return np.sqrt(variances)


def _variances(noise: Mismatch, basis: Floats, register: Ints, front: Ints, gains: Floats) -> Floats:
    """(output,), from the fronts' basis (front, basis) and each cell's gains (output, cell)."""
    own, shared = ((table[register] * basis[front]).sum(axis=1) for table in (noise.own, noise.front[..., 0]))
    by_front = np.array([np.bincount(front, row) for row in gains * shared])
    return np.asarray(((gains * own) ** 2).sum(axis=1) + (by_front**2).sum(axis=1))
