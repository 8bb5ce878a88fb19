"""Turn the worst chip that a search found into a `Chip` of the plain model."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from dse.arrays import Floats, Ints
from dse.cell import Stage
from dse.network.evaluate import CellDraws, Chip, margins_na, node_currents
from dse.verify.flattening import Network


@dataclass(frozen=True, eq=False)
class Counterexample:
    """`dse.network.evaluate.evaluate(design, cell, [inputs_na], chip)` loses by `margin_na` ≤ 0."""

    chip: Chip
    inputs_na: Floats  # (input,)
    margin_na: float


@dataclass(frozen=True, eq=False)
class Witness:
    """A chip and its inputs in short: all residuals and mismatch of a node push it to the same side."""

    symbols: Floats  # (symbol,): z, then ε
    inputs_na: Floats  # (input,)
    sign: NDArray[np.int8]  # (node,)
    mismatch_sigma: float


def replay(network: Network, witness: Witness, label: int) -> Counterexample:
    chip, design = witness_chip(network, witness), network.design
    outputs_na = node_currents(design, network.cell, witness.inputs_na[None], chip)[-1]
    return Counterexample(
        chip, witness.inputs_na, float(margins_na(design, outputs_na, np.array([label]))[0])
    )


def witness_chip(network: Network, witness: Witness) -> Chip:
    cell = network.cell
    signs = [
        witness.sign[network.layer_nodes(layer)].astype(np.float64) for layer in range(len(network.wirings))
    ]
    weights = [CellDraws(sign[wiring.target]) for wiring, sign in zip(network.wirings, signs, strict=True)]
    biases = [CellDraws(sign) for sign in signs]
    z, shared = np.split(witness.symbols, [len(cell.parameters)])
    for layer, wiring in enumerate(network.wirings if witness.mismatch_sigma else ()):
        # The smallest draws of a node's own cells that move it by so many of its standard deviations.
        chip = Chip(z, shared, tuple(weights), tuple(biases))
        fronts_na = node_currents(network.design, cell, witness.inputs_na[None], chip)[layer][0]
        own, variance = _deviations(network.stages[layer], wiring.register, fronts_na[wiring.source])
        bias_own, bias_variance = np.zeros((2, wiring.outputs))
        if wiring.bias_register is not None and cell.bias is not None:
            reference_na = np.full(wiring.outputs, wiring.bias_reference_na)
            bias_own, bias_variance = _deviations(
                cell.stage("bias", wiring.size), wiring.bias_register, reference_na
            )
        own_variance = np.bincount(wiring.target, own**2, wiring.outputs) + bias_own**2
        deviation = np.sqrt(np.bincount(wiring.target, variance, wiring.outputs) + bias_variance)
        push = signs[layer] * witness.mismatch_sigma * deviation
        push = np.divide(push, own_variance, out=np.zeros_like(push), where=own_variance > 0)
        weights[layer] = replace(weights[layer], own_mismatch=own * push[wiring.target])
        biases[layer] = replace(biases[layer], own_mismatch=bias_own * push)
    return Chip(z, shared, tuple(weights), tuple(biases))


def _deviations(stage: Stage, register: Ints, currents_na: Floats) -> tuple[Floats, Floats]:
    """Each (cell,): its current per σ of its own mismatch, and its whole variance."""
    if stage.mismatch is None:
        return np.zeros(len(register)), np.zeros(len(register))
    basis = stage.basis(currents_na)
    own = np.einsum("cb,cb->c", basis, stage.mismatch.own[register])
    front = np.einsum("cb,cbf->cf", basis, stage.mismatch.front[register])
    return own, own**2 + (front**2).sum(axis=1)
