"""What the polynomial leaves: symbols that a chip's cells share, and a remainder that each has alone.

Most of the residual is the effect of the parameters that are not dominant, and moves all cells of a chip
together. Its principal components become shared symbols, so that a verifier may let them cancel.
"""

from collections.abc import Sequence

import numpy as np

from dse.arrays import Floats
from dse.cell.fit.curve import RELATIVE_FLOOR, Curves

MARGIN = 1.1  # on the largest residual seen, for chips that were not simulated
LEFT_TO_REMAINDER = 0.05  # of the residual's RMS
LEAST_SYMBOL_SHARE = 0.1  # of the variance that is still left; flatter components are noise
ROUNDING = 1e-5  # covers the rounding of the stored coefficients


def unseen_factors(terms: Floats) -> Floats:
    """(chip,): how much larger a chip's error would be had it been left out of the fit.

    A fit bends towards the few chips near the box's corners, so their own errors understate a new chip's.
    """
    leverage = (np.linalg.qr(terms)[0] ** 2).sum(axis=1)
    return MARGIN / (1 - np.minimum(leverage, 0.5))


def shared_scores(stages: Sequence[Curves], errors: Sequence[Floats], factors: Floats, most: int) -> Floats:
    """(chip, symbol) within [−1, 1]: each chip's value of the residual's principal components."""
    chips = len(factors)
    gram = np.zeros((chips if chips <= 5000 else 0,) * 2)
    for curves, error in zip(stages, errors, strict=True):
        currents, index = np.unique(curves.points.i_in_na, return_inverse=True)
        columns, column = np.unique(curves.points.register * len(currents) + index, return_inverse=True)
        if not gram.size or chips * len(columns) > 2 * len(error):
            return np.zeros((chips, 0))  # chips that share no points cannot show what they have in common
        table = np.zeros((chips, len(columns)))
        table[curves.points.chip, column] = error * curves.importance
        # What all chips get wrong alike is the curve's shape between its nodes, not a symbol.
        table -= table.mean(axis=0)
        gram += table @ table.T / len(columns)
    variances, vectors = (part[..., ::-1] for part in np.linalg.eigh(gram))
    left = np.cumsum(variances[::-1])[::-1]
    useful = (left > max(LEFT_TO_REMAINDER**2 * left[0], 1e-16)) & (variances > LEAST_SYMBOL_SHARE * left)
    scores = vectors[:, : min(most, int(np.argmin(useful)))]
    return scores / (np.abs(scores) * factors[:, None]).max(axis=0)


def remainder_at_nodes(curves: Curves, errors: Floats, factors: Floats, nominal: Floats) -> Floats:
    """(register, node): a curve above every error. `nominal` is the fitted (register, node)."""
    register, segment, along = curves.points.register, curves.segment, curves.along
    size = np.abs(errors) * factors[curves.points.chip]
    bound = np.zeros_like(nominal)
    near = (along < 0.1) | (along > 0.9)
    np.maximum.at(bound, (register[near], segment[near] + (along[near] > 0.5)), size[near])
    # Points between nodes lift both ends, in proportion to the current, so that the leak's bound stays small.
    floor = RELATIVE_FLOOR / 10
    excess = size - bound[register, segment] * (1 - along) - bound[register, segment + 1] * along
    lift = np.zeros_like(nominal)
    for end in (segment, segment + 1):
        np.maximum.at(lift, (register, end), excess / curves.scale_na(curves.currents_na, floor))
    bound += lift * curves.scale_na(curves.nodes_na, floor) + _unsampled_bend(curves, nominal)
    bound += ROUNDING * (np.abs(nominal) + bound.max(axis=1, keepdims=True)) + 1e-9
    # The last hinge continues past the range, and must not turn the bound negative there.
    bound[:, -1] = np.maximum(bound[:, -1], 1.001 * bound[:, -2])
    if curves.nodes_na[0] < 0:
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
