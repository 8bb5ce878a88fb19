"""A netlist as text for other tools: SPICE and Spectre, both with the kit's device names."""

import re
from collections.abc import Callable, Iterable
from functools import partial

from dse.spice.kit import Technology
from dse.spice.netlist import (
    Instance,
    Netlist,
    Part,
    Passive,
    Transistor,
    spice_name,
)

_SPECTRE_MODELS = {"r": "resistor r", "c": "capacitor c", "v": "vsource dc", "i": "isource dc"}
_NAMES_A_LINE = 12
_SPICE_BREAK, _SPECTRE_BREAK = "\n+ ", " \\\n    "


def one_line(text: str) -> str:
    """A user's text for a comment: nothing in it can end the comment, or continue it."""
    return re.sub(r"[^ -~]|\\", "?", text)[:200]


def spice_text(
    netlist: Netlist,
    technology: Technology,
    notes: Iterable[str] = (),
    dialect: Callable[[Technology, Part], str] | None = None,
) -> str:
    line = partial(dialect or spice_part, technology)
    lines = [f"* {one_line(note)}" for note in (netlist.title, *notes)]
    for subcircuit in netlist.subcircuits:
        lines += ["", f".subckt {subcircuit.name} {_wrapped(subcircuit.ports, str, _SPICE_BREAK)}"]
        lines += [*map(line, subcircuit.parts), ".ends"]
    return "\n".join([*lines, "", *map(line, netlist.parts), ""]).rstrip("\n") + "\n"


def spectre_text(netlist: Netlist, technology: Technology, notes: Iterable[str] = ()) -> str:
    line = partial(_spectre_part, technology)
    lines = [*(f"// {one_line(note)}" for note in (netlist.title, *notes)), "simulator lang=spectre"]
    for subcircuit in netlist.subcircuits:
        name = _escaped(subcircuit.name)
        lines += ["", f"subckt {name} ({_wrapped(subcircuit.ports, _escaped, _SPECTRE_BREAK)})"]
        lines += [*map(line, subcircuit.parts), f"ends {name}"]
    return "\n".join([*lines, "", *map(line, netlist.parts), ""]).rstrip("\n") + "\n"


def _wrapped(names: tuple[str, ...], spell: Callable[[str], str], line_break: str) -> str:
    if len(names) <= 2 * _NAMES_A_LINE:
        return " ".join(map(spell, names))
    starts = range(0, len(names), _NAMES_A_LINE)
    return line_break.join(" ".join(map(spell, names[start : start + _NAMES_A_LINE])) for start in starts)


def _escaped(name: str) -> str:
    return re.sub(r"(\W)", r"\\\1", name)


def spice_part(technology: Technology, part: Part) -> str:
    nodes = _wrapped(technology.pins(part), str, _SPICE_BREAK)
    if isinstance(part, Transistor | Passive):
        return f"{spice_name(part)} {nodes} {technology.model_and_size(part)}"
    if isinstance(part, Instance):
        return f"{part.name} {nodes} {part.subcircuit}"
    return f"{part.name} {nodes} {part.value:.10g}"


def _spectre_part(technology: Technology, part: Part) -> str:
    start = f"{_escaped(part.name)} ({_wrapped(technology.pins(part), _escaped, _SPECTRE_BREAK)})"
    if isinstance(part, Transistor | Passive):
        return f"{start} {technology.model_and_size(part)}"
    if isinstance(part, Instance):
        return f"{start} {_escaped(part.subcircuit)}"
    return f"{start} {_SPECTRE_MODELS[part.kind]}={part.value:.10g}"
