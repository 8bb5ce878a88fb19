"""Values at simulated currents, as tables over a stage's hinge basis."""

import numpy as np

from dse.arrays import Floats, Ints
from dse.cell.fit.curve import RELATIVE_FLOOR, rounded
from dse.cell.stage import Stage


def to_hinge_basis(stage: Stage, currents_na: Floats, values: Floats) -> Floats:
    """(part, current, ...) → (part, basis, ...): exact on the stage's own nodes, else by least squares.

    Knots below the lowest current get its value.
    """
    below = stage.knots_na[stage.knots_na < currents_na[0]]
    values = np.concatenate([values[:, :1].repeat(len(below), axis=1), values], axis=1)
    currents_na = np.r_[below, currents_na]
    weights = 1 / (np.abs(currents_na) + RELATIVE_FLOOR * currents_na.max())
    inverse = np.linalg.pinv(stage.basis(currents_na) * weights[:, None]) * weights
    return rounded(np.einsum("bn,rn...->rb...", inverse, values))


def above(stage: Stage, currents_na: Floats, values: Floats) -> Floats:
    """(register, current) → (register, basis): a curve nowhere below these values, which are from 0 up.

    Each node takes the largest of the values between its two neighbours.
    """
    nodes = np.r_[-np.inf, stage.nodes_na, np.inf]
    near = (currents_na > nodes[:-2, None]) & (currents_na < nodes[2:, None])
    table = rounded(stage.bound_from_nodes(np.where(near, values[:, None], 0.0).max(axis=2)))
    return rising(table, stage.directions)


def rising(table: Floats, directions: Ints) -> Floats:
    """A bound (register, basis) whose outermost slopes rounding has not left below zero."""
    for side in np.unique(directions):
        hinges = 1 + np.flatnonzero(directions == side)
        table[:, hinges[-1]] -= 2 * np.minimum(table[:, hinges].sum(axis=1), 0.0)
    return table
