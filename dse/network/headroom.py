"""Choose a unit current at which a design's signals stay inside the cell's valid range."""

from dataclasses import replace
from functools import lru_cache
from itertools import product

import numpy as np

from dse.arrays import Floats
from dse.cell.model import CODES_PER_UNIT, CellModel, Stage
from dse.errors import DseError, warn
from dse.network.design import Design
from dse.network.evaluate import Chip, ideal_node_currents, node_currents
from dse.network.layers import AveragePool
from dse.network.wiring import Wiring, wire

MAX_ROUNDS = 12
PATTERNS_PER_LAYER = 8
PATTERNS_AT_ONCE = 1024


def fit_unit_current(
    design: Design, cell: CellModel, features: Floats, headroom: float, sigma: float = 3.0
) -> Design:
    """`design` with its unit current lowered, if need be, until these patterns (pattern, feature) leave
    the share `headroom` of every range free, on the chips with the largest gains within `sigma` and at
    any covered temperature and supply."""
    features = _largest(design, cell, features)
    for _ in range(MAX_ROUNDS):
        used = _on_strongest_chips(design, cell, features, sigma).max()
        references = _references(design, cell)
        excess = max([used / (1 - headroom), *(current / high for current, _, high in references)])
        if excess <= 1:
            _warn_of_weak_references(design, references)
            return design
        if not np.isfinite(excess):
            break
        design = replace(design, unit_current_na=round_down(design.unit_current_na / excess))
    raise DseError(f"No unit current keeps the network's signals inside the range of the cell '{cell.name}'.")


def range_used(design: Design, cell: CellModel, features: Floats, sigma: float = 3.0) -> Floats:
    """(wiring,): the largest share of its range that a front of each layer takes, on those same chips."""
    return _on_strongest_chips(design, cell, _largest(design, cell, features), sigma)


def round_down(current_na: float) -> float:
    """To two significant digits, as a designer would set a reference."""
    exponent = int(np.floor(np.log10(current_na))) - 1
    return float(f"{int(current_na / 10.0**exponent)}e{exponent}")


def range_share(stage: Stage, currents_na: Floats) -> Floats:
    """The share of the stage's range that each current takes."""
    low, high = stage.range_na
    return np.maximum(currents_na / high, currents_na / low if low < 0 else 0.0)


def _on_strongest_chips(design: Design, cell: CellModel, features: Floats, sigma: float) -> Floats:
    wirings, inputs_na = wire(design), design.input_currents_na(features)
    sizes = {wiring.size for wiring in wirings}
    corners = {z for size in sizes for z in _strongest_corners(cell, size, min(sigma, cell.valid_sigma))}
    used = [_used(cell, wirings, node_currents(design, cell, inputs_na, Chip(np.array(z)))) for z in corners]
    return np.max(used, axis=(0, 2))


def _used(cell: CellModel, wirings: tuple[Wiring, ...], currents_na: list[Floats]) -> Floats:
    """(layer, pattern): the largest share of its range that a front takes. Outputs enter no front."""
    return np.array(
        [
            (range_share(cell.stage(wiring.stage, wiring.size), currents) * wiring.has_front).max(axis=1)
            for wiring, currents in zip(wirings, currents_na, strict=False)
        ]
    )


def _references(design: Design, cell: CellModel) -> list[tuple[float, float, float]]:
    """For each layer with bias cells: its reference current, and the ends of their range, in nA."""
    return [
        (
            layer.bias_step * CODES_PER_UNIT * design.unit_current_na,
            *cell.stage("bias", layer.cell_size).range_na,
        )
        for layer in design.layers
        if cell.bias is not None and not isinstance(layer, AveragePool)
    ]


def _warn_of_weak_references(design: Design, references: list[tuple[float, float, float]]) -> None:
    if weak := [(current, low) for current, low, _ in references if current < low]:
        current, low = min(weak)
        warn(
            f"At {design.unit_current_na:g} nA a unit, the bias cells get {current:g} nA, but their "
            f"model starts at {low:g} nA, so no pattern can be verified. Scale the inputs "
            "to about ±1, which allows a larger unit current."
        )


def _largest(design: Design, cell: CellModel, features: Floats) -> Floats:
    """The few rows with the largest ideal signals in each layer: only they can set the limit."""
    wirings = wire(design)
    blocks = np.array_split(design.input_currents_na(features), -(-len(features) // PATTERNS_AT_ONCE))
    used = np.hstack([_used(cell, wirings, ideal_node_currents(design, block)) for block in blocks])
    return features[np.unique(np.argsort(used, axis=1, kind="stable")[:, -PATTERNS_PER_LAYER:])]


@lru_cache(maxsize=16)
def _strongest_corners(cell: CellModel, size: str | None, sigma: float) -> list[tuple[float, ...]]:
    """z of the corners where the weights as a whole are largest, most positive and most negative."""
    corners = cell.radius(sigma) * np.array(list(product((-1.0, 1.0), repeat=len(cell.parameters))))
    stage = cell.stage("hidden", size)
    outputs = cell.table("hidden", corners, size=size) @ stage.basis(stage.range_na[1] / 4)
    total = outputs.sum(axis=1)
    return [
        tuple(corners[at]) for at in (np.abs(outputs).sum(axis=1).argmax(), total.argmax(), total.argmin())
    ]
