"""Turn the worst chip that a search found into a `Chip` of the plain model."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dse.arrays import Floats
from dse.cell import Stage
from dse.network.evaluate import CellDraws, Chip, evaluate, margins_na
from dse.verify.box.flattening import Network, bias_stage
from dse.verify.mismatch.search import worst_draws


@dataclass(frozen=True, eq=False)
class Counterexample:
    """`dse.network.evaluate.evaluate(design, cell, [inputs_na], chip)` loses by `margin_na` ≤ 0."""

    chip: Chip
    inputs_na: Floats  # (input,)
    margin_na: float
    conditions: dict[str, float | None]  # `temperature_c` and `supply_v`; None where the model does not say

    @property
    def mismatch_length(self) -> float:
        """The Euclidean length of all the chip's mismatch draws, in σ."""
        parts = [(d.own_mismatch, d.front_mismatch) for d in self.chip.weights + self.chip.biases]
        return float(np.sqrt(sum(np.sum(part**2) for pair in parts for part in pair if part is not None)))


@dataclass(frozen=True, eq=False)
class Witness:
    """A chip and its inputs in short: all residuals of a node push it to the same side.

    Its mismatch is what `worst_draws` finds against the `rival`, within a length of `mismatch_sigma`.
    """

    symbols: Floats  # (symbol,): z, then ε
    inputs_na: Floats  # (input,)
    sign: NDArray[np.int8]  # (node,)
    label: int
    mismatch_sigma: float
    rival: int  # counted without the label


def replay(network: Network, witness: Witness) -> Counterexample:
    chip, design = witness_chip(network, witness), network.design
    outputs_na = evaluate(design, network.cell, witness.inputs_na[None], chip)
    nominal_na = evaluate(design, network.cell, witness.inputs_na[None]) if network.periphery else None
    margin_na = float(margins_na(design, outputs_na, np.array([witness.label]), network.cell, nominal_na)[0])
    return Counterexample(chip, witness.inputs_na, margin_na, network.cell.conditions(chip.z))


def witness_chip(network: Network, witness: Witness) -> Chip:
    draws = None
    if network.bias_mismatch.shape[1]:  # even draws of zero tell the plain model to count mismatch
        rows = witness.inputs_na[None], witness.symbols[None], witness.sign[None]
        label, rival = np.array([witness.label]), np.array([witness.rival])
        _, draws = worst_draws(network, *rows, label, rival, witness.mismatch_sigma)
    weights, biases = [], []
    for layer, wiring in enumerate(network.wirings):
        sign = witness.sign[network.layer_nodes(layer)].astype(np.float64)
        drawn = draws[layer] if draws else ()
        weights.append(_cell_draws(network.stages[layer], sign[wiring.target], drawn[:2]))
        biases.append(_cell_draws(bias_stage(network.cell, wiring), sign, drawn[2:]))
    shared = np.zeros(network.cell.shared_symbols)
    z, shared[network.shared] = np.split(witness.symbols, [len(network.cell.parameters)])
    return Chip(z, shared, tuple(weights), tuple(biases))


def _cell_draws(stage: Stage | None, remainder: Floats, drawn: tuple[Floats, ...]) -> CellDraws:
    if not drawn or stage is None or stage.mismatch is None:
        return CellDraws(remainder)
    own, front = drawn
    return CellDraws(remainder, own[:, 0], front[: stage.mismatch.front.shape[2], :, 0].T)
