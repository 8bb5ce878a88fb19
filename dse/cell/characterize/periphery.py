"""The periphery of one size: the errors of its reference mirror and its decision, and whether it starts."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from dse.arrays import Floats
from dse.cell.characterize import decision
from dse.cell.characterize.bench import HOLDER, SOURCE, flatten, parallel
from dse.cell.characterize.decision import LABEL, RIVAL
from dse.cell.characterize.rig import Rig
from dse.cell.circuit.settings import ENABLE
from dse.cell.dynamics.bench import Subject
from dse.cell.fit.curve import rounded
from dse.cell.periphery import CLASS_COUNTS, MIRROR_FAN_OUT, PART_NA, Periphery, line_above
from dse.errors import DseError
from dse.spice.analyses import Analysis, run_analyses, starts_of
from dse.spice.bench import Bench, Die, Stimulus, inner_nodes
from dse.spice.netlist import GROUND, NANO, Element, Part
from dse.spice.simulators import problem_of
from dse.spice.transient import step_response
from dse.spice.waveform import Goal, Verdict, last_outside_s

PART_CURRENTS, OUTPUT_SHARES = 5, (0.0, 0.2, 0.5, 1.0)
MISMATCH_CHIPS = 2  # those on which the mirror's σ is largest also serve the decision
MARGIN = 1.1  # on the mirror's errors, for other chips
ROOM = 1.5
STARTED_WITHIN = 0.2  # of the final currents
PROBE_NA = 120.0  # through the mirror, and through a class pin's load


def measure_periphery(rig: Rig, z: Floats) -> Periphery:
    """On chips z (chip, parameter)."""
    assert rig.circuit.settings.periphery is not None
    floor_na, top_na = rig.circuit.settings.periphery.output_na
    dies, part_na = list(map(rig.die, z)), np.geomspace(*PART_NA, PART_CURRENTS)
    source_sigma, master_sigma = _mirror_sigmas(rig, dies, part_na)
    widest = [dies[at] for at in np.argsort(source_sigma.prod(axis=1))[-MISMATCH_CHIPS:]]
    outputs_na = np.unique(np.r_[floor_na, np.multiply(OUTPUT_SHARES, top_na)])
    # At the very least lead, the close rivals would leave no share of the decision to any other.
    resolution_na = ROOM * decision.resolution_na(rig, dies, outputs_na)
    least_na, slope = line_above(outputs_na, resolution_na)
    far_na = decision.far_leads_na(rig, dies, outputs_na, least_na + slope * outputs_na)
    classes = CLASS_COUNTS[len(far_na) - 1]
    start_us = _start_us(rig, np.maximum(resolution_na, top_na / 100), top_na, classes)
    tried_na = outputs_na[outputs_na >= 0]  # the offset is less at the floor than at zero
    channel_na, generator_na, decision_na = decision.supply_na(rig, outputs_na)
    return Periphery(
        part_na=rounded(part_na),
        gain_error=rounded(MARGIN * _gain_error(rig, dies, part_na)),
        source_sigma=rounded(MARGIN * source_sigma.max(axis=0)),
        master_sigma=rounded(MARGIN * master_sigma.max(axis=0)),
        output_na=outputs_na,
        offset_sigma_na=rounded(
            np.interp(outputs_na, tried_na, decision.offset_sigma_na(rig, widest, tried_na))
        ),
        channel_na=rounded(channel_na[1:]),
        resolution_na=rounded(resolution_na),
        far_na=rounded(far_na),
        idle_channel_na=round(float(channel_na[0]), 3),
        generator_na=round(generator_na, 3),
        decision_na=round(decision_na, 3),
        start_us=round(start_us, 3),
    )


def _mirror_parts(rig: Rig, shift_v: float = 0.0) -> list[Part]:
    circuit = rig.circuit
    return [
        Element(SOURCE, "i", ("reference", GROUND), 0.0),
        circuit.peripheral("reference", "xmaster", {"in": "reference"}),
        circuit.peripheral("reference_source", "xsource", {"out": "out"}),
        replace(circuit.ammeter("vout", "out"), value=shift_v),
    ]


def _gains(rig: Rig, dies: Sequence[Die], part_na: Floats, sources: int = 1, shift_v: float = 0.0) -> Floats:
    """(die, part current)"""
    bench = flatten(rig.circuit, [*rig.circuit.rails(), *_mirror_parts(rig, shift_v)], ["vout"])
    devices = [parallel(d, sources) if d.name.startswith("xsource/") else d for d in bench.devices]
    outputs_na = rig.transfer(replace(bench, devices=devices), part_na, dies, rig.step("reference"))[:, 0]
    if not np.isfinite(outputs_na).all():
        raise DseError("The simulation of the reference mirror did not converge.")
    return np.asarray(outputs_na / part_na / sources)


def _gain_error(rig: Rig, dies: Sequence[Die], part_na: Floats) -> Floats:
    settings = rig.circuit.settings
    low_v, high_v = settings.summing_range_v or (0.0, 0.0)
    ends_v = low_v - settings.summing_offset_v, high_v + settings.summing_offset_v
    gains = [_gains(rig, dies, part_na, count, end_v) for count in (1, MIRROR_FAN_OUT) for end_v in ends_v]
    errors = np.abs(np.subtract(gains, 1)).max(axis=(0, 1))
    if errors[-1] > STARTED_WITHIN:
        raise DseError(f"The reference mirror's gain is off by {errors[-1]:.0%}. It must copy its current.")
    return np.asarray(errors)


def _mirror_sigmas(rig: Rig, dies: Sequence[Die], part_na: Floats) -> list[Floats]:
    """Of a source and of a master, each (die, part current)."""
    devices, found = rig.circuit.devices(*_mirror_parts(rig)), []
    for owner in ("xsource/", "xmaster/"):
        draws = [{}, *({pair: 1.0} for pair in rig.kit.mismatch_pairs(devices) if pair[0].startswith(owner))]
        logs = np.log(_gains(rig, [replace(die, draws=each) for die in dies for each in draws], part_na))
        logs = logs.reshape(len(dies), len(draws), -1)
        found.append(np.linalg.norm(logs[:, 1:] - logs[:, :1], axis=1))
    return found


def _start_us(rig: Rig, resolution_na: Floats, top_na: float, classes: int) -> float:
    """The longest time from the enable pin to a reference and a close decision, at every corner."""
    circuit, dies = rig.circuit, Subject(rig.circuit, rig.kit, "hidden", rig.size).dies()
    problems = [problem_of(_start_bench(rig, idle), rig.kit) for idle in (0, classes - 2)]
    analyses, goals = {}, {}
    for (at, (chip, die)), high in product(enumerate(dies.items()), (0, 1)):
        problem, level_na = problems[(at + high) % 2], top_na * 0.9 * high
        name, supply_v = f"{chip}, outputs of {level_na:g} nA", circuit.supply_v + die.supply_shift_v
        on = {
            SOURCE: PROBE_NA,
            f"i{RIVAL}": level_na,
            f"i{LABEL}": level_na + 2 * float(resolution_na[-high]),
        }
        off = Stimulus(dict.fromkeys(on, 0.0) | {f"v{ENABLE}": -supply_v})
        to = Stimulus({source: amperes * NANO for source, amperes in on.items()} | {f"v{ENABLE}": 0.0})
        ((start,),) = starts_of(problem, [off], [die], rig.workers, rig.scheduler)
        if start is None:
            raise DseError(f"The periphery cannot be simulated while it is switched off ({name}).")
        final_a = np.array([1, supply_v / circuit.supply_v, 0]) * PROBE_NA * NANO
        goals[name] = Goal(
            final_a, STARTED_WITHIN * PROBE_NA * NANO, np.full(len(problem.bench.nodes), np.nan)
        )
        analyses[name] = Analysis(step_response, problem, (start, to, goals[name], ()))
    times_us = []
    results = run_analyses(list(analyses.values()), rig.workers, rig.scheduler, rig.step("start"))
    for name, result in zip(analyses, results, strict=True):
        verdict = Verdict("unsettled") if result is None else Verdict(*result["verdict"])
        if verdict.state == "oscillates":
            raise DseError(f"The periphery oscillates at {verdict.frequency_hz / 1e6:.2g} MHz ({name}).")
        if verdict.state == "unsettled":
            raise DseError(f"The periphery does not start when it is enabled ({name}).")
        points, goal = np.array(result["points"]), goals[name]
        times_us.append(1e6 * last_outside_s(points[:, 0], points[:, 1:] - goal.currents_a, goal.within_a))
    return max(times_us)


def _start_bench(rig: Rig, idle: int) -> Bench:
    """The mirror feeds a front of its own, as nothing else is on to hold its output. `idle` channels lose."""
    circuit, load_ohm = rig.circuit, rig.circuit.supply_v / (PROBE_NA * NANO)
    parts = [*circuit.rails(), *_mirror_parts(rig)[:-1], *decision.decision_parts(rig)]
    parts += [Element("vout", "v", ("out", "in"), 0.0), circuit.front("bias", "xfront", "in", rig.size)]
    for name in (LABEL, RIVAL):
        parts.append(Element(f"v{name}", "v", (f"{name}_class", f"{name}_load"), 0.0))
        parts.append(Element(f"r{name}", "r", (f"{name}_load", GROUND), load_ohm))
    bench = flatten(circuit, parts, ["vout", f"v{LABEL}", f"v{RIVAL}"])
    loser = circuit.peripheral("channel", "xidle", {"in": GROUND, "out": "idle_class"}, rig.size)
    devices = [device for device in bench.devices if HOLDER not in device.name]
    bench = replace(bench, devices=[*devices, *(parallel(d, idle) for d in circuit.devices(loser) if idle)])
    return replace(bench, nodes=inner_nodes(bench))
