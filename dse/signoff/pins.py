"""The pins of `dse_network`, and what each needs from its surroundings."""

from typing import NamedTuple

from dse.cell.circuit.placing import circuit_of
from dse.cell.quantities import span_text
from dse.chip.names import node
from dse.chip.netlist import connected_inputs, references
from dse.network import wire
from dse.scoring.scorer import Scorer
from dse.signoff.dies import Conditions
from dse.signoff.handover import GROUND_PIN, rail_names


class Pins(NamedTuple):
    """Some pins that need the same."""

    names: list[str]
    role: str
    needs: str


def pins_of(scorer: Scorer) -> list[Pins]:
    """In the order of the subcircuit's ports, and then ground. The cell model must have its circuit."""
    design, circuit = scorer.design, circuit_of(scorer.cell)
    settings, names = circuit.settings, rail_names(circuit)
    low, high = (circuit.rails(volts) for volts in Conditions.of(scorer.cell).supply_range_v)
    pins, summing = [], "0 V"
    for least, most in zip(low, high, strict=True):
        rail, needs = least.nodes[0], span_text((least.value, most.value), "V")
        is_supply = rail == circuit.rail(settings.supply)
        if is_supply and scorer.costs.supply_na is not None:
            needs += f"; it draws about {scorer.costs.supply_na / 1000:.3g} µA"
        elif not is_supply and least.value != most.value:
            needs += ", moving with the supply"
        if rail == circuit.held:
            summing = names.get(rail, rail)
        pins.append(Pins([names.get(rail, rail)], "supply" if is_supply else "bias voltage", needs))
    by_current: dict[float, list[str]] = {}
    for source in references(design, circuit):
        by_current.setdefault(source.value, []).append(source.nodes[1])
    pins += [
        Pins(nodes, "reference current", f"{amperes * 1e9:g} nA, flowing in")
        for amperes, nodes in by_current.items()
    ]
    if inputs := connected_inputs(design):
        currents_na = scorer.patterns.inputs_na[:, inputs]
        span = f"from {currents_na.min():.3g} to {currents_na.max():.3g} nA on these patterns"
        needs = f"a current source, flowing in, as input_scaling.csv gives it: {span}"
        pins.append(Pins([node(0, at) for at in inputs], "input", needs))
    decision = (
        f"above {design.threshold * design.unit_current_na:g} nA, the class is '{design.classes[1]}'"
        if design.outputs == 1
        else "the largest current flowing out names the class, in the order of design.json"
    )
    outputs = [node(len(wire(design)), at) for at in range(design.outputs)]
    pins.append(Pins(outputs, "output", f"to be held at the voltage of {summing}; {decision}"))
    return [*pins, Pins([GROUND_PIN], "ground", "0 V; it is a port only in the LVS netlist, and else node 0")]
