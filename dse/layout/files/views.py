"""The views of a layout for other tools: its LVS netlist, its abstract, and its pins as a module."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from dse.layout.circuit import TOP, Port
from dse.layout.devices.block import Box
from dse.layout.drawing import Layout
from dse.layout.rows import RAIL
from dse.spice.lvs import lvs_text
from dse.spice.netlist import (
    GROUND,
    Instance,
    Netlist,
    Part,
    Passive,
    Subcircuit,
    one_by_one,
    renamed,
    terminals,
)
from dse.spice.write import one_line

_DIODE = "dse_antenna_diode"
_USES = {"power": "POWER", "ground": "GROUND"}


def cdl_text(layout: Layout) -> str:
    """Every device that is drawn, each on a line of its own: also the dummies and the antenna diodes."""
    circuit, rails = layout.circuit, layout.circuit.rails
    parts: list[Part] = list(circuit.instances)
    for at, (zone, dummy) in enumerate(layout.core.dummies):
        parts.append(renamed(replace(dummy, name=f"xdummy{at}"), {RAIL: rails[zone == "p"]}))
    parts += [Instance(f"xdiode{at}", _DIODE, (rails[0], net)) for at, net in enumerate(layout.diodes)]
    # Ground becomes the last port.
    names = {port.net: port.name for port in circuit.ports if port.net != GROUND}
    top = Subcircuit(TOP, tuple(names.values()), tuple(renamed(part, names) for part in parts))
    netlist = Netlist(circuit.title, (*map(_legal, circuit.subcircuits.values()), top))
    ground = next(port.name for port in circuit.ports if port.net == GROUND)
    side_um = circuit.kit.distances.diode / 1000
    line = f"dx substrate net {circuit.kit.diode} w={side_um}u l={side_um}u"
    diode = f".subckt {_DIODE} substrate net\n{line}\n.ends\n"
    return lvs_text(netlist, circuit.technology, ground) + f"\n{diode}" * bool(layout.diodes)


def _legal(subcircuit: Subcircuit) -> Subcircuit:
    """With names that a netlist can hold. A resistor lies on the substrate, whatever its line said."""
    parts = []
    for part in subcircuit.parts:
        part = replace(part, substrate=None) if isinstance(part, Passive) else part
        part = renamed(part, {net: net.replace("/", "__") for net in terminals(part)})
        parts.append(replace(part, name=part.name.replace("/", "__")))
    return one_by_one(replace(subcircuit, parts=tuple(parts)))


def lef_text(layout: Layout, top: str, ports: Sequence[Port], pins: Iterable[tuple[str, Box]]) -> str:
    """Every metal that the chip uses is an obstruction all over it."""
    boxes: dict[str, list[Box]] = {}
    for name, box in pins:
        boxes.setdefault(name, []).append(box)
    width, height = layout.size_nm
    lines = ["VERSION 5.8 ;", 'BUSBITCHARS "[]" ;', 'DIVIDERCHAR "/" ;', f"MACRO {top}", "  CLASS BLOCK ;"]
    lines += [f"  FOREIGN {top} 0.000 0.000 ;", "  ORIGIN 0.000 0.000 ;"]
    lines += [f"  SIZE {width / 1000:.3f} BY {height / 1000:.3f} ;"]
    for port in ports:
        lines += [f"  PIN {port.name}", f"    DIRECTION {port.direction.upper()} ;"]
        lines += [f"    USE {_USES.get(port.kind, 'SIGNAL')} ;"]
        for box in boxes[port.name]:
            lines += ["    PORT", *_rectangle(box, "      "), "    END"]
        lines += [f"  END {port.name}"]
    lines += ["  OBS"]
    for metal in layout.canvas.kit.conductors[1:]:
        lines += _rectangle(Box(metal.name, 0, 0, width, height), "    ")
    return "\n".join([*lines, "  END", f"END {top}", "END LIBRARY", ""])


def _rectangle(box: Box, indent: str) -> list[str]:
    corners = " ".join(f"{each / 1000:.3f}" for each in box[1:])
    return [f"{indent}LAYER {box.layer} ;", f"{indent}  RECT {corners} ;"]


def verilog_text(top: str, title: str, ports: Sequence[Port], buses: Mapping[str, int] | None = None) -> str:
    """A black box. `buses` gives the width of those ports that have one."""
    lines = []
    for port in ports:
        bits = f"[{buses[port.name] - 1}:0] " if buses and port.name in buses else ""
        name = port.name if re.fullmatch(r"[A-Za-z_]\w*", port.name, re.ASCII) else f"\\{port.name} "
        lines.append(f"    {port.direction:6} wire {bits}{name}")
    head = f"// {one_line(title)}: an analog block, of which this has only the pins.\n(* blackbox *)\n"
    return f"{head}module {top} (\n" + ",\n".join(lines) + "\n);\nendmodule\n"
