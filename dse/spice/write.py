"""A netlist as text for other tools: SPICE and Spectre, both with the kit's device names."""

import re
from collections.abc import Callable, Iterable

from dse.spice.devices import JUNCTIONS, RESISTORS, TAPS
from dse.spice.netlist import (
    GROUND,
    TRANSISTOR_MODELS,
    Instance,
    Netlist,
    Part,
    Passive,
    Transistor,
    spice_name,
    terminals,
)

_SPECTRE_MODELS = {"r": "resistor r", "c": "capacitor c", "v": "vsource dc", "i": "isource dc"}
_NAMES_A_LINE = 12
_SPICE_BREAK, _SPECTRE_BREAK = "\n+ ", " \\\n    "


def one_line(text: str) -> str:
    """A user's text for a comment: nothing in it can end the comment, or continue it."""
    return re.sub(r"[^ -~]|\\", "?", text)[:200]


def spice_text(netlist: Netlist, notes: Iterable[str] = (), line: Callable[[Part], str] | None = None) -> str:
    """`line` writes a part in another dialect."""
    line = line or spice_part
    lines = [f"* {one_line(note)}" for note in (netlist.title, *notes)]
    for subcircuit in netlist.subcircuits:
        lines += ["", f".subckt {subcircuit.name} {_wrapped(subcircuit.ports, str, _SPICE_BREAK)}"]
        lines += [*map(line, subcircuit.parts), ".ends"]
    return "\n".join([*lines, "", *map(line, netlist.parts), ""]).rstrip("\n") + "\n"


def spectre_text(netlist: Netlist, notes: Iterable[str] = ()) -> str:
    lines = [*(f"// {one_line(note)}" for note in (netlist.title, *notes)), "simulator lang=spectre"]
    for subcircuit in netlist.subcircuits:
        name = _escaped(subcircuit.name)
        lines += ["", f"subckt {name} ({_wrapped(subcircuit.ports, _escaped, _SPECTRE_BREAK)})"]
        lines += [*map(_spectre_part, subcircuit.parts), f"ends {name}"]
    return "\n".join([*lines, "", *map(_spectre_part, netlist.parts), ""]).rstrip("\n") + "\n"


def _wrapped(names: tuple[str, ...], spell: Callable[[str], str], line_break: str) -> str:
    if len(names) <= 2 * _NAMES_A_LINE:
        return " ".join(map(spell, names))
    starts = range(0, len(names), _NAMES_A_LINE)
    return line_break.join(" ".join(map(spell, names[start : start + _NAMES_A_LINE])) for start in starts)


def _escaped(name: str) -> str:
    return re.sub(r"(\W)", r"\\\1", name)


def model_and_size(device: Transistor | Passive) -> str:
    size = f"w={device.w_um:.10g}u l={device.l_um:.10g}u"
    if isinstance(device, Passive):
        if device.model in TAPS:
            size += f" r={device.each:.10g}"
        if device.model in RESISTORS:
            size += f" b={device.bends} ps={device.spacing_um:.10g}u" + " mm_ok=0" * (not device.mismatch)
        return f"{device.model} {size} m={device.count}"
    text = f"{TRANSISTOR_MODELS[device.kind]} {size} ng={device.fingers} m={device.count}"
    for name, value in zip(JUNCTIONS, device.junctions or (), strict=False):
        text += f" {name}={value:.10g}"
    return text if device.mismatch else f"{text} mm_ok=0"


def _pins(part: Part) -> tuple[str, ...]:
    """Early releases of the kit gave a resistor no substrate pin; the present one needs it."""
    lacking = isinstance(part, Passive) and part.model in RESISTORS and not part.substrate
    return (*part.nodes, GROUND) if lacking else terminals(part)


def spice_part(part: Part) -> str:
    nodes = _wrapped(_pins(part), str, _SPICE_BREAK)
    if isinstance(part, Transistor | Passive):
        return f"{spice_name(part)} {nodes} {model_and_size(part)}"
    if isinstance(part, Instance):
        return f"{part.name} {nodes} {part.subcircuit}"
    return f"{part.name} {nodes} {part.value:.10g}"


def _spectre_part(part: Part) -> str:
    start = f"{_escaped(part.name)} ({_wrapped(_pins(part), _escaped, _SPECTRE_BREAK)})"
    if isinstance(part, Transistor | Passive):
        return f"{start} {model_and_size(part)}"
    if isinstance(part, Instance):
        return f"{start} {_escaped(part.subcircuit)}"
    return f"{start} {_SPECTRE_MODELS[part.kind]}={part.value:.10g}"
