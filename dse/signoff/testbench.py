"""The testbenches of a package: golden vectors on the nominal chip, in the middle of its conditions."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from dse.arrays import Floats
from dse.cell.circuit.placing import CellCircuit
from dse.chip.names import output_ammeter
from dse.network import Design
from dse.signoff.dies import Conditions
from dse.signoff.handover import TOP, Chip, rail_names
from dse.signoff.run import network_bench, stimulus
from dse.spice.control import Bench, Die, Start, control_lines, deck_text, guessed_lines, inner_nodes
from dse.spice.deck import circuit_lines, node_names
from dse.spice.kit import Kit
from dse.spice.netlist import GROUND, Passive, Transistor, unused_name
from dse.spice.solve import solve
from dse.spice.write import one_line

LIBRARY = "psp103.osdi"
_NUMBERED = re.compile(r"(?<![\w.])[dn]\d+\b(?![.=])")


@dataclass(frozen=True)
class Deck:
    """Its result `r{i}.raw` is vector i, and has the output currents under the names `outputs`."""

    text: str
    outputs: list[str]


def spice_testbench(design: Design, chip: Chip, inputs_na: Floats, temperature_c: float) -> str:
    """A power-up into one vector, for a SPICE that has the kit's models."""
    currents = stimulus(inputs_na).currents
    lines = [f"* {one_line(design.name)}: golden vector 1", *_libraries(chip), ".include network.spice"]
    for part in chip.around:
        rise, value = "1u" if part.kind == "v" else "100u", currents.get(part.name, part.value)
        lines.append(f"{part.name} {' '.join(part.nodes)} pwl(0 0 {rise} {value:.10g})")
    lines += ["xchip", *(f"+ {port}" for port in chip.netlist.subcircuits[-1].ports), f"+ {TOP}"]
    lines += [".options reltol=1e-3 rshunt=1e12 method=gear", f".temp {temperature_c:g}", ".tran 100u 10m"]
    lines += [
        f".meas tran out{index} find i({output_ammeter(index)}) at=10m" for index in range(design.outputs)
    ]
    return "\n".join([*lines, ".end", ""])


def vacask_testbench(
    design: Design, circuit: CellCircuit, kit: Kit, inputs_na: Floats, conditions: Conditions
) -> Deck:
    """A large network's power-up does not end, so each vector starts from voltages that are solved here."""
    bench, die = network_bench(design, circuit), conditions.applied(Die(kit.nominal), *middle(conditions))
    stimuli = list(map(stimulus, inputs_na))
    volts = solve(
        replace(bench, probes=(), nodes=inner_nodes(bench)), kit, stimuli, [die], workers=1
    ).currents_a
    control = []
    for number, (each, found) in enumerate(zip(stimuli, volts, strict=True)):
        control.append(f"// golden vector {number + 1}")
        if np.isfinite(found).all():
            lines = guessed_lines(bench, kit, Start(each, die, found[0, 0]))
            control += [line.replace("analysis r0 ", f"analysis r{number} ") for line in lines]
        else:
            control += control_lines(bench, kit, each, [die], careful=True, first=number)
    names = _readable_names(bench, circuit)

    def readable(line: str) -> str:
        is_numbered = not line.startswith(("model ", "load ", "var "))
        return _NUMBERED.sub(lambda word: names[word[0]], line) if is_numbered else line

    lines = list(map(readable, circuit_lines(bench.devices, kit, LIBRARY)))
    outputs = list(map(readable, bench.vectors[: design.outputs]))
    return Deck(deck_text(lines, list(map(readable, control))), outputs)


def middle(conditions: Conditions) -> tuple[float, float]:
    """The temperature and the supply at which a model gives its nominal outputs."""
    return round(sum(conditions.temperature_range_c) / 2, 9), round(sum(conditions.supply_range_v) / 2, 9)


def _libraries(chip: Chip) -> list[str]:
    parts = [part for subcircuit in chip.netlist.subcircuits for part in subcircuit.parts]
    used = {part.kind[:2] for part in parts if isinstance(part, Transistor | Passive)}
    others = {"hv": "cornerMOShv.lib mos_tt", "c": "cornerCAP.lib cap_typ", "r": "cornerRES.lib res_typ"}
    return [".lib cornerMOSlv.lib mos_tt", *(f".lib {text}" for kind, text in others.items() if kind in used)]


def _readable_names(bench: Bench, circuit: CellCircuit) -> dict[str, str]:
    """The deck's numbered devices and nodes under their names in `network.spice`, levels joined by `__`."""
    rails = rail_names(circuit)
    rails |= {f"v{node}": f"v{name}" for node, name in rails.items()}
    nodes = {number: node for node, number in node_names(bench.devices).items() if node != GROUND}
    devices = {f"d{number}": name for name, number in bench.numbers.items()}
    names = nodes | devices
    return dict(zip(names, _identifiers(rails.get(name, name) for name in names.values()), strict=True))


def _identifiers(names: Iterable[str]) -> list[str]:
    """Only letters, digits and underscores of a user's names reach the simulator. Ours begin each."""
    taken: dict[str, None] = {}
    for name in names:
        taken[unused_name(re.sub(r"\W", "_", name.replace("/", "__"), flags=re.ASCII), taken)] = None
    return list(taken)
