"""The pins of a chip, in the order of its subcircuit's ports."""

import re
from typing import Literal, NamedTuple

import numpy as np

from dse.cell.circuit.placing import CellCircuit
from dse.cell.circuit.settings import ENABLE
from dse.chip import names
from dse.chip.parts import parts_of
from dse.network import Design, wire
from dse.spice.netlist import GROUND

GROUND_PIN = "vss"
Role = Literal["supply", "ground", "bias", "reference", "input", "output", "enable", "class", "load"]


class Pin(NamedTuple):
    name: str
    kind: Literal["power", "analog", "digital"]
    direction: Literal["input", "output", "inout"]
    role: Role
    node: str  # in the parts' own netlists
    place: int | None = None  # of an input's line, an output or a class


def pins_of(design: Design, circuit: CellCircuit) -> list[Pin]:
    """A core has its rails, references, inputs and outputs for pins. Ground comes last."""
    settings, ground = circuit.settings, Pin(GROUND_PIN, "power", "inout", "ground", GROUND)
    lines, supply = np.flatnonzero(wire(design)[0].has_front).tolist(), circuit.rail(settings.supply)
    if settings.periphery is None:
        rails = [
            Pin(name, "power", "inout", "supply", node)
            if node == supply
            else Pin(name, "analog", "input", "bias", node)
            for node, name in rail_names(circuit, every=True).items()
        ]
        sources = [source for each in parts_of(design, settings.bias is None) for source in each.references()]
        return [
            *rails,
            *(_own(source.nodes[1], "analog", "input", "reference") for source in sources),
            *(_own(names.node(0, at), "analog", "input", "input", at) for at in lines),
            *(
                _own(names.node(len(wire(design)), at), "analog", "output", "output", at)
                for at in range(design.outputs)
            ),
            ground,
        ]
    pins = [
        Pin("vdd", "power", "inout", "supply", supply),
        _own(names.REFERENCE_PIN, "analog", "input", "reference"),
        _own(ENABLE, "digital", "input", "enable"),
    ]
    if (bits := design.input_bits) is None:
        pins += [_own(names.input_pin(at), "analog", "input", "input", at) for at in lines]
    else:
        pins += [
            Pin(
                f"{names.input_pin(at // bits)}_{at % bits}",
                "digital",
                "input",
                "input",
                names.node(0, at),
                at,
            )
            for at in lines
        ]
    pins += [_own(names.class_pin(at), "digital", "output", "class", at) for at in range(len(design.classes))]
    if design.storage == "latch":
        pins += [_own(name, "digital", "input", "load") for name in (names.SERIAL_IN, *names.CLOCKS)]
        pins.append(_own(names.SERIAL_OUT, "digital", "output", "load"))
    return [*pins, ground]


def rail_names(circuit: CellCircuit, every: bool = False) -> dict[str, str]:
    """Each rail under its name in cell.toml, if a netlist can hold that. With `every`, also the others."""
    return {
        node: f"rail_{bias}" if plain else node
        for bias in circuit.settings.biases
        for node, plain in [(circuit.rail(bias), re.fullmatch(r"\w+", bias, re.ASCII))]
        if node != GROUND and (plain or every)
    }


def _own(
    name: str,
    kind: Literal["analog", "digital"],
    direction: Literal["input", "output"],
    role: Role,
    place: int | None = None,
) -> Pin:
    return Pin(name, kind, direction, role, name, place)
