"""A deck for people to read and run, under the names that the circuit has in its netlist."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dse.spice.bench import Bench, Start, node_names
from dse.spice.kit import Kit
from dse.spice.netlist import GROUND, unused_name
from dse.spice.simulators.vacask.control import control_lines, deck_text, guessed_lines
from dse.spice.simulators.vacask.deck import circuit_lines, vectors

LIBRARY = "psp103.osdi"
_NUMBERED = re.compile(r"(?<![\w.])[dn]\d+\b(?![.=])")


@dataclass(frozen=True)
class Deck:
    """Its result `r{i}.raw` is vector i, and has the output currents under the names `outputs`."""

    text: str
    outputs: list[str]


def readable_deck(bench: Bench, kit: Kit, starts: Sequence[Start], renamed: Mapping[str, str]) -> Deck:
    """It loads LIBRARY from its folder. A start without voltages is powered up."""
    control = []
    for number, start in enumerate(starts):
        control.append(f"// golden vector {number + 1}")
        if np.isfinite(start.volts).all():
            lines = guessed_lines(bench, kit, start)
            control += [line.replace("analysis r0 ", f"analysis r{number} ") for line in lines]
        else:
            control += control_lines(bench, kit, start.stimulus, [start.die], careful=True, first=number)
    names = _readable_names(bench, renamed)

    def readable(line: str) -> str:
        is_numbered = not line.startswith(("model ", "load ", "var "))
        return _NUMBERED.sub(lambda word: names[word[0]], line) if is_numbered else line

    lines = list(map(readable, circuit_lines(bench.devices, kit, LIBRARY)))
    outputs = list(map(readable, vectors(bench)))
    return Deck(deck_text(lines, list(map(readable, control))), outputs)


def _readable_names(bench: Bench, renamed: Mapping[str, str]) -> dict[str, str]:
    """The deck's numbered devices and nodes under their own names, levels joined by `__`."""
    nodes = {number: node for node, number in node_names(bench.devices).items() if node != GROUND}
    devices = {f"d{number}": name for name, number in bench.numbers.items()}
    names = nodes | devices
    return dict(zip(names, _identifiers(renamed.get(name, name) for name in names.values()), strict=True))


def _identifiers(names: Iterable[str]) -> list[str]:
    """Only letters, digits and underscores of a user's names reach the simulator. Ours begin each."""
    taken: dict[str, None] = {}
    for name in names:
        taken[unused_name(re.sub(r"\W", "_", name.replace("/", "__"), flags=re.ASCII), taken)] = None
    return list(taken)
