"""The response of a circuit to steps and waves of its sources, from a DC operating point."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dse.arrays import Floats
from dse.cluster import Flag
from dse.spice.bench import Start, Stimulus
from dse.spice.simulators import simulator_of
from dse.spice.simulators.interface import Problem, Waves
from dse.spice.simulators.process import Stopped
from dse.spice.waveform import Goal, Verdict, judge, midpoints

# A step is followed in spans of doubling length, until one of them decides.
SPAN_ENDS_S = 0.25e-6 * 2.0 ** np.arange(14)
LONGEST_S = float(SPAN_ENDS_S[-1])


def step_response(
    problem: Problem, start: Start, to: Stimulus, goal: Goal, kicked: Sequence[str], stop: Flag
) -> dict[str, Any] | None:
    """Step from `start` until the `verdict` is known; `points` (point, 1 + probe) has seconds, then amperes.

    The bench's nodes are watched for oscillation. The current sources `kicked` jump by a tenth for a moment,
    since a loop that nothing disturbs stays at rest even if it is unstable. None if it does not converge.
    """
    return step_with_nodes(problem, start, to, goal, kicked, 0, stop)


def step_with_nodes(
    problem: Problem, start: Start, to: Stimulus, goal: Goal, kicked: Sequence[str], nodes: int, stop: Flag
) -> dict[str, Any] | None:
    """As `step_response`. Its points end with the volts of so many of the bench's first `nodes`."""
    spans: list[Floats] = []
    verdict: Verdict | None = None

    def take(points: Floats) -> bool:
        nonlocal verdict
        points = midpoints(points)
        points[:, 0] += SPAN_ENDS_S[len(spans) - 1] if spans else 0.0
        spans.append(points)
        verdict = judge(spans, goal, last=len(spans) == len(SPAN_ENDS_S))
        return verdict is not None

    simulator_of(problem.kit).follow_step(problem, start, to, kicked, SPAN_ENDS_S, take, stop)
    if stop.is_set():
        raise Stopped
    if verdict is None:
        return None
    kept = 1 + len(problem.bench.probes) + nodes
    return {"verdict": verdict, "points": np.concatenate(spans)[:, :kept].tolist()}


def step_series(
    problem: Problem, start: Start, stimuli: Sequence[Stimulus], stop: Flag
) -> list[Floats] | None:
    """For each step, from one stimulus to the next, (point, 1 + probe) over `LONGEST_S`.

    Only for a circuit that is known to be stable: an oscillation would be followed until time runs out.
    """
    steps = simulator_of(problem.kit).step_series(problem, start, stimuli, LONGEST_S, stop)
    return None if steps is None else list(map(midpoints, steps))


def wave_response(
    problem: Problem, start: Start, waves: Waves, length_s: float, stop: Flag
) -> list[list[float]] | None:
    """(point, 1 + result) as JSON values, with seconds first. None if it does not converge."""
    points = simulator_of(problem.kit).follow_waves(problem, start, waves, length_s, stop)
    return None if points is None else points.tolist()
