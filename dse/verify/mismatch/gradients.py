"""Many chips, each on a pattern of its own, and the gradient of a weighted sum of each one's outputs."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dse.arrays import Floats, Ints
from dse.verify.box.flattening import Network
from dse.verify.kernels.arrays import OFFSET, REMAINDER, SLOPE

Draws = list[tuple[Floats, Floats, Floats, Floats]]
"""For each layer: own (cell, chip) and front (symbol, front, chip), then the same of its bias cells."""


@dataclass(frozen=True, eq=False)
class Run:
    currents_na: list[Floats]  # the inputs, then each layer's (node, chip)
    adjoints: list[Floats]  # the sum's derivative by each layer's (node, chip)
    gradient: Draws  # its derivative by the draws of mismatch


def term_values(network: Network, symbols: Floats) -> Floats:
    """(chip, symbol) → (term, chip), padded as the circuit's rows are."""
    circuit = network.circuit
    terms = np.ones((circuit.terms.shape[2], len(symbols)))
    for term in range(1, len(circuit.exponents)):
        terms[term] = terms[circuit.term_parent[term]] * symbols[:, circuit.term_symbol[term]]
    return terms


def cell_lines(network: Network, layer: int, fronts_na: Floats) -> Ints:
    """(front, ...) → (cell, ...): the line that each cell of the wiring is on."""
    wiring, lines = network.wirings[layer], network.lines[layer]
    segment = np.minimum(np.searchsorted(network.circuit.knots_na[layer], fronts_na), lines.shape[1] - 1)
    return np.asarray(lines[network.cells[layer].row, :1] + segment[wiring.source])


def summing(index: Ints, size: int) -> sparse.csr_array:
    """The matrix that adds up rows by their `index`."""
    return sparse.csr_array((np.ones(len(index)), (index, np.arange(len(index)))), (size, len(index)))


def run_chips(
    network: Network,
    inputs_na: Floats,
    symbols: Floats,
    signs: NDArray[np.int8],
    weights: Floats,
    draws: Draws | None = None,
) -> Run:
    """A row for each chip in all arguments. `signs` are its nodes' remainders, and `weights` the sum's."""
    circuit, terms, chip = network.circuit, term_values(network, symbols), np.arange(len(symbols))
    values = (circuit.terms.reshape(-1, len(terms)) @ terms).reshape(len(circuit.terms), 2, -1)
    mismatch = np.ascontiguousarray(circuit.mismatch.transpose(1, 2, 0))
    skew, line_axis = network.skew, np.ascontiguousarray(network.skew.line_axis.T)
    currents, kept = [inputs_na.T], []
    for layer, wiring in enumerate(network.wirings):
        nodes, line = network.layer_nodes(layer), cell_lines(network, layer, currents[-1])
        sign, fronts_na = signs.T[nodes], currents[-1][wiring.source]
        offset, slope = (
            values[line, part, chip] + circuit.remainder[line, part] * sign[wiring.target]
            for part in (OFFSET, SLOPE)
        )
        bias_na = circuit.bias_terms[nodes] @ terms + circuit.bias_spread[nodes, REMAINDER, None] * sign
        bias_deviation = network.bias_mismatch[nodes].T[..., None]
        rise = mismatch[SLOPE].take(line, axis=1)
        deviation = mismatch[OFFSET].take(line, axis=1) + rise * fronts_na  # (symbol, cell, chip)
        cells_na = offset + slope * fronts_na
        if draws:
            own, front, bias_own, bias_front = draws[layer]
            drawn, axis = np.concatenate([own[None], front[:, wiring.source]]), line_axis.take(line, axis=1)
            along, shift_rise = np.einsum("scn,scn->cn", axis, drawn), skew.line_shift[line, SLOPE]
            pushed_na = (skew.line_shift[line, OFFSET] + shift_rise * fronts_na) * along
            cells_na += np.einsum("scn,scn->cn", deviation, drawn) + pushed_na * along
            slope += np.einsum("scn,scn->cn", rise, drawn) + shift_rise * along**2
            deviation += 2 * pushed_na * axis

            drawn = np.concatenate([bias_own[None], bias_front[:, wiring.bias_front]])
            axis = skew.bias_axis[nodes].T[..., None]
            pushed_na = skew.bias_shift[nodes, None] * (axis * drawn).sum(axis=0)
            bias_na += ((bias_deviation + pushed_na * axis) * drawn).sum(axis=0)
            bias_deviation = bias_deviation + 2 * pushed_na * axis
        currents.append(summing(wiring.target, wiring.outputs) @ cells_na + bias_na)
        kept.append((slope, deviation, bias_deviation))

    adjoints: list[Floats] = [weights.T]
    gradient: Draws = []
    for wiring, (slope, deviation, bias_deviation) in zip(network.wirings[::-1], kept[::-1], strict=True):
        pull, fronts = adjoints[0][wiring.target], summing(wiring.source, wiring.inputs)
        if len(deviation):
            bias_fronts = summing(wiring.bias_front, wiring.bias_front[-1] + 1)
            parts = _by_draw(deviation * pull, fronts) + _by_draw(bias_deviation * adjoints[0], bias_fronts)
            gradient.insert(0, parts)
        adjoints.insert(0, fronts @ (slope * pull))
    return Run(currents, adjoints[1:], gradient)


def _by_draw(cells: Floats, fronts: sparse.csr_array) -> tuple[Floats, Floats]:
    shared = np.reshape([fronts @ symbol for symbol in cells[1:]], (-1, fronts.shape[0], cells.shape[2]))
    return cells[0], shared


def squared_length(parts: tuple[Floats, ...]) -> Floats:
    """(chip,), of one layer's draws."""
    flat = [part.reshape(-1, part.shape[-1]) for part in parts]
    return np.sum([np.einsum("dn,dn->n", part, part) for part in flat], axis=0)
