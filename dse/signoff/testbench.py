"""The testbenches of a package: golden vectors on the nominal chip, in the middle of its conditions."""

import math
import re
from contextlib import suppress
from dataclasses import replace

from dse.arrays import Floats
from dse.cell.circuit.placing import CellCircuit
from dse.chip.names import output_ammeter
from dse.errors import DseError
from dse.network import Design
from dse.signoff.dies import Conditions
from dse.signoff.handover import TOP, Chip, rail_names
from dse.signoff.run import network_bench, stimulus
from dse.spice.bench import Bench, Die, Start, inner_nodes
from dse.spice.kit import Kit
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
    lines += [".options reltol=1e-4 abstol=1e-13 gmin=1e-15 rshunt=1e12 method=gear"]
    lines += [f".temp {middle(conditions)[0]:g}", ".tran 1u 10u 0 5u"]
    lines += [
        f".meas tran out{index} find i({output_ammeter(index)}) at=10u" for index in range(design.outputs)
    ]
    return "\n".join([*lines, ".end", ""])


def vacask_testbench(
    design: Design, circuit: CellCircuit, kit: Kit, inputs_na: Floats, conditions: Conditions
) -> Deck:
    bench, starts = _starts(design, circuit, kit, inputs_na, conditions)
    rails = rail_names(circuit)
    rails |= {f"v{node}": f"v{name}" for node, name in rails.items()}
    return readable_deck(replace(bench, probes=bench.probes[: design.outputs]), kit, starts, rails)


def _starts(
    design: Design, circuit: CellCircuit, kit: Kit, inputs_na: Floats, conditions: Conditions
) -> tuple[Bench, list[Start]]:
    """A large network's power-up does not end, so each vector starts from voltages that are solved here."""
    bench, die = network_bench(design, circuit), conditions.applied(Die(kit.nominal), *middle(conditions))
    stimuli = list(map(stimulus, inputs_na))
    volts = solve(
        replace(bench, probes=(), nodes=inner_nodes(bench)), kit, stimuli, [die], workers=1
    ).currents_a
    return bench, [Start(each, die, found[0, 0]) for each, found in zip(stimuli, volts, strict=True)]


def middle(conditions: Conditions) -> tuple[float, float]:
    """The temperature and the supply at which a model gives its nominal outputs."""
    return round(sum(conditions.temperature_range_c) / 2, 9), round(sum(conditions.supply_range_v) / 2, 9)
