"""What the polynomial leaves: symbols that a chip's cells share, and a remainder that each has alone.

Most of the residual is the effect of the parameters that are not dominant, and moves all cells of a chip
together. Its principal components become shared symbols, so that a verifier may let them cancel.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import orth

from dse.arrays import Floats, Ints
from dse.cell.fit.curve import RELATIVE_FLOOR, Curves

MARGIN = 1.1  # on the largest residual seen, for chips that were not simulated
BEND_MARGIN = 1.25  # on a bend between nodes, whose peak need not be at a simulated current
MOST_CHIPS = 5000  # principal components take a matrix of chips by chips
LEFT_TO_REMAINDER = 0.05  # of the residual's RMS
LEAST_SYMBOL_SHARE = 0.1  # of the variance that is still left; flatter components are noise
ROUNDING = 1e-5  # covers the rounding of the stored coefficients


def unseen_factors(terms: Floats) -> Floats:
    """(chip,): how much larger a chip's error would be had it been left out of the fit.

    A fit bends towards the few chips near the box's corners, so their own errors understate a new chip's.
    """
    leverage = (np.linalg.qr(terms)[0] ** 2).sum(axis=1)
    return MARGIN / (1 - np.minimum(leverage, 0.5))


def _by_chip(curves: Curves, values: Floats, chips: int) -> tuple[Floats, Ints] | None:
    """Values (point,) as a table (chip, column), and each point's column; None if chips share no points."""
    currents, index = np.unique(curves.points.i_in_na, return_inverse=True)
    columns, column = np.unique(curves.points.register * len(currents) + index, return_inverse=True)
    if chips > MOST_CHIPS or chips * len(columns) > 2 * len(values):
        return None
    table = np.zeros((chips, len(columns)))
    table[curves.points.chip, column] = values
    return table, column


def _following(table: Floats, terms: Floats) -> Floats:
    """The part of errors (chip, column) that follows the dominant parameters.

    The polynomials have taken all of that at the nodes. What is left is the curve's bend between them.
    """
    basis = orth(terms)
    return basis @ (basis.T @ table)


def shared_scores(
    stages: Sequence[Curves], errors: Sequence[Floats], terms: Floats, most: int, loads: Floats | None = None
) -> Floats:
    """(chip, symbol) within [−1, 1]: each chip's value of the residual's principal components.

    No symbol follows the `loads` (chip, indicator), in which the cells of one chip differ.
    """
    apart = terms if loads is None else np.hstack([terms, loads])
    gram = np.zeros((1, 1))
    for curves, error in zip(stages, errors, strict=True):
        if (found := _by_chip(curves, error * curves.importance, len(terms))) is None:
            return np.zeros((len(terms), 0))
        table = found[0] - _following(found[0], apart)
        gram = gram + table @ table.T / table.shape[1]
    variances, vectors = (part[..., ::-1] for part in np.linalg.eigh(gram))
    left = np.cumsum(variances[::-1])[::-1]
    useful = (left > max(LEFT_TO_REMAINDER**2 * left[0], 1e-16)) & (variances > LEAST_SYMBOL_SHARE * left)
    scores = vectors[:, : min(most, int(np.argmin(useful)))]
    sizes = np.abs(scores) * unseen_factors(terms)[:, None]
    # A symbol may come from a few chips on one corner, whose largest is then short of 3 σ of such chips.
    three_sigma = np.sqrt(3 * (sizes**4).sum(axis=0) / (sizes**2).sum(axis=0))
    return scores / np.maximum(sizes.max(axis=0), three_sigma)


def remainder_at_nodes(curves: Curves, errors: Floats, terms: Floats, nominal: Floats) -> Floats:
    """(register, node): a curve above every error. `nominal` is the fitted (register, node)."""
    register, segment, along = curves.points.register, curves.segment, curves.along
    bend = np.zeros_like(errors)
    if (found := _by_chip(curves, errors, len(terms))) is not None:
        bend = _following(found[0], terms)[curves.points.chip, found[1]]
    size = BEND_MARGIN * np.abs(bend) + unseen_factors(terms)[curves.points.chip] * np.abs(errors - bend)
    bound = np.zeros_like(nominal)
    near = (along < 0.1) | (along > 0.9)
    np.maximum.at(bound, (register[near], segment[near] + (along[near] > 0.5)), size[near])
    # Points between nodes lift both ends, the larger current more, but never a node of rest. Its
    # neighbours rise more, to stay above a bend that starts there with a slope.
    rests = np.isin(curves.nodes_na, curves.rests_na)
    share = np.where(rests, 0.0, curves.scale_na(curves.nodes_na, 5 * RELATIVE_FLOOR))
    size /= np.select([near, rests[segment], rests[segment + 1]], [1.0, 1 - along, along], 1.0)
    excess = size - bound[register, segment] * (1 - along) - bound[register, segment + 1] * along
    reach = share[segment] * (1 - along) + share[segment + 1] * along
    lift = np.zeros_like(nominal)
    for end in (segment, segment + 1):
        np.maximum.at(lift, (register, end), excess / np.where(reach > 0, reach, np.inf))
    bound += lift * share + _unsampled_bend(curves, nominal)
    bound += ROUNDING * (np.abs(nominal) + bound.max(axis=1, keepdims=True)) + 1e-9
    # The last hinge continues past the range, and must not turn the bound negative there.
    bound[:, -1] = np.maximum(bound[:, -1], 1.001 * bound[:, -2])
    if curves.stage != "hidden" and curves.nodes_na[0] < 0:
        bound[:, 0] = np.maximum(bound[:, 0], 1.001 * bound[:, 1])
    return bound


def _unsampled_bend(curves: Curves, nominal: Floats) -> Floats:
    """(register, node): f''·h²/8 on segments with no point inside, where no error shows their bend."""
    widths = np.diff(curves.nodes_na)
    bends = np.abs(np.diff(np.diff(nominal) / widths)) * 2 / (widths[:-1] + widths[1:])
    bends = np.pad(bends * (curves.nodes_na[1:-1] != 0), [(0, 0), (1, 1)])
    inside = (curves.along > 0.1) & (curves.along < 0.9)
    empty = np.bincount(curves.segment[inside], minlength=len(widths)) == 0
    gaps = np.pad(np.maximum(bends[:, :-1], bends[:, 1:]) * widths**2 / 8 * empty, [(0, 0), (1, 1)])
    return MARGIN * np.maximum(gaps[:, :-1], gaps[:, 1:])
