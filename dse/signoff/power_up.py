"""Whole chips from power-up: the supply, the serial load, enable, and patterns one period apart."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dse.arrays import Floats, Ints
from dse.cell import CellModel
from dse.cell.circuit.placing import CellCircuit, circuit_of
from dse.chip import names
from dse.chip.cost import cost
from dse.chip.timing import default_tolerance_na
from dse.cluster import default_workers
from dse.errors import DseError
from dse.network import Design, Patterns
from dse.progress import Progress
from dse.signoff.dies import Chips
from dse.signoff.registers import serial_bits
from dse.signoff.run import device_count, entering_na, measure, network_bench
from dse.signoff.whole_chip import (
    ENABLE_SOURCE,
    REFERENCE_SOURCE,
    classes_of,
    load_source,
    stepping_bench,
    whole_stimulus,
)
from dse.spice.analyses import Analysis, run_analyses
from dse.spice.bench import NOMINAL_TEMPERATURE_C, Bench, Die, Start, Stimulus, inner_nodes, source_values
from dse.spice.kit import Kit
from dse.spice.netlist import GROUND, NANO, Element
from dse.spice.simulators import problem_of
from dse.spice.simulators.interface import RISE_S, Problem
from dse.spice.transient import wave_response
from dse.spice.waveform import last_outside_s, midpoints

RAMP_S = 10e-6  # of the supply
SHIFT_S = 200e-9  # for each bit of the serial load
WAKE_S, OFF_S = 1e-3, 10e-3  # how long a chip is watched after enable, and switched off
STEP_SECONDS, GROWTH = 5e-5, 1.5  # times a power of the devices, as more of them also make more time points
WAKE_STEPS, BIT_STEPS = 3, 0.4  # what the rest costs, in steps


@dataclass(frozen=True, eq=False)
class PowerUp:
    """Of each chip. One whose transient did not converge has NaN, and names no class."""

    period_us: float
    load_us: float  # what the serial load takes
    classes: Ints  # (chip, pattern): of the pins at the end of its period; −1 where they name none
    wake_us: Floats  # (chip,): from enable until the outputs and the pins are at rest
    energy_nj: Floats  # (chip,): of a period, on average
    reported_nj: float | None  # for the same patterns
    off_na: float  # of the typical chip at 27 °C
    running_na: float

    @property
    def converged(self) -> np.ndarray:
        """(chip,)"""
        return np.asarray(np.isfinite(self.energy_nj))

    @property
    def problems(self) -> list[str]:
        found, chips = [], len(self.classes)
        if lost := int(np.sum(~self.converged)):
            found.append(f"The transient from power-up does not converge on {lost} of {chips} chip(s).")
        if late := int(np.sum(self.wake_us > WAKE_S * 1e6 / 2)):
            found.append(f"{late} of {chips} chip(s) are not at rest {WAKE_S * 1e6 / 2:g} µs after enable.")
        if not np.isfinite(self.off_na):
            found.append("The transient of the chip that is switched off does not converge.")
        return found

    def summary(self) -> dict[str, Any]:
        """As JSON values."""
        wake_us, energy_nj = self.wake_us[self.converged], self.energy_nj[self.converged]
        return {
            "period_us": self.period_us,
            "load_us": self.load_us,
            "wake_us": float(wake_us.max()) if len(wake_us) else None,
            "energy_nj": float(energy_nj.mean()) if len(energy_nj) else None,
            "energy_range_nj": [float(energy_nj.min()), float(energy_nj.max())] if len(energy_nj) else None,
            "reported_energy_nj": self.reported_nj,
            "off_na": self.off_na,
            "running_na": self.running_na,
            "off_share": self.off_na / self.running_na,
            "problems": self.problems,
        }


@dataclass
class _Course:
    """Writes down how the sources of a bench move. All start at zero."""

    bench: Bench
    now_s: float = 0.0
    waves: dict[str, list[tuple[float, float]]] = field(default_factory=dict)

    def move(self, values: Mapping[str, float], then_s: float, rise_s: float = RISE_S) -> float:
        """Starts now, and goes on `then_s` later. Returns when it started."""
        started_s = self.now_s
        for name in (name for name in values if name in self.bench.sources):
            wave = self.waves.get(name, [(0.0, 0.0)])
            if wave[-1][1] != values[name]:
                held = [(started_s, wave[-1][1])] * (wave[-1][0] < started_s)
                self.waves[name] = [*wave, *held, (started_s + rise_s, values[name])]
        self.now_s += then_s
        return started_s

    def analysis(self, problem: Problem, die: Die) -> Analysis:
        nothing = Stimulus(dict.fromkeys(self.bench.sources, 0.0))
        start = Start(nothing, die, np.zeros(len(inner_nodes(self.bench))))
        return Analysis(wave_response, problem, (start, self.waves, self.now_s))


def checked_period_us(design: Design, cell: CellModel) -> float:
    if cell.periphery is None:
        raise DseError(
            f"--power-up is for whole chips. The cell '{cell.name}' has no periphery: use --timing."
        )
    if design.period_us is None:
        raise DseError(
            f"The design '{design.name}' has no period after which to read its class. Give its file a "
            "period_us, or measure one with dse.signoff.period.with_measured_period."
        )
    if not 2 * RISE_S <= design.period_us * 1e-6 <= 1:
        raise DseError(f"A period must be from {2e6 * RISE_S:g} µs to 1 s, not {design.period_us:g} µs.")
    return design.period_us


def expected_seconds(
    design: Design, cell: CellModel, chips: int, patterns: int, workers: int | None
) -> float:
    circuit = circuit_of(cell)
    steps = patterns + WAKE_STEPS + BIT_STEPS * len(serial_bits(design, circuit))
    rounds = -(-(chips + 1) // (workers or default_workers()))
    return float(STEP_SECONDS * device_count(design, circuit) ** GROWTH * steps * rounds)


def simulate_power_up(
    design: Design,
    cell: CellModel,
    patterns: Patterns,
    chips: Chips,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    simulator: str | None = None,
    progress: Progress | None = None,
) -> PowerUp:
    """A chip wakes up with the last pattern at its inputs, or with zeros if there is only one."""
    period_us, circuit = checked_period_us(design, cell), circuit_of(cell)
    period_s = period_us * 1e-6
    kit, dies = circuit.kit(simulator), chips.on(design, circuit)
    inputs_na = np.vstack([patterns.inputs_na[-1] * (len(patterns) > 1), patterns.inputs_na])
    whole = network_bench(design, circuit, dies, latches=True, wires=True, layout=chips.layout)
    alike = stepping_bench(whole, design, inputs_na)
    problem, analyses = problem_of(whole if chips.mismatch else alike, kit), []
    for die in dies:
        course, running = _switched_on(problem.bench, design, circuit, die, inputs_na)
        enable_s = course.move(running[0], WAKE_S)
        starts_s = [course.move(values, period_s) for values in running[1:]]
        analyses.append(course.analysis(problem, die))
    typical = Die(kit.nominal, temperature_c=NOMINAL_TEMPERATURE_C)
    analyses.append(_switched_off(alike, design, circuit, kit, typical, inputs_na))
    *results, off = run_analyses(analyses, workers, scheduler, progress)
    classes = np.full((len(dies), len(patterns)), -1)
    wake_us, energy_nj = np.full((2, len(dies)), np.nan)
    for chip, (die, result) in enumerate(zip(dies, results, strict=True)):
        if result is None:
            continue
        points, supply_v = np.array(result), circuit.supply_v + die.supply_shift_v
        time_s, pins_v = points[:, 0], points[:, -len(design.classes) :]
        read_v = [np.interp(np.add(starts_s, period_s), time_s, pin_v) for pin_v in pins_v.T]
        classes[chip] = classes_of(np.transpose(read_v), supply_v)
        waking = points[(time_s >= enable_s) & (time_s <= starts_s[0])]
        wake_us[chip] = 1e6 * max(_at_rest_s(design, waking, supply_v) - enable_s, 0.0)
        drawn_na = _drawn_na(design, points, starts_s[0]) + entering_na(design, patterns.inputs_na).mean()
        energy_nj[chip] = drawn_na * supply_v * period_s
    running_na = measure(
        design, circuit, kit, patterns.inputs_na, [typical], workers, None, scheduler
    ).supply_na
    return PowerUp(
        period_us,
        len(serial_bits(design, circuit)) * SHIFT_S * 1e6,
        classes,
        wake_us,
        energy_nj,
        cost(design, cell, patterns).energy_nj,
        np.nan if off is None else _drawn_na(design, np.array(off), off[-1][0] - OFF_S / 2),
        float(running_na.mean()),
    )


def _switched_on(
    bench: Bench, design: Design, circuit: CellCircuit, die: Die, inputs_na: Floats
) -> tuple[_Course, list[dict[str, float]]]:
    """The course up to enable, and all sources' values for each of the inputs (pattern, line) after it."""
    supply_v, course = circuit.supply_v + die.supply_shift_v, _Course(bench)
    running = [source_values(bench, whole_stimulus(design, circuit, row, supply_v), die) for row in inputs_na]
    volts = {name: value for name, value in running[0].items() if bench.sources[name].kind == "v"}
    course.move(volts | {ENABLE_SOURCE: -supply_v}, 2 * RAMP_S, RAMP_S)
    for _, bit in serial_bits(design, circuit):
        course.move({load_source(names.SERIAL_IN): bit * supply_v}, SHIFT_S / 5)
        for clock in names.CLOCKS:
            course.move({load_source(clock): supply_v}, SHIFT_S / 5)
            course.move({load_source(clock): 0.0}, SHIFT_S / 5)
    return course, running


def _switched_off(
    bench: Bench, design: Design, circuit: CellCircuit, kit: Kit, die: Die, inputs_na: Floats
) -> Analysis:
    """A current source that has no path saturates: the reference at ground, and an input at the supply."""
    inputs = set(map(names.input_source, range(design.lines)))
    supply = circuit.rail(circuit.settings.supply)
    held = {REFERENCE_SOURCE: Element(REFERENCE_SOURCE, "v", (names.REFERENCE_PIN, GROUND), 0.0)}
    for name, source in bench.sources.items():
        if name in inputs and source.kind == "i":
            held[name] = Element(name, "v", (source.nodes[1], supply), 0.0)
    bench = replace(bench, devices=[held.get(device.name, device) for device in bench.devices])
    course, _ = _switched_on(bench, design, circuit, die, inputs_na * bool(design.input_bits))
    course.now_s += OFF_S
    return course.analysis(problem_of(bench, kit), die)


def _drawn_na(design: Design, points: Floats, from_s: float) -> float:
    """The mean current out of the supplies, from then on."""
    time_s, drawn_a = points[:, 0], -points[:, 1 + design.outputs : -len(design.classes)].sum(axis=1)
    later_s = np.r_[from_s, time_s[time_s > from_s]]
    return float(np.trapezoid(np.interp(later_s, time_s, drawn_a), later_s) / np.ptp(later_s) / NANO)


def _at_rest_s(design: Design, points: Floats, supply_v: float) -> float:
    """From when the outputs stay within what the proof holds back of their last values, and the pins too."""
    points = midpoints(points)
    time_s, errors = points[:, 0], points[:, 1:] - points[-1, 1:]
    band_a = (design.unsettled_na or default_tolerance_na(design)) * NANO
    return max(
        last_outside_s(time_s, errors[:, : design.outputs], band_a),
        last_outside_s(time_s, errors[:, -len(design.classes) :], supply_v / 5),
    )
