"""The arrays that the kernels work on.

Nodes are numbered through the network, inputs first. A *term* is a monomial of the chip's symbols θ = (z, ε).
Cells are sorted by front. A *line* is the offset and slope of one of a layer's `Loaded` rows on one segment
between its knots; a row's lines are consecutive. A *plane* holds one segment's lines side by side, so that
they are worked on together. Each layer has its own, with a *place* for each of its rows.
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
    knots_na: Floats  # (layer, knot), rising, with 0 among them, ended by infinity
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
    layer_plane: Ints  # (layer,): the plane of its stage's first segment
    planes: Floats  # (plane, offset or slope, term, place), for the stages whose currents vary
    slopes: Floats  # (plane, term, place): the same slopes, of which the cross terms are made
    remainders: Floats  # (plane, offset or slope, place)
    steepest: Floats  # (layer, place): no slope of the register is larger
    flat: Mask  # (plane,): whether nothing on it depends on the current
    cell_place: Indices  # (cell,)
    is_symbol: Floats  # (column,), as far as the last symbol: 1 for a symbol, else 0
    is_own: Floats  # (column,): 1 for a front's own generator, else 0
    node_column: Ints  # (node,): the generator for the error at its front, or −1
    layer_columns: Ints  # (layer,): the generators that its nodes can depend on


class Workspace(NamedTuple):
    """Room for one box and pattern, since kernels cannot allocate. docs/mathematics.md has the symbols."""

    # Of the box, by `terms`. Its own coordinates ξ are in [−1, 1]: θ = θ₀ + half-width · ξ.
    centre_terms: Floats  # (term,): their values at θ₀
    width_terms: Floats  # (term,): their values at the half-widths
    shifted: Floats  # (term, term): each as a polynomial in ξ, less its value at θ₀
    local_slopes: Floats  # (term, place): the slopes of the plane that is being learnt, in ξ
    line: Floats  # (plane, 3, place): offset and slope at θ₀, and a bound of the slope's swing
    line_swing: Floats  # (plane, place, term): the slope less that at θ₀, in ξ
    plane_known: Mask  # (plane,): whether the two above are filled

    # The enclosure, by `forward`: a node's current is centre + generators · [−1, 1] ± error.
    polynomial: Floats  # (node, term): what its cells deliver at their fronts' centres, in θ
    local: Floats  # (node, term): the same in ξ; the constant counts only cells whose current is fixed
    generators: Floats  # (node, column); column 0, for the centre, stays zero
    centre: Floats  # (node,)
    error: Floats  # (node,): what the generators leave
    own_error: Floats  # (node,): its part that arises at the node itself
    variance: Floats  # (node,): a bound of the variance of its cells' mismatch
    radius: Floats  # (node,): generators and error together
    points: Floats  # (node, point): the ends of its range, and the knots between
    point_count: Ints  # (node,): none if its front is flat there
    rule: Floats  # (weight, constant or error, place): what a cell on the present front delivers

    # The bound of the present objective, by `backward`.
    form: Floats  # (column,): the objective's generators, with its constant in column 0
    linear: Floats  # (axis,): the form's slopes along the box's axes
    worst_side: Floats  # (column,): the value of each generator at which the form is least
    worst_na: Floats  # (node,): the enclosure's currents there
    adjoint: Floats  # (node,): λ
    pull: Floats  # (signed or size, place): λ, summed over the present front's cells
    curve: Floats  # (point,): g of the present front
    swing: Floats  # (segment, term): the swing of g's slope, in ξ
    cross: Floats  # (point, term): its integral from the centre, less what is accounted for elsewhere
    cross_fit: Floats  # (offset or slope, term): the straight line in x that is taken out of that
    bilinear: Floats  # (symbol, term): the products of two symbols, over all fronts
    blame: Floats  # (term,): an estimate of what each costs the bound

    # One concrete chip, by `concrete` and `search`.
    chip_corner: Floats  # (axis,)
    chip_sign: Floats  # (node,): the side to which its remainders and its mismatch push it
    chip_terms: Floats  # (term,): their values on it
    chip_line: Floats  # (plane, offset or slope, place)
    chip_known: Mask  # (plane,): whether that is filled
    chip_spread: Floats  # (node, 3)
    chip_na: Floats  # (node,): its currents
    chip_adjoint: Floats  # (node,): the objective's derivative by them
    chip_pull: Floats  # (plane, offset or slope, place): its derivative by `chip_line`
    chip_form: Floats  # (term,): the objective to first order around the chip, in θ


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
