"""A netlist in the form that KLayout's LVS reads: devices as M, C and R lines, and ground as a pin."""

from collections.abc import Iterable
from dataclasses import replace

from dse.spice.kit import Technology
from dse.spice.netlist import (
    GROUND,
    Element,
    Instance,
    Netlist,
    Part,
    Passive,
    Subcircuit,
    Transistor,
    renamed,
    spice_name,
    terminals,
    unused_name,
)
from dse.spice.write import spice_part, spice_text


def lvs_text(netlist: Netlist, technology: Technology, ground: str, notes: Iterable[str] = ()) -> str:
    """Each subcircuit that has node 0 inside gets a last port for it, named `ground`."""
    grounded: set[str] = set()
    subcircuits = []
    for subcircuit in map(_without_ammeters, netlist.subcircuits):
        parts = [
            replace(part, nodes=(*part.nodes, GROUND))
            if isinstance(part, Instance) and part.subcircuit in grounded
            else _as_extracted(part, technology)
            for part in subcircuit.parts
        ]
        if GROUND in (nets := {net for part in parts for net in terminals(part)}):
            pin = unused_name(ground, nets | set(subcircuit.ports))
            parts = [renamed(part, {GROUND: pin}) for part in parts]
            subcircuit = replace(subcircuit, ports=(*subcircuit.ports, pin), parts=tuple(parts))
            grounded.add(subcircuit.name)
        subcircuits.append(subcircuit)
    return spice_text(replace(netlist, subcircuits=tuple(subcircuits)), technology, notes, _line)


def _as_extracted(part: Part, technology: Technology) -> Part:
    """LVS finds a substrate under every poly resistor, and no spacing in a straight one."""
    if not isinstance(part, Passive) or len(pins := technology.pins(part)) < 3:
        return part
    return replace(part, substrate=pins[2], spacing_um=part.spacing_um if part.bends else 0.0)


def _without_ammeters(subcircuit: Subcircuit) -> Subcircuit:
    """A source of 0 V is a wire in the layout."""
    outer, parts = {GROUND, *subcircuit.ports}, list(subcircuit.parts)
    for at in reversed(range(len(parts))):
        part = parts[at]
        if isinstance(part, Element) and (part.kind, part.value) == ("v", 0) and set(part.nodes) - outer:
            gone, kept = sorted(part.nodes, key=outer.__contains__)
            parts = [renamed(other, {gone: kept}) for other in parts if other is not part]
    return replace(subcircuit, parts=tuple(parts))


def _line(technology: Technology, part: Part) -> str:
    if not isinstance(part, Transistor | Passive):
        is_source = isinstance(part, Element) and part.kind in "vi"
        return "* no layout: " * is_source + spice_part(technology, part)
    letter = "m" if isinstance(part, Transistor) else part.kind
    line = f"{letter}{spice_name(part)} {' '.join(terminals(part))} {technology.model_and_size(part)}"
    if isinstance(part, Transistor) or part.model in technology.taps:
        return line
    # KLayout's own reader wants the value, which the kit's does not compare.
    return f"{line} {letter}={part.each:.10g}"
