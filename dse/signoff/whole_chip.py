"""A whole chip on the bench: nothing is ideal but its supply, its reference and its inputs."""

from dataclasses import replace

import numpy as np

from dse.arrays import Floats, Ints
from dse.cell.characterize.decision import HIGH, LOW
from dse.cell.circuit.placing import CellCircuit
from dse.cell.circuit.settings import BIT, BIT_INVERTED, ENABLE
from dse.chip import names
from dse.chip.periphery import whole_chip
from dse.chip.pins import pins_of
from dse.network import Design, wire
from dse.spice.bench import Bench, Stimulus
from dse.spice.netlist import GROUND, NANO, Element, Instance, Part, Transistor, renamed

REFERENCE_SOURCE, ENABLE_SOURCE, DRIVER = "ireference", f"v{ENABLE}", "xdriver"


def offset_source(output: int) -> str:
    """Adds a current to an output, to bring a lead to the edge of what is proved. It is at 0 A."""
    return f"ioffset{output}"


def reference_source(design: Design) -> Element:
    return Element(
        REFERENCE_SOURCE, "i", (names.REFERENCE_PIN, GROUND), wire(design)[0].mirror.reference_na * NANO
    )


def whole_bench(design: Design, circuit: CellCircuit, drop: bool = False, latches: bool = False) -> Bench:
    """Its probes are what the outputs deliver to the decision, and the supply. Its nodes are the class pins.

    ENABLE_SOURCE lies between the supply and the enable pin. `latches` is that of `whole_chip`.
    """
    outputs = [names.node(len(wire(design)), at) for at in range(design.outputs)]
    sensed, parts = {node: f"{node}_sensed" for node in outputs}, list[Part]()
    for each in whole_chip(design, circuit.settings, latches):
        parts += [renamed(part, sensed) if each.kind == "decision" else part for part in each.placed(circuit)]
    parts = circuit.with_drop(parts) if drop else parts
    parts += [*circuit.rails(), reference_source(design), *_inputs(design, circuit)]
    parts.append(Element(ENABLE_SOURCE, "v", (ENABLE, circuit.rail(circuit.settings.supply)), 0.0))
    for at, node in enumerate(outputs):
        parts.append(Element(names.output_ammeter(at), "v", (node, sensed[node]), 0.0))
        parts.append(Element(offset_source(at), "i", (GROUND, node), 0.0))
    devices = [
        replace(device, mismatch=False)
        if isinstance(device, Transistor) and device.name.startswith(DRIVER)
        else device
        for device in circuit.devices(*parts)
    ]
    probes = [*map(names.output_ammeter, range(design.outputs)), *circuit.supplies]
    pins = [names.class_pin(at) for at in range(len(design.classes))]
    return Bench(devices, probes, nodes=pins, supplies=circuit.supplies)


def whole_stimulus(design: Design, circuit: CellCircuit, inputs_na: Floats) -> Stimulus:
    """(line,)"""
    values = inputs_na * NANO if design.input_bits is None else circuit.supply_v * (inputs_na == 0)
    return Stimulus({names.input_source(at): value for at, value in enumerate(values.tolist())})


def classes_of(pins_v: Floats, supply_v: Floats | float) -> Ints:
    """(..., class) → (...): the one pin that is high while all others are low; else −1."""
    high, low = pins_v > HIGH * supply_v, pins_v < LOW * supply_v
    return np.where((high.sum(axis=-1) == 1) & (high | low).all(axis=-1), high.argmax(axis=-1), -1)


def _inputs(design: Design, circuit: CellCircuit) -> list[Element | Instance]:
    """A bit comes through an inverter on the chip's own supply, which so gives its level and its energy."""
    parts: list[Element | Instance] = []
    for pin in pins_of(design, circuit):
        if pin.role != "input" or pin.place is None:
            continue
        source, before = names.input_source(pin.place), f"{pin.node}_before"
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
