"""A whole chip's period, from transients at the slow corners (docs/signoff.md).

Each step ends on a pattern that leads by just what the proof holds back. A constant current into its own
output makes it so, as another bias would.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dse.arrays import Floats, Ints
from dse.cell import CellModel
from dse.cell.circuit.placing import circuit_of
from dse.chip.period import estimate_period_us
from dse.errors import DseError
from dse.network import Design, Patterns
from dse.network.coverage import MEASURED
from dse.network.evaluate import class_scores, evaluate, margins_na
from dse.progress import Progress
from dse.signoff.dies import Chips, Conditions
from dse.signoff.run import network_bench
from dse.signoff.whole_chip import offset_source, right_from_s, stepping_bench, whole_stimulus
from dse.spice.analyses import Analysis, OperatingPoint, run_analyses, starts_of
from dse.spice.bench import Die, Stimulus, source_values
from dse.spice.kit import Kit
from dse.spice.netlist import NANO
from dse.spice.simulators import problem_of
from dse.spice.simulators.interface import RISE_S, Problem
from dse.spice.transient import wave_response

MARGIN = 1.1  # on the longest time, for other steps and for mismatch
STEPS, LARGE = (8, 6), 1000  # on each chip: up to so many weights, and beyond
WATCHED, LONGER, ROUNDS = 4.0, 8.0, 3  # a transient's length in estimates, and its growth if that is short
SLOW = "ss"


@dataclass(frozen=True, eq=False)
class MeasuredPeriod:
    chips: tuple[str, ...]
    steps: Ints  # (step, 2): the pattern before and the pattern after
    times_us: Floats  # (chip, step): from when the pins are right for good

    @property
    def period_us(self) -> float:
        """Rounded up to three digits."""
        exact_us = MARGIN * max(float(self.times_us.max()), RISE_S * 1e6)
        digits = 2 - math.floor(math.log10(exact_us))
        return round(math.ceil(exact_us * 10**digits) / 10**digits, digits)


def with_measured_period(
    design: Design,
    cell: CellModel,
    patterns: Patterns,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Design:
    """`design` with the period of its transients between some of `patterns`. A core has none."""
    if cell.periphery is None:
        return design
    found = measure_period(design, cell, patterns, workers, scheduler, progress)
    record = {
        "period_us": found.period_us,
        "chips": list(found.chips),
        "steps": len(found.steps),
        "longest_us": round(float(found.times_us.max()), 4),
    }
    provenance = {**design.provenance, MEASURED: record}
    return replace(design, period_us=found.period_us, provenance=provenance)


def measure_period(
    design: Design,
    cell: CellModel,
    patterns: Patterns,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    *,
    chips: Chips | None = None,
    count: int | None = None,
    simulator: str | None = None,
) -> MeasuredPeriod:
    """`count` steps on each of the `chips`, by default the slow ones."""
    circuit = circuit_of(cell)
    kit = circuit.kit(simulator)
    chips = chips or slow_chips(kit, Conditions.of(cell))
    steps, labels = _steps(design, cell, patterns, count or STEPS[design.weight_count > LARGE])
    bench, runs = network_bench(design, circuit, wires=True, layout=chips.layout), {}
    for step, (inputs_na, label) in enumerate(zip(patterns.inputs_na[steps], labels.tolist(), strict=True)):
        problem = problem_of(stepping_bench(bench, design, inputs_na), kit)
        before, after = (whole_stimulus(design, circuit, row) for row in inputs_na)
        ends = _points(problem, after, chips.dies, workers, scheduler)
        ends_na = np.array([end.currents_a[: design.outputs] / NANO for end in ends])
        offsets_na = _offsets_na(design, cell, ends_na, np.full(len(ends), label))
        source = offset_source(min(label, design.outputs - 1))
        dies = [
            replace(die, sources={source: offset_na * NANO})
            for die, offset_na in zip(chips.dies, offsets_na, strict=True)
        ]
        for chip, start in enumerate(_points(problem, before, dies, workers, scheduler)):
            runs[chip, step] = problem, start, after
    times_s = np.full((len(chips.dies), len(steps)), np.inf)
    length_s = WATCHED * (estimate_period_us(design, cell, patterns) or 1.0) * 1e-6
    for _ in range(ROUNDS):
        analyses = [_analysis(*run, length_s) for run in runs.values()]
        for (chip, step), points in zip(
            runs, run_analyses(analyses, workers, scheduler, progress), strict=True
        ):
            if points is None:
                raise DseError(
                    f"The period is not known: a transient on {chips.names[chip]} did not converge."
                )
            points, supply_v = np.array(points), circuit.supply_v + chips.dies[chip].supply_shift_v
            pins_v = points[:, -len(design.classes) :]
            times_s[chip, step] = right_from_s(points[:, 0], pins_v, supply_v, labels[step])
        if not (runs := {key: run for key, run in runs.items() if times_s[key] > length_s / 2}):
            return MeasuredPeriod(chips.names, steps, times_s * 1e6)
        length_s *= LONGER
    chip, step = next(iter(runs))
    raise DseError(
        f"The design has no period: on {chips.names[chip]}, the class pins do not come to name the class "
        f"within {length_s / LONGER / 2 * 1e6:.3g} µs of the step to pattern {steps[step, 1] + 1}."
    )


def slow_chips(kit: Kit, conditions: Conditions) -> Chips:
    """The slow corner at the lowest supply, hot and cold. All corners, if the kit has none of that name."""
    supply_v, names, dies = conditions.supply_range_v[0], [], []
    for corner in [SLOW] if SLOW in kit.corners else kit.corners:
        for temperature_c in dict.fromkeys(conditions.temperature_range_c):
            names.append(f"{corner} ({temperature_c:g} °C, {supply_v:g} V)")
            dies.append(conditions.applied(kit.die(corner), temperature_c, supply_v))
    return Chips(tuple(names), tuple(dies), False, conditions)


def _steps(design: Design, cell: CellModel, patterns: Patterns, count: int) -> tuple[Ints, Ints]:
    """(step, 2) and the class that each ends on.

    They end on the closest decisions, which need the least offset. Each starts from a pattern that the
    closest rival wins: in turn the clearest of those, and any.
    """
    outputs_na = evaluate(design, cell, patterns.inputs_na)
    scores = class_scores(design, outputs_na)
    rivals, winners = np.argsort(scores, axis=1)[:, -2:].T
    leads_na = margins_na(design, outputs_na, winners, cell)
    _, distinct = np.unique(patterns.inputs_na, axis=0, return_index=True)
    decided = distinct[leads_na[distinct] > 0]
    offsets_na = _offsets_na(design, cell, outputs_na[decided], winners[decided])
    afters = decided[np.argsort(np.abs(offsets_na))][:count].tolist()
    if not afters or len(distinct) < 2:
        raise DseError(
            "A period is measured on two or more patterns, of which the chip decides at least one."
        )
    steps = []
    for number, after in enumerate(afters):
        others = np.roll(distinct, -number)
        others = others[others != after]
        won = others[winners[others] == rivals[after]]
        if not len(won):
            won = others[[np.argmax(scores[others, rivals[after]] - scores[others, winners[after]])]]
        steps.append((won[number % len(won)] if number % 2 else won[leads_na[won].argmax()], after))
    return np.array(steps), winners[afters]


def _offsets_na(design: Design, cell: CellModel, outputs_na: Floats, labels: Ints) -> Floats:
    """(case, output) → (case,): what, added to the label's output or to a single one, leaves no margin."""
    if design.outputs == 1:
        return margins_na(design, outputs_na, labels, cell) * np.where(labels, -1, 1)
    # From far below, the label's lead is what limits the margin, and not the rivals' range.
    low_na = outputs_na - (far_na := 1e6) * np.eye(design.outputs)[labels]
    return -far_na - margins_na(design, low_na, labels, cell)


def _points(
    problem: Problem, stimulus: Stimulus, dies: Sequence[Die], workers: int | None, scheduler: str | None
) -> list[OperatingPoint]:
    found = [point for (point,) in starts_of(problem, [stimulus], dies, workers, scheduler) if point]
    if len(found) < len(dies):
        raise DseError("The period is not known: an operating point of the chip did not converge.")
    return found


def _analysis(problem: Problem, start: OperatingPoint, to: Stimulus, length_s: float) -> Analysis:
    before = source_values(problem.bench, start.stimulus, start.die)
    waves = {
        name: [(0.0, before[name]), (RISE_S, value)]
        for name, value in to.currents.items()
        if before.get(name, value) != value
    }
    return Analysis(wave_response, problem, (start, waves, length_s))
