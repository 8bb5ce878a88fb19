"""Plain evaluation of a design, on one chip of a cell model or with ideal weights.

This is the reference that enclosures must contain and that counterexamples replay in.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from dse.arrays import Floats, Ints
from dse.cell.model import BIAS_BITS, CODES_PER_UNIT, CellModel, monomials, to_code
from dse.cell.periphery import CLOSE_RIVALS
from dse.network.design import Design
from dse.network.loads import Loaded, loaded_biases, loaded_weights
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
    terms = monomials(cell.exponents, chip.z)
    mismatch = any(
        d.own_mismatch is not None or d.front_mismatch is not None for d in chip.weights + chip.biases
    )
    currents = [np.asarray(inputs_na, dtype=np.float64)]
    for index, wiring in enumerate(wire(design)):
        cells, draws = (
            loaded_weights(cell, wiring, mismatch),
            chip.weights[index] if chip.weights else CellDraws(),
        )
        gains = _gains(cells, terms, chip.shared, wiring.source, draws)
        total = _summed(wiring, cells.stage.basis(currents[-1]), gains)
        if (biases := loaded_biases(cell, wiring, mismatch)) is not None:
            draws = chip.biases[index] if chip.biases else CellDraws()
            gains = _gains(biases, terms, chip.shared, wiring.bias_front, draws)
            total += gains @ biases.stage.basis(wiring.bias_reference_na)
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


def margins_na(
    design: Design,
    outputs_na: Floats,
    labels: Ints,
    cell: CellModel | None = None,
    ranked_by: Floats | None = None,
) -> Floats:
    """(..., pattern, output) → (..., pattern): the label's lead over its best rival. Only > 0 is a win.

    With a `cell` that has a periphery, it is what is left once the decision has all that it needs. A proof
    takes the rivals for close that are so on the nominal chip: pass its outputs as `ranked_by`.
    """
    scores = class_scores(design, outputs_na)
    own = labels[:, None] == np.arange(scores.shape[-1])
    label_na, rivals_na = np.where(own, scores, -np.inf).max(axis=-1), np.where(own, -np.inf, scores)
    if cell is None or (periphery := cell.periphery_of(design.layers[-1].cell_size)) is None:
        return label_na - rivals_na.max(axis=-1)
    (least_na, slope), label_na = periphery.resolution, label_na - design.unsettled_na
    if design.outputs == 1:
        return label_na - rivals_na.max(axis=-1) - least_na
    far_na = periphery.far_lead_na(design.outputs)
    leads_na = np.where(is_close(outputs_na if ranked_by is None else ranked_by, labels), least_na, far_na)
    needed_na = np.maximum(
        ((1 + slope) * rivals_na + leads_na).max(axis=-1), (1 + slope) * periphery.floor_na + far_na
    )
    return np.minimum(label_na - needed_na, periphery.top_na - rivals_na.max(axis=-1))


def is_close(outputs_na: Floats, labels: Ints) -> NDArray[np.bool_]:
    """(..., pattern, output): the CLOSE_RIVALS largest but the label's."""
    own = labels[:, None] == np.arange(outputs_na.shape[-1])
    order = np.argsort(np.where(own, np.inf, -outputs_na), axis=-1, kind="stable")
    return np.argsort(order, axis=-1) < CLOSE_RIVALS


def predictions(design: Design, outputs_na: Floats) -> Ints:
    """(..., output) → (...): the winning class, or −1 for a tie or a value that is not finite."""
    scores = class_scores(design, outputs_na)
    alone = (scores == scores.max(axis=-1, keepdims=True)).sum(axis=-1) == 1
    return np.where(alone & np.isfinite(scores).all(axis=-1), scores.argmax(axis=-1), -1)


def accuracy(design: Design, outputs_na: Floats, labels: Ints) -> float:
    return float(np.mean(predictions(design, outputs_na) == labels))


def _gains(cells: Loaded, terms: Floats, shared: Floats | None, front: Ints, draws: CellDraws) -> Floats:
    """(cell, basis)"""
    stage, row = cells.stage, cells.row
    gains: Floats = (stage.coefficients @ terms + (0.0 if shared is None else stage.shared @ shared))[row]
    if draws.remainder is not None:
        gains += stage.remainder[row] * draws.remainder[:, None]
    if stage.mismatch is None or (draws.own_mismatch is None and draws.front_mismatch is None):
        return gains
    drawn = np.zeros((len(row), stage.deviations.shape[2]))
    if draws.own_mismatch is not None:
        drawn[:, 0] = draws.own_mismatch
    if draws.front_mismatch is not None:
        drawn[:, 1:] = draws.front_mismatch[front]
    along = np.einsum("chd,cd->ch", stage.skew_axes[row], drawn)[:, np.r_[0, stage.directions < 0]]
    gains += np.einsum("cbd,cd->cb", stage.deviations[row], drawn) + stage.shift[row] * along**2
    return gains


def _summed(wiring: Wiring, basis: Floats, gains: Floats) -> Floats:
    """Kirchhoff's law: basis (pattern, input, basis) and gains (cell, basis) → (pattern, output)."""
    width = gains.shape[1]
    columns = (wiring.source[:, None] * width + np.arange(width)).ravel()
    row_starts = np.searchsorted(wiring.target, np.arange(wiring.outputs + 1)) * width
    matrix = sparse.csr_array((gains.ravel(), columns, row_starts), (wiring.outputs, wiring.inputs * width))
    return (matrix @ basis.reshape(len(basis), wiring.inputs * width).T).T
