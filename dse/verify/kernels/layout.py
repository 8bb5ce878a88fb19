"""The arrays that the kernels work on.

Nodes are numbered through the network, inputs first. A *term* is a monomial of the chip's symbols θ = (z, ε).
A *group* is the cells on one front that hold the same register: they deliver the same current. A *line* is
one register's offset and slope on one segment between knots; a register's lines are consecutive.
A box has the axes z, then ε, then the inputs if they vary.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dse.arrays import Floats, Ints

Mask = NDArray[np.bool_]
OFFSET, SLOPE, SWING = 0, 1, 2
REMAINDER, VARIANCE, OWN_VARIANCE = 0, 1, 2  # what a node gathers besides its polynomial


class Circuit(NamedTuple):
    """A design on a cell model."""

    layer_start: Ints  # (layer + 2,): the first input, the first node of each layer, and the end
    group_start: Ints  # (node + 1,)
    group_line: Ints  # (group,): its register's first line
    cell_start: Ints  # (group + 1,)
    cell_target: Ints  # (cell,)
    knots_na: Floats  # (input or hidden stage, knot), rising, with 0 among them, ended by infinity
    terms: Floats  # (line, offset or slope, term)
    remainder: Floats  # (line, offset or slope)
    mismatch: Floats  # (line, offset or slope, own and front symbols); no symbols where it is left out
    bias_terms: Floats  # (node, term)
    bias_spread: Floats  # (node, 3)
    exponents: Ints  # (term, symbol)
    term_parent: Ints  # (term,): a term is an earlier one times a symbol
    term_symbol: Ints  # (term,)
    term_is_even: Mask  # (term,)
    shift: Ints  # (entry, 4): term a, term b, a − b, and the binomial coefficient of b in a


class Setting(NamedTuple):
    """What depends on the region that is verified, and on how deep the network is followed."""

    layers: int
    inputs_vary: bool
    mismatch_sigma: float
    rounding: float  # of a node's magnitude
    magnitude: Floats  # (node, offset or slope): the sums of its cells' absolute terms, over the region
    steepest: Floats  # (line,): no slope of its register is larger
    axis_column: Ints  # (axis,): the generator that is linear in it
    slopes: Floats  # (term, place): those of the lines on fronts whose current varies
    line_place: Ints  # (line,): its place among them
    node_column: Ints  # (node,): the generator for the error at its front, or −1
    layer_columns: Ints  # (layer,): the generators that its nodes can depend on


class Workspace(NamedTuple):
    """The state of one box and pattern."""

    centre_terms: Floats  # (term,): their values at the box's centre
    width_terms: Floats  # (term,): the same of the half-widths
    shift_weight: Floats  # (entry,)
    local_slopes: Floats  # (term, place): `Setting.slopes` in the box's own coordinates ξ in [−1, 1]
    line: Floats  # (line, 3): offset and slope at the centre, and the slope's swing
    line_swing: Floats  # (line, term): the slope less that at the centre, in ξ
    line_known: Mask  # (line,)
    polynomial: Floats  # (node, term), in θ
    local: Floats  # (node, term), in ξ
    generators: Floats  # (node, column); column 0 is the centre
    error: Floats  # (node,): what the generators leave
    own_error: Floats  # (node,): its part that arises at the node itself
    variance: Floats  # (node,)
    centre: Floats  # (node,)
    radius: Floats  # (node,)
    points: Floats  # (node, point): the ends of its range, and the knots between
    point_count: Ints  # (node,)
    value: Floats  # (group, point): a cell's output on the box's central chip
    remainder: Floats  # (group, point)
    doubt: Floats  # (point,): a bound of the cross term
    cross: Floats  # (point, term): the cross term of a front's cells together
    cross_fit: Floats  # (offset or slope, term)
    bilinear: Floats  # (symbol, symbol): the objective's cross terms
    blame: Floats  # (term,): an estimate of what each costs the bound
    row: Floats  # (column,)
    curve: Floats  # (point,)
    adjoint: Floats  # (node,)
    guess: Floats  # (node,): the currents of the presumed worst chip
    form: Floats  # (column,)
    chip_terms: Floats  # (term,)
    chip_spread: Floats  # (node, 3)
    corner: Floats  # (axis,)
    sign: Floats  # (node,)


class Batch(NamedTuple):
    """Boxes, each with a pattern and objectives Σ weight · x[node] + offset."""

    inputs_na: Floats  # (pattern, input)
    first_terms: Floats  # (pattern, first-layer node, term): what fixed inputs deliver
    first_spread: Floats  # (pattern, first-layer node, 3)
    pattern: Ints  # (box,)
    low: Floats  # (box, axis)
    high: Floats  # (box, axis)
    nodes: Ints  # (box, objective, summand)
    weights: Floats  # (box, objective, summand)
    offset_na: Floats  # (box, objective)
    wanted: Mask  # (box, objective)
    goal_na: Floats  # (box,): a bound that reaches it is not improved
    search: bool  # whether to look for bad chips


class Bounds(NamedTuple):
    """Over its box, an objective is at least constant + linear · ξ, and so at least `lower_na`."""

    lower_na: Floats  # (box, objective)
    constant_na: Floats  # (box, objective)
    linear_na: Floats  # (box, objective, axis)
    slack_na: Floats  # (box, objective, axis): an estimate of what the axis's width costs the bound
    node_low_na: Floats  # (box, node)
    node_high_na: Floats  # (box, node)
    found_na: Floats  # (box,): the least objective of a concrete chip, which the next two describe
    corner: Floats  # (box, axis)
    sign: NDArray[np.int8]  # (box, node): the side to which its remainders and its mismatch push it
