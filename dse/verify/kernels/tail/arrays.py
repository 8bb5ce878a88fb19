"""The arrays of the tail bound. docs/mathematics.md has the symbols.

Nodes, cells and lines are those of the `Circuit`. The bias fronts follow its nodes, and the bias cells its
cells. A *channel* is one standard normal draw of each cell or of each front. δ is the current that the
draws add to a node, and x⁰ the node's current without them. Its *excess* is the part of δ that is
quadratic in the draws.
"""

from typing import NamedTuple

from dse.arrays import Floats, Ints
from dse.verify.kernels.arrays import Indices

LOW, HIGH = 0, 1
LOSS, VARIANCE, LAST_VARIANCE, WIDENED, MEAN_HARM, MOST_HARM, RATE = range(7)
SUM, SQUARES, LARGEST = range(3)
BINS = 24


class Tables(NamedTuple):
    """A design on a cell model, over one region."""

    layer_start: Ints  # (layer + 2,): as in the `Circuit`
    bias_start: Ints  # (layer + 1,): its first bias front
    cell_start: Indices  # (front + 1,)
    cell_line: Indices  # (cell,): its register's first line
    cell_target: Indices  # (cell,)
    knots_na: Floats  # (layer, knot)
    off_below_na: Floats  # (layer,): below this current, nothing that its cells deliver depends on it
    slope: Floats  # (line,): on the nominal chip
    swing: Floats  # (line,): no chip of the region has a slope further from that
    deviation: Floats  # (line, offset or slope, channel): the current for one σ of a draw
    shift: Floats  # (line, offset or slope): the mean of a cell's excess
    skewed: bool  # whether any cell has one
    is_own: Floats  # (channel,): 1 if each cell draws it, 0 if each front does
    range_na: Floats  # (low or high, node)
    inputs_vary: bool
    bin_edges: Floats  # (low or high, bin), in σ
    bin_mass: Floats  # (bin,)
    first_sigmas: float  # a first-layer node's window, in its σ
    deep_log_risk: float  # of a later node's leaving its window on a given side
    excess_log_risk: float  # of a node's excess leaving its window on a given side
    negligible_log_risk: float  # a rival's bound below this is not improved
    most_sigmas: float  # a lead that is further off is bounded as well as one at this distance


class Work(NamedTuple):
    """Room for one pattern."""

    # Of the pattern, by `windows`.
    quiet_na: Floats  # (low or high, node): the enclosure of x⁰
    window_na: Floats  # (low or high, node): how far δ may go below and above zero
    deviation: Floats  # (cell, channel): for the cells whose current is fixed
    shift_na: Floats  # (low or high, cell): how far the mean of its excess can be below and above zero
    excess_na: Floats  # (3, low or high, node): the SUM, SQUARES and LARGEST of those of its cells
    spill_na: Floats  # (low or high, node): the window of a first-layer node's excess
    shared_na: Floats  # (cell,): the largest σ of what its front's draws add to it
    variance: Floats  # (node,): the largest variance of what its own cells' draws add to it
    inverse_sigma: Floats  # (node,): for a first-layer node whose front can be on, else zero
    rough_cover: Floats  # (node,): the covariance of those nodes is at most this diagonal
    rough_sigma: Floats  # (node,): δ is sub-Gaussian with this σ, ...
    rough_error: Floats  # (node,): ... but for so many nA
    rough_inherited: Floats  # (node,): the part of that σ which comes from earlier layers

    one_node: Ints  # (1,): with the next, the sum whose tail gives a later node its window
    one_weight: Floats  # (1,)

    # Of one weighted sum of nodes, by `moments`.
    adjoint: Floats  # (node,): λ
    harm: Floats  # (low or high, node): the most that the sum loses for each nA of excess to that side
    added: Floats  # (node,): the most that the excess adds to a first-layer node's variance
    covariance: Floats  # (first-layer node, channel): summed over channels, that of δ with λ · δ
    focus_na: Floats  # (node,): the δ around which its front's curve is replaced by a line
    bend: Floats  # (node,): how far a first-layer node's curve is from its line, as a slope
    cover: Floats  # (node,): as `rough_cover`, but least for the nodes that bend most
    totals: Floats  # (7,): see `moments.pull_back`

    # Of that sum and each front, by `curves`.
    points: Floats  # (node, point): the ends of the currents that it can have, and the knots between
    segments: Ints  # (node,): none if the sum does not depend on its current
    slope: Floats  # (node, segment): of its curve
    swing: Floats  # (node, segment)
    lines: Ints  # (cell of one front,): the first lines of those with an adjoint
    pulls: Floats  # (cell of one front,): those adjoints
    edges_na: Floats  # (low or high, bin): bins of one node's δ
    loss_na: Floats  # (bin,): how far the curve can lie below its line in each
    steep_na: Floats  # (bin,): its part on steep segments, on the side where that is larger


class Leads(NamedTuple):
    """Patterns, each with leads Σ weight · x[node] on the last layer."""

    quiet_na: Floats  # (pattern, low or high, node)
    nodes: Ints  # (pattern, rival, summand)
    weights: Floats  # (pattern, rival, summand)
    aim_na: Floats  # (pattern, rival): the size of the lead without draws for which the bound is tuned


class Tails(NamedTuple):
    """Within the windows, the draws take m nA or more off a lead with a chance ≤ exp(rate · (need − m))."""

    rate: Floats  # (pattern, rival), per nA
    need_na: Floats  # (pattern, rival)
    sigma_na: Floats  # (pattern, rival): for a single layer, the σ that `need_na` has; else an estimate
    stray: Floats  # (pattern,): the chance that a front is the first to leave the model's range in its window
