"""What a step response shows: whether it has settled or oscillates, and when it last left a band."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dse.arrays import Floats

QUIET_V = 0.2e-3  # a node that swings less is at rest
ARRIVED_V = 0.02
LEAST_SPANS, MOST_POINTS = 3, 20_000
LEAST_CYCLES, LEAST_KEPT = 2, 0.985  # of an oscillation, in each quarter of a span


@dataclass(frozen=True, eq=False)
class Goal:
    """Where a step must end, as a DC solution gives it. NaN leaves a probe or a node free."""

    currents_a: Floats  # (probe,)
    within_a: float
    volts: Floats  # (node,): a node that is still on its way can disturb the currents again


class Verdict(NamedTuple):
    state: Literal["settled", "oscillates", "unsettled"]
    node: int = -1  # of an oscillation: where it is largest
    frequency_hz: float = 0.0


def midpoints(points: Floats) -> Floats:
    """(point, 1 + result): the mean over each time step, between the two ends.

    The trapezoidal rule gets the charge of a step right, while a capacitor's current alternates around it.
    """
    means = (points[1:] + points[:-1]) / 2
    ends = means[[0, -1]]
    ends[:, 0] = points[[0, -1], 0]
    return np.vstack([ends[0], means, ends[1]])


def judge(spans: Sequence[Floats], goal: Goal, last: bool) -> Verdict | None:
    """From the newest of the spans (point, 1 + probe + node), as long as all before it. None: go on."""
    time_s, currents_a, volts = np.split(spans[-1], [1, 1 + len(goal.currents_a)], axis=1)
    cycles, swing_v = _ripple(volts)
    if (lasting := _lasting(volts)).any():
        node = int(np.where(lasting, swing_v, 0).argmax())
        return Verdict("oscillates", node, float(cycles[node] / np.ptp(time_s)))
    inside = not (np.abs(currents_a - goal.currents_a) > goal.within_a).any()
    arrived = not (np.abs(volts - goal.volts) > ARRIVED_V).any()
    if len(spans) >= LEAST_SPANS and inside and (swing_v <= QUIET_V).all() and (arrived or last):
        return Verdict("settled")
    return Verdict("unsettled") if last or sum(map(len, spans)) > MOST_POINTS else None


def last_outside_s(time_s: Floats, errors: Floats, band: float) -> float:
    """When errors (point, signal) enter ±`band` for good; infinite if they end outside it."""
    worst = np.abs(errors).max(axis=1)
    outside = np.flatnonzero(worst > band)
    if not len(outside):
        return 0.0
    if (at := outside[-1]) == len(worst) - 1:
        return np.inf
    return float(np.interp(band, worst[[at + 1, at]], time_s[[at + 1, at]]))


def _lasting(volts: Floats) -> NDArray[np.bool_]:
    """(node,): whether it keeps its swing all along. Ringing that only starts late in the span does not."""
    quarters = np.array_split(volts, 4)
    cycles, swings_v = np.stack([_ripple(part) for part in quarters], axis=1)
    heights_v = np.array([np.ptp(part, axis=0) for part in quarters])
    kept = (heights_v[1:] >= LEAST_KEPT * heights_v[:-1]).all(axis=0)
    return np.asarray(kept & ((cycles >= LEAST_CYCLES) & (swings_v > QUIET_V)).all(axis=0))


def _ripple(volts: Floats) -> tuple[Floats, Floats]:
    """(point, node) → each node's cycles, and their mean swing. A node that only drifts has none."""
    moves = np.diff(volts, axis=0)
    back_v = (np.abs(moves).sum(axis=0) - np.abs(moves.sum(axis=0))) / 2
    side = volts > volts.mean(axis=0)
    cycles = (side[1:] != side[:-1]).sum(axis=0) / 2
    return cycles, back_v / np.maximum(cycles, 1)
