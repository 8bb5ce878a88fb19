"""A whole chip on the bench: nothing is ideal but its supply, its reference and its inputs."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dse.arrays import Floats, Ints
from dse.cell.characterize.decision import HIGH, LOW
from dse.cell.circuit.placing import CellCircuit
from dse.cell.circuit.settings import BIT, BIT_INVERTED, ENABLE
from dse.chip import names
from dse.chip.netlist import connected_inputs
from dse.chip.periphery import whole_chip
from dse.chip.pins import pins_of
from dse.layout.extraction.parasitics import has_wires
from dse.network import Design, wire
from dse.spice.bench import Bench, Stimulus
from dse.spice.lumping import lumped
from dse.spice.netlist import GROUND, NANO, Device, Element, Instance, Part, Transistor, renamed
from dse.spice.waveform import last_outside_s

REFERENCE_SOURCE, ENABLE_SOURCE, DRIVER = "ireference", f"v{ENABLE}", "xdriver"
# Wires, as in drawn layouts: of any net between parts, for each part on it, and for each on an input's bit.
NET_FF, PART_FF, BIT_PART_FF = 20.0, 1.0, 16.0


def offset_source(output: int) -> str:
    """Adds a current to an output, to bring a lead to the edge of what is proved. It is at 0 A."""
    return f"ioffset{output}"


def load_source(pin: str) -> str:
    """Drives a pin of the serial load. It is at 0 V."""
    return f"v{pin}"


def reference_source(design: Design) -> Element:
    return Element(
        REFERENCE_SOURCE, "i", (names.REFERENCE_PIN, GROUND), wire(design)[0].mirror.reference_na * NANO
    )


def whole_bench(
    design: Design, circuit: CellCircuit, drop: bool = False, latches: bool = False, wires: bool = False
) -> Bench:
    """Its probes are what the outputs deliver to the decision, and the supply. Its nodes are the class pins.

    ENABLE_SOURCE lies between the supply and the enable pin. `latches` is that of `whole_chip`. With `wires`,
    the nets between the parts have an estimate of their capacitance.
    """
    outputs = [names.node(len(wire(design)), at) for at in range(design.outputs)]
    sensed, parts = {node: _sensed(node) for node in outputs}, list[Part]()
    for each in whole_chip(design, circuit.settings, latches):
        parts += [renamed(part, sensed) if each.kind == "decision" else part for part in each.placed(circuit)]
    parts = circuit.with_drop(parts) if drop else parts
    parts += [*circuit.rails(), reference_source(design), *_inputs(design, circuit)]
    parts.append(Element(ENABLE_SOURCE, "v", (ENABLE, circuit.rail(circuit.settings.supply)), 0.0))
    if latches and design.storage == "latch":
        parts += [
            Element(load_source(pin), "v", (pin, GROUND), 0.0) for pin in (names.SERIAL_IN, *names.CLOCKS)
        ]
    for at, node in enumerate(outputs):
        parts.append(Element(names.output_ammeter(at), "v", (node, sensed[node]), 0.0))
        parts.append(Element(offset_source(at), "i", (GROUND, node), 0.0))
    devices = [
        replace(device, mismatch=False)
        if isinstance(device, Transistor) and device.name.startswith(DRIVER)
        else device
        for device in circuit.devices(*parts)
    ]
    devices += _wires(design, circuit, devices) if wires else []
    probes = [*map(names.output_ammeter, range(design.outputs)), *circuit.supplies]
    pins = [names.class_pin(at) for at in range(len(design.classes))]
    return Bench(devices, probes, nodes=pins, supplies=circuit.supplies)


def whole_stimulus(
    design: Design, circuit: CellCircuit, inputs_na: Floats, supply_v: float | None = None
) -> Stimulus:
    """(line,)"""
    high_v = supply_v or circuit.supply_v
    values = inputs_na * NANO if design.input_bits is None else high_v * (inputs_na == 0)
    return Stimulus({names.input_source(at): value for at, value in enumerate(values.tolist())})


def stepping_bench(bench: Bench, design: Design, inputs_na: Floats) -> Bench:
    """For steps between these inputs (pattern, line), without mismatch. Bits that move alike share nets."""
    if has_wires(bench.devices):  # on which no two parts are alike
        return bench
    firsts: dict[bytes, str] = {}
    joined: dict[str, str] = {}
    for line in connected_inputs(design) if design.input_bits else ():
        node = names.node(0, line)
        first = firsts.setdefault((inputs_na[:, line] > 0).tobytes(), node)
        joined |= {net(node): net(first) for net in (str, names.inverted, _before)}
    return lumped(bench, joined)


def classes_of(pins_v: Floats, supply_v: Floats | float) -> Ints:
    """(..., class) → (...): the one pin that is high while all others are low; else −1."""
    high, low = pins_v > HIGH * supply_v, pins_v < LOW * supply_v
    return np.where((high.sum(axis=-1) == 1) & (high | low).all(axis=-1), high.argmax(axis=-1), -1)


def right_from_s(time_s: Floats, pins_v: Floats, supply_v: float, label: int) -> float:
    """(point,) and (point, class): from when the pins name `label` for good; else infinite."""
    high = np.arange(pins_v.shape[1]) == label
    beyond = np.where(high, HIGH - pins_v / supply_v, pins_v / supply_v - LOW)
    return last_outside_s(time_s, np.maximum(beyond + 1, 0), 1.0)


def _sensed(node: str) -> str:
    return f"{node}_sensed"


def _before(node: str) -> str:
    return f"{node}_before"


def _wires(design: Design, circuit: CellCircuit, devices: Sequence[Device]) -> list[Element]:
    """A summing node's are those of the kit's calibration, if it has one."""
    transistors = [device for device in devices if isinstance(device, Transistor)]
    ends = {(node, each.name.partition("/")[0]) for each in transistors for node in each.nodes}
    rails = {GROUND, *circuit.drops, *map(circuit.rail, circuit.settings.biases)}
    parts = Counter(node for node, _ in ends if "/" not in node and node not in rails)
    nets_ff = {node: NET_FF + PART_FF * count for node, count in parts.items()}
    for line in connected_inputs(design) if design.input_bits else ():
        bit = names.node(0, line)
        nets_ff |= {node: BIT_PART_FF * parts[node] for node in (bit, names.inverted(bit))}
    fitted = circuit.technology.calibration
    for layer, wiring in enumerate(wire(design), 1):
        for at, cells in enumerate(np.bincount(wiring.target, minlength=wiring.outputs).tolist()):
            if fitted is not None:
                constant_ff, each_ff = fitted.digital_node_ff if wiring.line_na else fitted.node_ff
                nets_ff[names.node(layer, at)] = constant_ff + each_ff * cells
            nets_ff.pop(_sensed(names.node(layer, at)), None)
    return [Element(f"cwire_{node}", "c", (node, GROUND), ff * 1e-15) for node, ff in sorted(nets_ff.items())]


def _inputs(design: Design, circuit: CellCircuit) -> list[Element | Instance]:
    """A bit comes through an inverter on the chip's own supply, which so gives its level and its energy."""
    parts: list[Element | Instance] = []
    for pin in pins_of(design, circuit):
        if pin.role != "input" or pin.place is None:
            continue
        source, before = names.input_source(pin.place), _before(pin.node)
        if pin.kind == "analog":
            parts.append(Element(source, "i", (GROUND, pin.node), 0.0))
        else:
            parts.append(Element(source, "v", (before, GROUND), circuit.supply_v))
            parts.append(
                circuit.peripheral(
                    "digital_input", f"{DRIVER}{pin.place}", {BIT: before, BIT_INVERTED: pin.node}
                )
            )
    return parts
