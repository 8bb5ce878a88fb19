"""The testbenches of a package: golden vectors on the nominal chip, in the middle of its conditions."""

from dataclasses import replace

from dse.arrays import Floats
from dse.cell.circuit.placing import CellCircuit
from dse.chip.names import output_ammeter
from dse.network import Design
from dse.signoff.dies import Conditions
from dse.signoff.handover import TOP, Chip, rail_names
from dse.signoff.run import network_bench, stimulus
from dse.spice.bench import Die, Start, inner_nodes
from dse.spice.kit import Kit
from dse.spice.simulators.vacask.export import Deck, readable_deck
from dse.spice.solve import solve
from dse.spice.write import one_line


def spice_testbench(design: Design, chip: Chip, inputs_na: Floats, temperature_c: float) -> str:
    """A power-up into one vector, for a SPICE that has the kit's models."""
    currents = stimulus(inputs_na).currents
    parts = [part for subcircuit in chip.netlist.subcircuits for part in subcircuit.parts]
    lines = [f"* {one_line(design.name)}: golden vector 1", *chip.technology.library_lines(parts)]
    lines.append(".include network.spice")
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
    starts = [Start(each, die, found[0, 0]) for each, found in zip(stimuli, volts, strict=True)]
    rails = rail_names(circuit)
    rails |= {f"v{node}": f"v{name}" for node, name in rails.items()}
    return readable_deck(replace(bench, probes=bench.probes[: design.outputs]), kit, starts, rails)


def middle(conditions: Conditions) -> tuple[float, float]:
    """The temperature and the supply at which a model gives its nominal outputs."""
    return round(sum(conditions.temperature_range_c) / 2, 9), round(sum(conditions.supply_range_v) / 2, 9)
