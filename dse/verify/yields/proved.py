"""Proved yield: cut the process space into boxes, count each one's sure wins and losses, add up their mass.

A pattern is won in a box if its label wins on all of its chips, with every residual and at every condition,
and lost if one rival is ahead on all of them. So the bounds hold however those are distributed. Each box
hands its open patterns to its halves. The heaviest boxes that could still be decided are halved first.
"""

import time
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from dse.arrays import Floats, Ints, check_number
from dse.cell import CellModel
from dse.network import Design, Patterns
from dse.progress import Progress
from dse.verify.box.flattening import flatten, within_range
from dse.verify.box.relaxation import Objectives, Relaxation, margin_objectives, prepare_inputs
from dse.verify.box.split import HOPE
from dse.verify.kernels.arrays import Bounds, Mask
from dse.verify.region import Region, check_count, checked_patterns
from dse.verify.result import covered_conditions
from dse.verify.warm import compile_bounds
from dse.verify.yields.result import Yield, at_least, check_target, needed_wins

BUDGET = 200_000
TOLERANCE = 0.001
CURVE_TOLERANCE = 0.02  # on average, over the targets at which the yield is still open
CURVE_SHARE = 0.25  # of the budget
CURVE_BOXES = 20
WIDEST_SIGMA = 6.0  # the chips beyond it are a few in a billion
MASS_MARGIN = 1e-9  # covers the rounding of the masses and of their sum


@dataclass(frozen=True, eq=False)
class _Boxes:
    """The hopes are estimates. They only guide the splitting: a pattern without any is left undecided."""

    low: Floats  # (box, process parameter)
    high: Floats
    open_: NDArray[np.uint8]  # (box, pattern / 8): a bit for each pattern that has hope
    won: Ints  # (box,)
    lost: Ints
    may_win: Ints  # open patterns that smaller boxes might win
    may_lose: Ints
    axis: Ints  # the parameter to halve next
    strays: Mask  # whether a pattern may leave the model's range

    @property
    def mass(self) -> Floats:
        return np.prod(ndtr(self.high) - ndtr(self.low), axis=1)

    def take(self, rows: Ints | Mask) -> "_Boxes":
        return _Boxes(*(getattr(self, field.name)[rows] for field in fields(self)))

    def joined(self, other: "_Boxes") -> "_Boxes":
        return _Boxes(
            *(np.concatenate([getattr(self, f.name), getattr(other, f.name)]) for f in fields(self))
        )


@np.errstate(over="ignore", invalid="ignore")
def certify_yield(
    design: Design,
    cell: CellModel,
    patterns: Patterns,
    target: float,
    *,
    budget: int = BUDGET,
    tolerance: float = TOLERANCE,
    progress: Progress | None = None,
) -> Yield:
    """Bounds on the yield under process variation, without mismatch. They hold at each covered condition.

    Args:
        design: The network.
        cell: Its cell model.
        patterns: Inputs in nA, and their labels.
        target: The accuracy to reach, above 0 and at most 1.
        budget: The most pairs of a box and a pattern to bound.
        tolerance: Splitting stops when the boxes that might still be decided hold less of the chips.
        progress: Called with the pairs that are done, and the budget.
    """
    check_target(target)
    check_count(budget, "The budget")
    check_number(tolerance, "The tolerance", above=0.0)
    patterns = checked_patterns(design, patterns)
    compile_bounds()
    started = time.perf_counter()
    count, needed = len(patterns), needed_wins(target, len(patterns))
    counter = _Counter(design, cell, patterns)
    boxes = counter.whole()

    for for_curve in (False, True):
        limit = (1 - CURVE_SHARE) * budget
        if for_curve:  # an easy target is not kept waiting long for the curve
            limit = min(budget, 1.5 * counter.effort + CURVE_BOXES * count)
        while True:
            if for_curve:
                hopes = boxes.may_win + boxes.may_lose
                worth = boxes.mass * hopes / max(1, count - boxes.lost.min() - boxes.won.min())
            else:
                undecided = (boxes.won < needed) & (count - boxes.lost >= needed)
                hope = (boxes.won + boxes.may_win >= needed) | (count - boxes.lost - boxes.may_lose < needed)
                worth = boxes.mass * (undecided & hope)
            if worth.sum() <= (CURVE_TOLERANCE if for_curve else tolerance):
                break
            cost = 2 * np.bitwise_count(boxes.open_).sum(axis=1, dtype=np.int64)
            chosen = _best_value(worth, cost, limit - counter.effort)
            if not chosen.any():
                break
            boxes = boxes.take(~chosen).joined(counter.halves(boxes.take(chosen)))
            if progress:
                progress(counter.effort, budget)

    if progress:
        progress(counter.effort, counter.effort)
    lower = at_least(boxes.won, boxes.mass, count) - MASS_MARGIN
    upper = 1 - boxes.mass.sum() + at_least(count - boxes.lost, boxes.mass, count) + MASS_MARGIN
    lower[0] = 1.0
    return Yield(
        target=float(target),
        curve_lower=np.clip(lower, 0, 1),
        curve_upper=np.clip(upper, 0, 1),
        curve_estimate=None,
        mismatch=False,
        outside_model=float(max(0.0, 1 - boxes.mass.sum())),
        out_of_range=float(boxes.mass[boxes.strays].sum()),
        effort=counter.effort,
        conditions=covered_conditions(cell),
        uncovered=counter.relaxation.network.uncovered,
        seconds=time.perf_counter() - started,
    )


def _best_value(worth: Floats, cost: Ints, allowance: float) -> Mask:
    """The boxes that hold the best third of the worth, as far as the allowance goes."""
    order = np.argsort(-worth / np.maximum(cost, 1), kind="stable")
    before = np.cumsum(worth[order]) - worth[order]
    chosen = np.zeros(len(worth), bool)
    chosen[order] = (before < worth.sum() / 3) & (np.cumsum(cost[order]) <= allowance)
    return chosen


class _Counter:
    """Counts the wins and losses in boxes."""

    def __init__(self, design: Design, cell: CellModel, patterns: Patterns) -> None:
        network = flatten(design, cell)
        self.relaxation = Relaxation(network, Region.at(cell, min(float(cell.valid_sigma), WIDEST_SIGMA)))
        self.inputs = prepare_inputs(network, patterns.inputs_na)
        leads = margin_objectives(network, patterns.labels, patterns.inputs_na)
        self.objectives = Objectives(
            leads.pattern,
            np.concatenate([leads.nodes, leads.nodes], axis=1),
            np.concatenate([leads.weights, -leads.weights], axis=1),
            np.concatenate([leads.offset_na, -leads.offset_na], axis=1),
        )
        self.inputs_valid = within_range(network, patterns.inputs_na, patterns.inputs_na)
        self.effort = 0

    def whole(self) -> _Boxes:
        high = np.full((1, len(self.relaxation.network.cell.process)), self.relaxation.region.sigma)
        everything = np.packbits(np.ones((1, len(self.inputs)), bool), axis=1)
        return self._counted(-high, high, everything, np.zeros(1, np.int64), np.zeros(1, np.int64))

    def halves(self, boxes: _Boxes) -> _Boxes:
        rows = np.arange(len(boxes.won))
        low, high = boxes.low[rows, boxes.axis], boxes.high[rows, boxes.axis]
        # Halfway between equal widths, which suits the bounds, and equal masses, which suits the sum.
        middle = np.clip(((low + high) / 2 + ndtri((ndtr(low) + ndtr(high)) / 2)) / 2, low, high)
        halves = boxes.take(np.r_[rows, rows])
        halves.high[rows, boxes.axis] = halves.low[len(rows) + rows, boxes.axis] = middle
        return self._counted(halves.low, halves.high, halves.open_, halves.won, halves.lost)

    def _counted(self, low: Floats, high: Floats, packed: NDArray[np.uint8], won: Ints, lost: Ints) -> _Boxes:
        open_ = np.unpackbits(packed, axis=1, count=len(self.inputs))
        boxes, patterns = np.nonzero(open_)
        self.effort += len(boxes)
        counts, influence = np.zeros((5, len(low)), np.int64), np.zeros(low.shape)
        objectives, parameters = self.objectives.nodes.shape[1], low.shape[1]
        size = self.relaxation.batch_size(objectives)
        for start in range(0, len(boxes), size):
            box, pattern = boxes[start : start + size], patterns[start : start + size]
            ends = np.ones((2, len(box), self.relaxation.axes))
            ends[0] = -1.0
            ends[0, :, :parameters], ends[1, :, :parameters] = low[box], high[box]
            wanted, goal_na = np.ones((len(box), objectives), bool), np.zeros(len(box))
            bounds = self.relaxation.bound(
                self.inputs, self.objectives, pattern, (ends[0], ends[1]), wanted, goal_na, search=False
            )
            states, weights = self._judged(bounds, self.inputs_valid[pattern], parameters)
            open_[box, pattern] = states[2] | states[3]
            counts += [np.bincount(box[state], minlength=len(low)) for state in states]
            np.add.at(influence, box, weights)
        axis = np.where(influence.any(axis=1), influence.argmax(axis=1), (high - low).argmax(axis=1))
        wins, losses, may_win, may_lose, strays = counts
        return _Boxes(
            low,
            high,
            np.packbits(open_, axis=1),
            won + wins,
            lost + losses,
            may_win,
            may_lose,
            axis,
            strays > 0,
        )

    def _judged(self, bounds: Bounds, inputs_valid: Mask, parameters: int) -> tuple[list[Mask], Floats]:
        """Per row: won, lost, may win, may lose, strays; and how much each parameter keeps it open."""
        network = self.relaxation.network
        in_range = within_range(network, bounds.node_low_na, bounds.node_high_na)
        # Some of the box may be in range if the near end of every node's enclosure is.
        may_be_in_range = inputs_valid & within_range(network, bounds.node_high_na, bounds.node_low_na)
        leads, deficits = np.split(bounds.lower_na, 2, axis=1)
        won, lost = in_range & (leads > 0).all(axis=1), in_range & (deficits >= 0).any(axis=1)
        open_ = ~won & ~lost & may_be_in_range
        gain_na = 2 * np.abs(bounds.linear_na[..., :parameters]) + HOPE * bounds.slack_na[..., :parameters]
        leads, deficits = np.split(bounds.lower_na + gain_na.sum(axis=2), 2, axis=1)
        may_win, may_lose = open_ & (leads > 0).all(axis=1), open_ & (deficits > 0).any(axis=1)
        worst = np.split(bounds.lower_na, 2, axis=1)[0].argmin(axis=1)
        weights = gain_na[np.arange(len(worst)), worst] * (may_win | may_lose)[:, None]
        weights = np.nan_to_num(weights / weights.sum(axis=1, keepdims=True))
        return [won, lost, may_win, may_lose, ~in_range], weights
