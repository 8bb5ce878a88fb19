"""Choose a unit current at which a design's signals stay inside the cell's valid range."""

from dataclasses import replace
from itertools import product

import numpy as np

from dse.arrays import Floats
from dse.cell.model import CellModel
from dse.errors import DseError, warn
from dse.network.design import Design
from dse.network.evaluate import Chip, ideal_node_currents, node_currents
from dse.network.wiring import wire

MAX_ROUNDS = 12
PATTERNS_PER_LAYER = 8
PATTERNS_AT_ONCE = 1024


def fit_unit_current(
    design: Design, cell: CellModel, features: Floats, headroom: float, sigma: float = 3.0
) -> Design:
    """`design` with its unit current lowered, if need be, until these patterns (pattern, feature) leave
    the share `headroom` of every range free, on the chips with the largest gains within `sigma`."""
    features = features[_largest(design, cell, features)]
    chips = _strongest_chips(cell, min(sigma, cell.valid_sigma))
    for _ in range(MAX_ROUNDS):
        inputs_na = design.input_currents_na(features)
        used = max(_used(cell, node_currents(design, cell, inputs_na, chip)).max() for chip in chips)
        excess = max(used / (1 - headroom), _bias_used(design, cell))
        if excess <= 1:
            _warn_of_weak_references(design, cell)
            return design
        if not np.isfinite(excess):
            break
        design = replace(design, unit_current_na=round_down(design.unit_current_na / excess))
    raise DseError(f"No unit current keeps the network's signals inside the range of the cell '{cell.name}'.")


def round_down(current_na: float) -> float:
    """To two significant digits, as a designer would set a reference."""
    exponent = int(np.floor(np.log10(current_na))) - 1
    return float(f"{int(current_na / 10.0**exponent)}e{exponent}")


def input_share(cell: CellModel, inputs_na: Floats) -> Floats:
    """The share of the input stage's range that each current takes."""
    low, high = cell.input.range_na
    return np.maximum(inputs_na / high, inputs_na / low if low < 0 else 0.0)


def _used(cell: CellModel, currents_na: list[Floats]) -> Floats:
    """(layer, pattern): the largest share of its range that a front takes. Outputs enter no front."""
    hidden = [nodes.max(axis=1) / cell.hidden.range_na[1] for nodes in currents_na[1:-1]]
    return np.array([input_share(cell, currents_na[0]).max(axis=1), *hidden])


def _bias_used(design: Design, cell: CellModel) -> float:
    if cell.bias is None:
        return 0.0
    return max(wiring.bias_reference_na for wiring in wire(design)) / cell.bias.range_na[1]


def _warn_of_weak_references(design: Design, cell: CellModel) -> None:
    references = [wiring.bias_reference_na for wiring in wire(design) if wiring.bias_register is not None]
    if cell.bias is not None and references and min(references) < cell.bias.range_na[0]:
        warn(
            f"At {design.unit_current_na:g} nA a unit, the bias cells get {min(references):g} nA, but their "
            f"model starts at {cell.bias.range_na[0]:g} nA, so no pattern can be verified. Scale the inputs "
            "to about ±1, which allows a larger unit current."
        )


def _largest(design: Design, cell: CellModel, features: Floats) -> np.ndarray:
    """The few rows with the largest ideal signals in each layer: only they can set the limit."""
    blocks = np.array_split(design.input_currents_na(features), -(-len(features) // PATTERNS_AT_ONCE))
    used = np.hstack([_used(cell, ideal_node_currents(design, block)) for block in blocks])
    return np.unique(np.argsort(used, axis=1, kind="stable")[:, -PATTERNS_PER_LAYER:])


def _strongest_chips(cell: CellModel, sigma: float) -> list[Chip]:
    """The corners where the weights as a whole are largest, most positive and most negative."""
    corners = sigma * np.array(list(product((-1.0, 1.0), repeat=len(cell.parameters))))
    outputs = cell.table("hidden", corners) @ cell.hidden.basis(cell.hidden.range_na[1] / 4)
    total = outputs.sum(axis=1)
    chosen = {np.abs(outputs).sum(axis=1).argmax(), total.argmax(), total.argmin()}
    return [Chip(corners[index]) for index in chosen]
