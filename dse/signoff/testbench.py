"""The testbenches of a package: golden vectors on the nominal chip, in the middle of its conditions."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

from dse.arrays import Floats
from dse.cell.circuit.placing import CellCircuit
from dse.chip.names import CLOCKS, input_source, inverted, output_ammeter
from dse.chip.netlist import CHIP, chip_netlist
from dse.chip.pins import pins_of, rail_names
from dse.errors import DseError
from dse.network import Design
from dse.signoff.dies import Conditions
from dse.signoff.handover import TOP, Chip
from dse.signoff.registers import serial_bits
from dse.signoff.run import network_bench, stimuli_of, stimulus
from dse.signoff.whole_chip import load_source, reference_source
from dse.spice.bench import Bench, Die, Start, inner_nodes
from dse.spice.kit import Kit
from dse.spice.netlist import GROUND, NANO, Element
from dse.spice.simulators.vacask.export import Deck, readable_deck
from dse.spice.solve import solve
from dse.spice.write import one_line


def spice_testbench(
    design: Design, circuit: CellCircuit, chip: Chip, inputs_na: Floats, conditions: Conditions
) -> str:
    """The first vector, for a SPICE that has the kit's models."""
    currents = stimulus(inputs_na[0]).currents
    parts = [part for subcircuit in chip.netlist.subcircuits for part in subcircuit.parts]
    lines = [f"* {one_line(design.name)}: golden vector 1", *chip.technology.library_lines(parts)]
    lines.append(".include network.spice")
    lines += [f"{p.name} {' '.join(p.nodes)} {currents.get(p.name, p.value):.10g}" for p in chip.around]
    ports = chip.netlist.subcircuits[-1].ports
    lines += ["xchip", *(f"+ {port}" for port in ports), f"+ {TOP}"]
    with suppress(DseError):  # without a simulator here, the one that runs it must find them itself
        bench, (start, *_) = _starts(design, circuit, circuit.kit(), inputs_na, conditions)
        held = {node for source in bench.sources.values() if source.kind == "v" for node in source.nodes}
        lines += [
            f".nodeset v({node if node in ports else 'xchip.' + node.replace('/', '.')})={volts:.6f}"
            for node, volts in zip(inner_nodes(bench), start.volts.tolist(), strict=True)
            if node not in held and math.isfinite(volts) and re.fullmatch(r"[\w/]+", node, re.ASCII)
        ]
    lines += _analysis(conditions)
    lines += [
        f".meas tran out{index} find i({output_ammeter(index)}) at=10u" for index in range(design.outputs)
    ]
    return "\n".join([*lines, ".end", ""])


def chip_testbench(design: Design, circuit: CellCircuit, inputs_na: Floats, conditions: Conditions) -> str:
    """As `spice_testbench`, for a whole chip and its class pins. Latches start as if they were loaded."""
    netlist, supply_v = chip_netlist(design, circuit), middle(conditions)[1]
    parts = [part for subcircuit in netlist.subcircuits for part in subcircuit.parts]
    lines = [f"* {one_line(design.name)}: golden vector 1", *circuit.technology.library_lines(parts)]
    lines.append(".include chip.spice")
    pins = [pin for pin in pins_of(design, circuit) if pin.node != GROUND]
    nets = {pin.node: pin.name for pin in pins}
    for pin in pins:
        if pin.role == "reference":
            lines.append(f"ireference {pin.name} 0 {reference_source(design).value:.10g}")
        elif pin.kind == "analog" and pin.place is not None:
            lines.append(f"{input_source(pin.place)} 0 {pin.name} {inputs_na[0, pin.place] * NANO:.10g}")
        elif pin.direction != "output":
            # With the first clock high, the first half of each latch has one state only.
            high = pin.role in ("supply", "enable") or pin.name == CLOCKS[0]
            high = high or (pin.place is not None and inputs_na[0, pin.place] > 0)
            lines.append(f"v{pin.name} {pin.name} 0 {supply_v * high:g}")
            nets[pin.node] = GROUND
    lines += ["xchip", *(f"+ {pin.name}" for pin in pins), f"+ {CHIP}"]
    known = {
        node: supply_v * high
        for latch, level in serial_bits(design, circuit)
        for node, high in ((latch, level), (inverted(latch), 1 - level))
    }
    with suppress(DseError):
        known = _loaded_volts(design, circuit, inputs_na[:1], conditions, known)
    own = {node for device in circuit.devices(*netlist.subcircuits[-1].parts) for node in device.nodes}
    lines += [
        f".nodeset v({nets.get(node) or 'xchip.' + node.replace('/', '.')})={volts:.6f}"
        for node, volts in known.items()
        if node in own
        and nets.get(node) != GROUND
        and math.isfinite(volts)
        and re.fullmatch(r"[\w/]+", node, re.ASCII)
    ]
    lines += _analysis(conditions)
    lines += [f".meas tran {pin.name} find v({pin.name}) at=10u" for pin in pins if pin.role == "class"]
    return "\n".join([*lines, ".end", ""])


def _loaded_volts(
    design: Design,
    circuit: CellCircuit,
    inputs_na: Floats,
    conditions: Conditions,
    latches_v: Mapping[str, float],
) -> dict[str, float]:
    """Of all nodes, with the latches held at their levels and the first clock high."""
    bench = network_bench(design, circuit, latches=True)
    held = [Element(f"vheld_{node}", "v", (node, GROUND), volts) for node, volts in latches_v.items()]
    clock = load_source(CLOCKS[0])
    devices = [
        replace(d, value=middle(conditions)[1]) if isinstance(d, Element) and d.name == clock else d
        for d in bench.devices
    ]
    bench = replace(bench, devices=[*devices, *held])
    (start,) = _starts(design, circuit, circuit.kit(), inputs_na, conditions, bench)[1]
    return dict(zip(inner_nodes(bench), start.volts.tolist(), strict=True))


def _analysis(conditions: Conditions) -> list[str]:
    options = ".options reltol=1e-4 abstol=1e-13 gmin=1e-15 rshunt=1e12 method=gear"
    return [options, f".temp {middle(conditions)[0]:g}", ".tran 1u 10u 0 5u"]


def vacask_testbench(
    design: Design, circuit: CellCircuit, kit: Kit, inputs_na: Floats, conditions: Conditions
) -> Deck:
    bench, starts = _starts(design, circuit, kit, inputs_na, conditions)
    rails = rail_names(circuit)
    rails |= {f"v{node}": f"v{name}" for node, name in rails.items()}
    return readable_deck(replace(bench, probes=bench.probes[: design.outputs]), kit, starts, rails)


def _starts(
    design: Design,
    circuit: CellCircuit,
    kit: Kit,
    inputs_na: Floats,
    conditions: Conditions,
    bench: Bench | None = None,
) -> tuple[Bench, list[Start]]:
    """A large network's power-up does not end, so each vector starts from voltages that are solved here."""
    bench, die = (
        bench or network_bench(design, circuit),
        conditions.applied(Die(kit.nominal), *middle(conditions)),
    )
    stimuli = stimuli_of(design, circuit, inputs_na)
    volts = solve(
        replace(bench, probes=(), nodes=inner_nodes(bench)), kit, stimuli, [die], workers=1
    ).currents_a
    return bench, [Start(each, die, found[0, 0]) for each, found in zip(stimuli, volts, strict=True)]


def middle(conditions: Conditions) -> tuple[float, float]:
    """The temperature and the supply at which a model gives its nominal outputs."""
    return round(sum(conditions.temperature_range_c) / 2, 9), round(sum(conditions.supply_range_v) / 2, 9)
