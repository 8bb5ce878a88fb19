"""Branch and bound: the minimum of many problems over a region, from below and from above.

Each round bounds the open boxes of all problems in one batch. A box whose bound reaches its problem's goal
is closed. From the others, the part in which the affine bound reaches the goal is cut away. If that leaves
much of the box, it is halved along the axis that costs the bound most.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from dse.arrays import Floats, Ints
from dse.verify.box.flattening import within_range
from dse.verify.box.relaxation import Inputs, Objectives, Relaxation
from dse.verify.kernels.arrays import Bounds, Mask

Goal = Callable[[Floats, Ints], Floats]
"""Per problem: the least value found and the boxes spent → a good enough bound, at most that value."""

LEAST_PROVED = 0.001  # of the least value found: cutting a box at a goal of zero would prove only a tie
ENOUGH_CUT = 0.6  # a box that keeps less than this share of its slack is bounded again without halving
STALLED_BOXES = 32  # no problem with fewer open ones is given up for being slow
SPARE_ROUNDS = 2
FAR_OFF = 4.0  # a bound's distance from the worst chip, over the distance that would do
HOPE = 4.0  # a box is given up when this many times its estimated slack would not reach the goal


@dataclass(frozen=True, eq=False)
class Minima:
    """Each problem's minimum lies from `lower_na` to `found_na`, which a concrete chip reaches."""

    lower_na: Floats  # (problem,)
    found_na: Floats  # (problem,)
    corner: Floats  # (problem, axis)
    sign: NDArray[np.int8]  # (problem, node)
    boxes: Ints  # (problem,): how many were bounded
    in_range: Mask  # (problem,): whether those boxes also show that every front stays in the model's range
    strayed: Mask  # (problem,): with `valid_only`, whether a chip was seen to leave it


@dataclass(frozen=True, eq=False)
class _Boxes:
    problem: Ints  # (box,)
    low: Floats  # (box, axis)
    high: Floats  # (box, axis)
    wanted: Mask  # (box, objective)
    floor_na: Floats  # (box,): a bound inherited from a box around it
    prospect_na: Floats  # (box,): the same without the deferred objectives, as a measure of progress
    in_range: Mask  # (box,): whether that is known

    def take(self, rows: Ints | Mask | slice) -> "_Boxes":
        return _Boxes(*(getattr(self, field.name)[rows] for field in fields(self)))


def sign_goal(found_na: Floats, _: Ints) -> Floats:
    """Only that the minimum is positive. A chip that shows otherwise ends the problem."""
    return np.where(found_na > 0, LEAST_PROVED * found_na, -np.inf)


def minimize(
    relaxation: Relaxation,
    inputs: Inputs,
    objectives: Objectives,
    goal: Goal,
    budget: int,
    *,
    floor_na: Floats | None = None,
    found_na: Floats | None = None,
    valid_only: bool = False,
) -> Minima:
    """At most `budget` boxes per problem. What is already known may be passed in, each (problem,):

    `floor_na` is a lower bound over the region, and `found_na` the value at its centre. With `valid_only`,
    a chip whose hidden fronts leave the model's range is not recorded, and ends its problem.
    """
    count = len(objectives.pattern)
    low, high = relaxation.whole_box(inputs.currents_na[objectives.pattern])
    centre = np.zeros_like(low)
    if relaxation.setting.inputs_vary:
        centre[:, relaxation.network.symbols :] = inputs.currents_na[objectives.pattern]
    minima = Minima(
        np.full(count, np.inf),
        np.full(count, np.inf) if found_na is None else found_na.copy(),
        centre,
        np.zeros((count, relaxation.network.nodes), np.int8),
        np.zeros(count, np.int64),
        np.ones(count, bool),
        np.zeros(count, bool),
    )
    floor_na = np.full(count, -np.inf) if floor_na is None else floor_na
    wanted = np.ones(objectives.offset_na.shape, bool)
    boxes = _Boxes(np.arange(count), low, high, wanted, floor_na, floor_na, np.zeros(count, bool))
    size = relaxation.batch_size(objectives.nodes.shape[1])
    gaps_na: list[Floats] = []
    while len(boxes.problem):
        # Goals are fixed for a whole round, so that a result does not depend on the other problems.
        # The first round has none: every problem gets a search for its worst chip.
        goal_na = goal(minima.found_na, minima.boxes) if minima.boxes.any() else np.full(count, np.inf)
        boxes = _affordable(boxes, minima, goal_na, budget, gaps_na)
        children = [boxes.take(slice(0))]
        for rows in _batches(boxes.problem, size):
            batch = boxes.take(rows)
            box, goals = (batch.low, batch.high), goal_na[batch.problem]
            bounds = relaxation.bound(
                inputs, objectives, batch.problem, box, batch.wanted, goals, True, valid_only
            )
            _record_chips(minima, batch.problem, bounds)
            batch.in_range[:] |= within_range(relaxation.network, bounds.node_low_na, bounds.node_high_na)
            children.append(
                _refine(batch, bounds, goal(minima.found_na, minima.boxes)[batch.problem], minima)
            )
        boxes = _Boxes(
            *(np.concatenate([getattr(part, f.name) for part in children]) for f in fields(_Boxes))
        )
    return minima


def _batches(problem: Ints, size: int) -> list[slice]:
    """Slices of about `size` boxes, which keep each problem's boxes together."""
    edges = np.unique(np.r_[np.searchsorted(problem, problem[::size]), len(problem)])
    return [slice(start, stop) for start, stop in pairwise(edges)]


def _affordable(boxes: _Boxes, minima: Minima, goal_na: Floats, budget: int, gaps_na: list[Floats]) -> _Boxes:
    """The boxes to bound now, by problem. The others keep their inherited bound.

    A problem stops if it has more open boxes than its budget has left. It also stops if its boxes keep
    doubling, and even the best one gains too slowly to close in time. `gaps_na` keeps that history.
    """
    go = boxes.floor_na < goal_na[boxes.problem]
    needed = np.bincount(boxes.problem[go], minlength=len(goal_na))
    best_na = np.full(len(goal_na), -np.inf)
    np.maximum.at(best_na, boxes.problem[go], boxes.prospect_na[go])
    gaps_na.append(minima.found_na - best_na)
    del gaps_na[:-3]
    with np.errstate(all="ignore"):
        rounds = np.log2(budget / needed) + SPARE_ROUNDS
        slow = gaps_na[-1] * (gaps_na[-1] / gaps_na[0]) ** (rounds / 2) > minima.found_na - goal_na
    stalled = slow & (needed >= STALLED_BOXES) & (needed > 0.75 * minima.boxes)
    needed[stalled | minima.strayed | (minima.boxes + needed > budget)] = 0
    go &= needed[boxes.problem] > 0
    np.minimum.at(minima.lower_na, boxes.problem[~go], boxes.floor_na[~go])
    minima.in_range[boxes.problem[~go & ~boxes.in_range]] = False
    minima.boxes[:] += needed
    return boxes.take(np.flatnonzero(go)[np.argsort(boxes.problem[go], kind="stable")])


def _record_chips(minima: Minima, problem: Ints, bounds: Bounds) -> None:
    minima.strayed[problem[bounds.strayed]] = True
    better = np.flatnonzero(bounds.found_na < minima.found_na[problem])
    better = better[np.argsort(bounds.found_na[better], kind="stable")]
    problems, first = np.unique(problem[better], return_index=True)
    best = better[first]
    minima.found_na[problems] = bounds.found_na[best]
    minima.corner[problems], minima.sign[problems] = bounds.corner[best], bounds.sign[best]


def _refine(boxes: _Boxes, bounds: Bounds, goal_na: Floats, minima: Minima) -> _Boxes:
    """Record the bounds of what is closed, and return what stays open."""
    lower_na = np.where(boxes.wanted, np.maximum(bounds.lower_na, boxes.floor_na[:, None]), np.inf)
    wanted = lower_na < goal_na[:, None]
    rows, worst = np.arange(len(wanted)), np.where(bounds.deferred, np.inf, lower_na).argmin(axis=1)
    prospect_na, slack_na = lower_na[rows, worst], bounds.slack_na[rows, worst]
    go = wanted.any(axis=1) & np.isfinite(bounds.lower_na[rows, worst])
    go[go] = HOPE * slack_na[go].sum(axis=1) > goal_na[go] - prospect_na[go]
    closed_na = np.where(wanted & go[:, None], np.inf, lower_na).min(axis=1)
    np.minimum.at(minima.lower_na, boxes.problem, closed_na)

    problem, low, high, wanted = boxes.problem[go], boxes.low[go], boxes.high[go], wanted[go]
    goal_na, linear_na, slack_na = goal_na[go], bounds.linear_na[go], slack_na[go]
    # From its worst corner, a bound rises by 2·|linear| across an axis. Past `share` of it the goal is met.
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        share = np.fmin((goal_na[:, None] - bounds.lower_na[go])[..., None] / (2 * np.abs(linear_na)), 1.0)
    open_ = wanted[..., None]
    cut_low = np.where(open_, np.where(linear_na < 0, 1 - share, 0.0), 1.0).min(axis=1)
    cut_high = np.where(open_, np.where(linear_na > 0, 1 - share, 0.0), 1.0).min(axis=1)
    low, high = low + cut_low * (high - low), high - cut_high * (high - low)
    high = np.maximum(low, high)
    was_cut = (cut_low + cut_high).any(axis=1)
    np.minimum.at(minima.lower_na, problem[was_cut], goal_na[was_cut])
    minima.in_range[boxes.problem[~go & ~boxes.in_range]] = False
    minima.in_range[problem[was_cut & ~boxes.in_range[go]]] = False

    left_na = slack_na * (1 - cut_low - cut_high)
    halved = left_na.sum(axis=1) > ENOUGH_CUT * slack_na.sum(axis=1)
    axes = np.argsort(-left_na, axis=1, kind="stable")[:, :2]
    # A bound that is far off needs several halvings. Where it is plain which, the boxes between are spared.
    found_na = minima.found_na[problem]
    far = found_na - prospect_na[go] > FAR_OFF * (found_na - goal_na)
    two_na = np.take_along_axis(left_na, axes, axis=1)
    plain = (two_na.sum(axis=1) > 0.9 * left_na.sum(axis=1)) & (two_na[:, -1] > 0.25 * two_na[:, 0])
    kept = _Boxes(problem, low, high, wanted, lower_na[go].min(axis=1), prospect_na[go], boxes.in_range[go])
    children, parent = _halve(kept, halved, axes[:, 0])
    return _halve(children, (halved & far & plain)[parent], axes[parent, -1])[0]


def _halve(boxes: _Boxes, chosen: Mask, axis: Ints) -> tuple[_Boxes, Ints]:
    """The boxes, with two for each chosen one, and the row that each came from."""
    rows, count = np.flatnonzero(chosen), len(chosen)
    parent, axis = np.r_[np.arange(count), rows], axis[rows]
    children, middle = boxes.take(parent), 0.5 * (boxes.low[rows, axis] + boxes.high[rows, axis])
    children.high[rows, axis] = children.low[count + np.arange(len(rows)), axis] = middle
    return children, parent
