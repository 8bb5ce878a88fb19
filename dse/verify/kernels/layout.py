"""The arrays that the kernels work on.

Nodes are numbered through the network, inputs first. A *term* is a monomial of the chip's symbols θ = (z, ε).
Cells are sorted by front. A *line* is one
register's offset and slope on one segment between knots; a register's lines are consecutive.
A *plane* holds one segment's lines side by side, so that they are worked on together: those of the hidden
stage come first, and each register in use has a *place* in them.
A box has the axes z, then ε, then the inputs if they vary. A last axis of terms, columns or places is padded
with zeros, as `rows` needs.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dse.arrays import Floats, Ints

Mask = NDArray[np.bool_]
Indices = NDArray[np.uint32]  # unsigned, so that numba does not test each for counting from the end
OFFSET, SLOPE, SWING = 0, 1, 2
WEIGHT, CONSTANT, ERROR = 0, 1, 2
SIGNED, SIZE = 0, 1
REMAINDER, VARIANCE, OWN_VARIANCE = 0, 1, 2  # what a node gathers besides its polynomial


class Circuit(NamedTuple):
    """A design on a cell model."""

    layer_start: Ints  # (layer + 2,): the first input, the first node of each layer, and the end
    cell_start: Indices  # (node + 1,): the first cell on its front
    cell_line: Indices  # (cell,): its register's first line
    cell_target: Indices  # (cell,)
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
    range_na: Floats  # (low or high, node): where the model of its front is valid
    axis_column: Ints  # (axis,): the generator that is linear in it
    planes: Floats  # (plane, offset or slope, term, place), for the stages whose currents vary
    slopes: Floats  # (plane, term, place): the same slopes, of which the cross terms are made
    remainders: Floats  # (plane, offset or slope, place)
    steepest: Floats  # (input or hidden stage, place): no slope of the register is larger
    flat: Mask  # (plane,): whether nothing on it depends on the current
    cell_place: Indices  # (cell,)
    is_symbol: Floats  # (column,), as far as the last symbol: 1 for a symbol, else 0
    is_own: Floats  # (column,): 1 for a front's own generator, else 0
    node_column: Ints  # (node,): the generator for the error at its front, or −1
    layer_columns: Ints  # (layer,): the generators that its nodes can depend on


class Workspace(NamedTuple):
    """The state of one box and pattern."""

    centre_terms: Floats  # (term,): their values at the box's centre
    width_terms: Floats  # (term,): the same of the half-widths
    shifted: (
        Floats  # (term, term): each in the box's own coordinates ξ in [−1, 1], less its value at the centre
    )
    local_slopes: Floats  # (term, place): one plane's slopes in ξ
    line: Floats  # (plane, 3, place): offset and slope at the centre, and the slope's swing
    line_swing: Floats  # (plane, place, term): the slope less that at the centre, in ξ
    plane_known: Mask  # (plane,)
    polynomial: Floats  # (node, term), in θ
    local: Floats  # (node, term), in ξ
    generators: Floats  # (node, column); column 0, for the centre, stays zero
    error: Floats  # (node,): what the generators leave
    own_error: Floats  # (node,): its part that arises at the node itself
    variance: Floats  # (node,)
    centre: Floats  # (node,)
    radius: Floats  # (node,)
    points: Floats  # (node, point): the ends of its range, and the knots between; none if it is flat there
    point_count: Ints  # (node,)
    rule: Floats  # (weight, constant or error, place): what a cell on the present front delivers
    pull: Floats  # (signed or size, place): the adjoints of the present front's cells, summed
    cross: Floats  # (point, term): the cross term of a front's cells together
    cross_fit: Floats  # (offset or slope, term)
    bilinear: Floats  # (symbol, term): the objective's cross terms
    blame: Floats  # (term,): an estimate of what each costs the bound
    row: Floats  # (column,)
    curve: Floats  # (point,)
    adjoint: Floats  # (node,)
    guess: Floats  # (node,): the currents of the presumed worst chip
    form: Floats  # (column,)
    chip_terms: Floats  # (term,)
    chip_line: Floats  # (plane, offset or slope, place)
    chip_known: Mask  # (plane,)
    chip_pull: Floats  # (plane, offset or slope, place): the objective's derivative by `chip_line`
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
    valid_only: bool  # whether such a chip counts only if its hidden fronts stay in their range


class Bounds(NamedTuple):
    """Over its box, an objective is at least constant + linear · ξ, and so at least `lower_na`."""

    lower_na: Floats  # (box, objective)
    constant_na: Floats  # (box, objective)
    linear_na: Floats  # (box, objective, axis)
    slack_na: Floats  # (box, objective, axis): an estimate of what the axis's width costs the bound
    deferred: Mask  # (box, objective): left at its forward bound, as the box must be halved anyway
    node_low_na: Floats  # (box, node)
    node_high_na: Floats  # (box, node)
    strayed: Mask  # (box,): whether a chip was passed over for leaving the range
    found_na: Floats  # (box,): the least objective of a concrete chip, which the next two describe
    corner: Floats  # (box, axis)
    sign: NDArray[np.int8]  # (box, node): the side to which its remainders and its mismatch push it
