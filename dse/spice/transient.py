"""The response of a circuit to a step of its current sources, from a DC operating point.

The trapezoidal rule integrates it: unlike Euler's or Gear's, it lets an unstable mode grow at any step size.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from dse.arrays import Floats
from dse.cluster import Flag
from dse.spice.analyses import plausible, scratch_folder, simulate
from dse.spice.batch import Problem
from dse.spice.control import Bench, Start, Stimulus, deck_text, guessed_lines
from dse.spice.deck import assignments
from dse.spice.run import Raw, Stopped, read_raw, run_deck
from dse.spice.waveform import Goal, Verdict, judge, midpoints

RISE_S = 10e-9
# A step is followed in spans of doubling length, until one of them decides.
SPAN_ENDS_S = 0.25e-6 * 2.0 ** np.arange(14)
LONGEST_S = float(SPAN_ENDS_S[-1])
SPAN_POINTS = 16  # at least
KICK, KICK_S = 0.1, 20e-9
_OPTIONS = (
    'options nr_conviter=1 tran_method="trap" reltol=2e-4 abstol=1e-11 tran_lteratio=3.5 tran_redofactor=2.5'
)


def step_response(
    problem: Problem, start: Start, to: Stimulus, goal: Goal, kicked: Sequence[str], stop: Flag
) -> dict[str, Any] | None:
    """Step from `start` until the `verdict` is known; `points` (point, 1 + probe) has seconds, then amperes.

    The bench's nodes are watched for oscillation. The current sources `kicked` jump by a tenth for a moment,
    since a loop that nothing disturbs stays at rest even if it is unstable. None if it does not converge.
    """
    bench = problem.bench
    control = [
        *guessed_lines(problem.bench, problem.kit, start),
        *_set_up(bench),
        *_stepped(bench, start.stimulus, to),
    ]
    for name in kicked:
        amperes = bench.sources[name].value
        shape = {
            "val0": amperes,
            "val1": amperes * (1 + KICK),
            "rise": RISE_S,
            "fall": RISE_S,
            "width": KICK_S,
        }
        control.append(f'alter instance("d{bench.numbers[name]}") type="pulse" {assignments(shape)}')
    for span, (begin, end) in enumerate(pairwise([0.0, *SPAN_ENDS_S])):
        length = end - begin
        control.append(_transient(f"t{span}", length, length / 300, length / SPAN_POINTS))
        if not span:  # each span's time starts at 0 again
            control += _held(bench, {**{name: bench.sources[name].value for name in kicked}, **to.currents})
    with scratch_folder() as folder:
        follower = _Follower(bench, folder, goal, stop)
        with suppress(Stopped):
            deck = deck_text(problem.whole_circuit, control)
            run_deck(deck, folder, problem.patience_seconds, follower, follower.read)
            follower.read(ended=True)
    if stop.is_set():
        raise Stopped
    if follower.verdict is None:
        return None
    points = np.concatenate(follower.spans)[:, : 1 + len(bench.probes)]
    return {"verdict": follower.verdict, "points": points.tolist()}


def step_series(
    problem: Problem, start: Start, stimuli: Sequence[Stimulus], stop: Flag
) -> list[Floats] | None:
    """For each step, from one stimulus to the next, (point, 1 + probe) over `LONGEST_S`.

    Only for a circuit that is known to be stable: an oscillation would be followed until time runs out.
    """
    bench = problem.bench
    control = [*guessed_lines(problem.bench, problem.kit, start), *_set_up(bench)]
    for step, (before, after) in enumerate(pairwise([start.stimulus, *stimuli])):
        control += [*_stepped(bench, before, after), _transient(f"t{step}", LONGEST_S, RISE_S / 4, LONGEST_S)]
    first, *raws = simulate(problem, control, ["r0", *(f"t{step}" for step in range(len(stimuli)))], stop)
    found = [points for raw in raws if (points := _points(bench, raw, LONGEST_S)) is not None]
    return found if first is not None and len(found) == len(raws) else None


@dataclass
class _Follower:
    """Reads each span as it ends. As a flag, it stops the simulator when there is no more to learn."""

    bench: Bench
    folder: Path
    goal: Goal
    stop: Flag
    spans: list[Floats] = field(default_factory=list)
    verdict: Verdict | None = None
    failed: bool = False

    def is_set(self) -> bool:
        return self.verdict is not None or self.failed or self.stop.is_set()

    def read(self, ended: bool = False) -> None:
        while self.verdict is None and not self.failed:
            span = len(self.spans)
            if not ended and not (self.folder / f"t{span + 1}.raw").exists():
                return
            begin = SPAN_ENDS_S[span - 1] if span else 0.0
            points = _points(self.bench, read_raw(self.folder / f"t{span}.raw"), SPAN_ENDS_S[span] - begin)
            if points is None or (not span and read_raw(self.folder / "r0.raw") is None):
                self.failed = True
                return
            points[:, 0] += begin
            self.spans.append(points)
            self.verdict = judge(self.spans, self.goal, last=span + 1 == len(SPAN_ENDS_S))


def _points(bench: Bench, raw: Raw | None, length_s: float) -> Floats | None:
    """(point, 1 + result), if the transient reached its end."""
    if raw is None or not plausible(raw.values) or raw.values[-1, 0] < length_s * (1 - 1e-6):
        return None
    points = raw.values[:, [raw.columns[name] for name in ("time", *bench.vectors)]]
    return midpoints(points[1:])  # the first point only repeats the initial conditions


def _set_up(bench: Bench) -> list[str]:
    return [_OPTIONS, *(f"save v('{vector}')" for vector in bench.vectors)]


def _stepped(bench: Bench, before: Stimulus, after: Stimulus) -> list[str]:
    return [
        f'alter instance("d{bench.numbers[name]}") type="pulse" width=1k '
        + assignments({"val0": before.currents[name], "val1": amperes, "rise": RISE_S})
        for name, amperes in after.currents.items()
        if name in bench.sources
    ]


def _held(bench: Bench, currents: dict[str, float]) -> list[str]:
    return [
        f'alter instance("d{bench.numbers[name]}") type="dc" {assignments({"dc": amperes})}'
        for name, amperes in currents.items()
        if name in bench.sources
    ]


def _transient(name: str, length_s: float, first_s: float, longest_s: float) -> str:
    times = assignments({"stop": length_s, "step": first_s, "maxstep": longest_s})
    return f'analysis {name} tran {times} icmode="uic" ic="last" store="last"'
