"""Whether a front is stable, at every corner, condition, current and load.

Poles are cheap, so they are found for all of those. But a loop with stable poles can keep up an oscillation
that a large step has started. So every corner also gets a step from zero, and so do the least damped cases.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from dse.cell.characterize.bench import SOURCE
from dse.cell.dynamics.bench import FEMTO, NODE_CAPACITOR, Subject, compact
from dse.spice.analyses import Analysis
from dse.spice.small_signal import least_damped
from dse.spice.transient import step_response
from dse.spice.waveform import Goal, Verdict, last_outside_s

CURRENT_SHARES = (1.0, 0.3, 0.1, 0.02, 0.003, 0.0)  # of the range's ends
SMALL_SHARE = 0.1  # of the range: the step from zero that every corner gets
SETTLED_SHARE = 0.02
LEAST_DAMPED_STEPS = 4


@dataclass(frozen=True)
class Case:
    chip: str
    fan_out: int
    node_ff: float
    current_na: float

    def __str__(self) -> str:
        return (
            f"{self.current_na:g} nA, a fan-out of {self.fan_out} and {self.node_ff:g} fF at its input "
            f"({self.chip})"
        )


def measure_stability(subject: Subject) -> tuple[list[str], dict[str, Any]]:
    """A sentence for each kind of fault, and the figures of `dse cell show`."""
    damping = _damping(subject)
    known = {case: pole for case, pole in damping.items() if pole is not None}
    ranked = sorted(known, key=known.__getitem__)
    figures: dict[str, Any] = {"fan_out": subject.fan_outs[-1], "node_ff": subject.nodes_ff[-1]}
    faults = [f"cannot be simulated with {case}" for case in damping if case not in known][:1]
    if ranked:
        ratio, hertz = known[ranked[0]]
        figures |= {"least_damping": compact(ratio), "least_damped_at": str(ranked[0])}
        if ratio <= 0:
            faults.insert(0, f"oscillates at {hertz / 1e6:.2g} MHz with {ranked[0]}")
    if not faults:
        low, high = subject.range_na
        small_na = max(SMALL_SHARE * high, low)
        largest = [
            Case(chip, subject.fan_outs[-1], subject.nodes_ff[-1], small_na) for chip in subject.dies()
        ]
        # A pole at a small current is hardly excited by a step to it; the whole range is the hardest blow.
        hardest = dict.fromkeys(
            replace(case, current_na=low if case.current_na < 0 else high) for case in ranked
        )
        outcomes = _steps(subject, [*largest, *list(hardest)[:LEAST_DAMPED_STEPS]])
        faults = [
            f"{how} after a step from zero to {case}" for case, how in outcomes if isinstance(how, str)
        ][:1]
        if not faults:
            slowest, slowest_us = max(outcomes[: len(largest)], key=lambda outcome: outcome[1])
            figures |= {
                "step_na": small_na,
                "typical_us": compact(outcomes[0][1]),
                "slowest_us": compact(slowest_us),
                "slowest_at": slowest.chip,
            }
    return [f"T{subject.name[1:]} {fault}." for fault in faults], figures


def _damping(subject: Subject) -> dict[Case, tuple[float, float] | None]:
    """The damping ratio and the hertz of each case's least damped pole."""
    low, high = subject.range_na
    ends = [high, low] if low < 0 else [high]
    currents_na = sorted({max(end * share, low) + 0.0 for end in ends for share in CURRENT_SHARES})
    variants = [{NODE_CAPACITOR: node_ff * FEMTO} for node_ff in subject.nodes_ff]
    dies, analyses = subject.dies(), {}
    for fan_out in subject.fan_outs:
        # A wired cell with one branch is the lightest load that a front can have.
        lightest = fan_out == 1 and subject.circuit.settings.builds
        problem = subject.problem(1, registers=[1], wired=True) if lightest else subject.problem(fan_out)
        for chip, starts in zip(dies, subject.starts(problem, currents_na, dies.values()), strict=True):
            if None not in starts:
                analyses[chip, fan_out] = Analysis(least_damped, problem, (starts, variants, SOURCE))
    results = dict(zip(analyses, subject.run(list(analyses.values())), strict=True))
    return {
        Case(chip, fan_out, node_ff, current_na): None if found is None else tuple(found[load][point])
        for chip, fan_out in product(dies, subject.fan_outs)
        for found in [results.get((chip, fan_out))]
        for (load, node_ff), (point, current_na) in product(
            enumerate(subject.nodes_ff), enumerate(currents_na)
        )
    }


def _steps(subject: Subject, cases: list[Case]) -> list[tuple[Case, Any]]:
    """Each case with its microseconds from zero to `SETTLED_SHARE` of its output, or with what went wrong."""
    dies, analyses, goals = subject.dies(), {}, {}
    for load in dict.fromkeys((case.fan_out, case.node_ff, case.current_na) for case in cases):
        problem = subject.problem(*load[:2], watched=True)
        alike = [case for case in cases if (case.fan_out, case.node_ff, case.current_na) == load]
        rows = subject.starts(problem, [0.0, load[2]], [dies[case.chip] for case in alike])
        for case, (start, end) in zip(alike, rows, strict=True):
            if start is not None and end is not None:
                within_a = SETTLED_SHARE * abs(end.currents_a[0] - start.currents_a[0])
                goals[case] = Goal(end.currents_a, within_a, np.full(len(problem.bench.nodes), np.nan))
                analyses[case] = Analysis(step_response, problem, (start, end.stimulus, goals[case], ()))
    results = dict(zip(analyses, subject.run(list(analyses.values())), strict=True))
    return [(case, _outcome(results.get(case), goals.get(case))) for case in cases]


def _outcome(result: dict[str, Any] | None, goal: Goal | None) -> float | str:
    if result is None or goal is None:
        return "cannot be simulated"
    verdict, points = Verdict(*result["verdict"]), np.array(result["points"])
    if verdict.state == "oscillates":
        return f"oscillates at {verdict.frequency_hz / 1e6:.2g} MHz"
    if verdict.state == "unsettled":
        return f"has not settled {points[-1, 0] * 1e6:.0f} µs"
    return 1e6 * last_outside_s(points[:, 0], points[:, 1:] - goal.currents_a, goal.within_a)
