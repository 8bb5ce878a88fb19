"""Plain evaluation of a design, on one chip of a cell model or with ideal weights.

This is the reference that enclosures must contain and that counterexamples replay in.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from dse.arrays import Floats, Ints
from dse.cell.model import BIAS_BITS, CODES_PER_UNIT, CellModel, Stage, to_code
from dse.network.design import Design
from dse.network.wiring import Wiring, wire


@dataclass(frozen=True, eq=False)
class CellDraws:
    """What the cells of one stage in one layer have on their own; see `dse.cell.model`. None is zero."""

    remainder: Floats | None = None  # η: (cell,) in [−1, 1], in the wiring's order
    own_mismatch: Floats | None = None  # v: (cell,)
    front_mismatch: Floats | None = None  # u: (front, front symbol); for bias cells, by `bias_front`


@dataclass(frozen=True, eq=False)
class Chip:
    """One value of every symbol. `weights` and `biases` are empty, or have an entry per wiring."""

    z: Floats  # (parameter,): the process in σ, then the conditions from −1 to 1
    shared: Floats | None = None  # ε: (shared symbol,) in [−1, 1]
    weights: tuple[CellDraws, ...] = ()
    biases: tuple[CellDraws, ...] = ()


def node_currents(
    design: Design, cell: CellModel, inputs_na: ArrayLike, chip: Chip | None = None
) -> list[Floats]:
    """The inputs, then the current into each wiring's summing nodes, each (pattern, node).

    Without `chip`, the nominal one.
    """
    chip = chip or Chip(np.zeros(len(cell.parameters)))
    table = cache(lambda stage, size: cell.table(stage, chip.z, chip.shared, size))
    currents = [np.asarray(inputs_na, dtype=np.float64)]
    for index, wiring in enumerate(wire(design)):
        stage = cell.stage(wiring.stage, wiring.size)
        draws = chip.weights[index] if chip.weights else CellDraws()
        gains = _gains(stage, table(wiring.stage, wiring.size), wiring.register, wiring.source, draws)
        total = _summed(wiring, stage.basis(currents[-1]), gains)
        if wiring.bias_register is not None and cell.bias is not None:
            draws = chip.biases[index] if chip.biases else CellDraws()
            stage = cell.stage("bias", wiring.size)
            gains = _gains(stage, table("bias", wiring.size), wiring.bias_register, wiring.bias_front, draws)
            total += gains @ stage.basis(wiring.bias_reference_na)
        else:
            total += ideal_bias_na(wiring)
        currents.append(total)
    return currents


def evaluate(design: Design, cell: CellModel, inputs_na: ArrayLike, chip: Chip | None = None) -> Floats:
    """(pattern, input) → (pattern, output), in nA."""
    return node_currents(design, cell, inputs_na, chip)[-1]


def ideal_node_currents(design: Design, inputs_na: ArrayLike) -> list[Floats]:
    """As `node_currents`, with weights of exactly code/16 and an exact ReLU."""
    currents = [np.asarray(inputs_na, dtype=np.float64)]
    for wiring in wire(design):
        signal = currents[-1] if wiring.stage == "input" else np.maximum(currents[-1], 0.0)
        weights = to_code(wiring.register) / CODES_PER_UNIT
        currents.append(_summed(wiring, signal[..., None], weights[:, None]) + ideal_bias_na(wiring))
    return currents


def evaluate_ideal(design: Design, inputs_na: ArrayLike) -> Floats:
    return ideal_node_currents(design, inputs_na)[-1]


def ideal_bias_na(wiring: Wiring) -> Floats:
    """(output,)"""
    if wiring.bias_register is None:
        return np.zeros(wiring.outputs)
    return to_code(wiring.bias_register, BIAS_BITS) / CODES_PER_UNIT * wiring.bias_reference_na


def class_scores(design: Design, outputs_na: Floats) -> Floats:
    """(..., output) → (..., class). With a single output, class 0 scores the threshold."""
    if design.outputs > 1:
        return outputs_na
    return np.concatenate([np.full_like(outputs_na, design.threshold_na), outputs_na], axis=-1)


def margins_na(design: Design, outputs_na: Floats, labels: Ints) -> Floats:
    """(..., pattern, output) → (..., pattern): the label's lead over its best rival. Only > 0 is a win."""
    scores = class_scores(design, outputs_na)
    own = labels[:, None] == np.arange(scores.shape[-1])
    return np.where(own, scores, -np.inf).max(axis=-1) - np.where(own, -np.inf, scores).max(axis=-1)


def predictions(design: Design, outputs_na: Floats) -> Ints:
    """(..., output) → (...): the winning class, or −1 for a tie or a value that is not finite."""
    scores = class_scores(design, outputs_na)
    alone = (scores == scores.max(axis=-1, keepdims=True)).sum(axis=-1) == 1
    return np.where(alone & np.isfinite(scores).all(axis=-1), scores.argmax(axis=-1), -1)


def accuracy(design: Design, outputs_na: Floats, labels: Ints) -> float:
    return float(np.mean(predictions(design, outputs_na) == labels))


def _gains(stage: Stage, table: Floats, register: Ints, front: Ints, draws: CellDraws) -> Floats:
    """(cell, basis)"""
    gains = table[register]
    if draws.remainder is not None:
        gains += stage.remainder[register] * draws.remainder[:, None]
    if stage.mismatch is not None and draws.own_mismatch is not None:
        gains += stage.mismatch.own[register] * draws.own_mismatch[:, None]
    if stage.mismatch is not None and draws.front_mismatch is not None:
        gains += np.einsum("cbf,cf->cb", stage.mismatch.front[register], draws.front_mismatch[front])
    return gains


def _summed(wiring: Wiring, basis: Floats, gains: Floats) -> Floats:
    """Kirchhoff's law: basis (pattern, input, basis) and gains (cell, basis) → (pattern, output)."""
    width = gains.shape[1]
    columns = (wiring.source[:, None] * width + np.arange(width)).ravel()
    row_starts = np.searchsorted(wiring.target, np.arange(wiring.outputs + 1)) * width
    matrix = sparse.csr_array((gains.ravel(), columns, row_starts), (wiring.outputs, wiring.inputs * width))
    return (matrix @ basis.reshape(len(basis), wiring.inputs * width).T).T
