"""The pins of `dse_chip`, or of a core's `dse_network`, and what each needs from its surroundings."""

from typing import NamedTuple

from dse.cell.circuit.placing import circuit_of
from dse.cell.quantities import REFERENCE_ERROR, span_text
from dse.chip.names import CLOCKS, SERIAL_IN, node
from dse.chip.netlist import connected_inputs, references
from dse.chip.pins import GROUND_PIN, Pin, rail_names
from dse.chip.pins import pins_of as chip_pins
from dse.network import wire
from dse.scoring.scorer import Scorer
from dse.signoff.dies import Conditions
from dse.signoff.power_up import SHIFT_S
from dse.signoff.registers import serial_bits
from dse.signoff.vectors import csv_text


class Pins(NamedTuple):
    """Some pins that need the same."""

    names: list[str]
    role: str
    needs: str


def pins_of(scorer: Scorer, wake_us: float | None = None) -> list[Pins]:
    """In the order of the subcircuit's ports, and then ground. The cell model must have its circuit."""
    design, circuit = scorer.design, circuit_of(scorer.cell)
    if circuit.settings.periphery:
        alike: dict[tuple[str, str], list[str]] = {}
        for pin, needs in _of_whole_chip(scorer, wake_us):
            alike.setdefault((pin.role, needs), []).append(pin.name)
        return [Pins(pins, *key) for key, pins in alike.items()]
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


def pins_csv(scorer: Scorer, wake_us: float | None) -> str:
    """Of a whole chip. `wake_us` is the longest wake-up that was simulated."""
    rows = ([*pin[:4], needs] for pin, needs in _of_whole_chip(scorer, wake_us))
    return csv_text(["name", "kind", "direction", "role", "needs"], rows)


def _of_whole_chip(scorer: Scorer, wake_us: float | None) -> list[tuple[Pin, str]]:
    design, cell, circuit = scorer.design, scorer.cell, circuit_of(scorer.cell)
    costs, currents_na = scorer.costs, scorer.patterns.inputs_na[:, connected_inputs(design)]
    draws = "" if costs.supply_na is None else f"; it draws about {costs.supply_na / 1000:.3g} µA"
    error, waking = cell.tolerances.get(REFERENCE_ERROR, 0.0), "not simulated: run dse simulate --power-up"
    if wake_us is not None:
        waking = f"{wake_us:.3g} µs on the slowest chip that was simulated"
    when = (
        "once it is at rest"
        if design.period_us is None
        else f"{design.period_us:g} µs after the inputs change"
    )
    needs = {
        "supply": span_text(Conditions.of(cell).supply_range_v, "V") + draws,
        "ground": "0 V; it is node 0 in the netlists",
        "reference": f"{wire(design)[0].mirror.reference_na:g} nA ± {error:.2%}, drawn out of the pin",
        "enable": f"high to run, low to switch off. The wake-up time is {waking}",
        "input": "a bit of the word that input_scaling.csv gives, as a logic level; bit 0 is the lowest"
        if design.input_bits
        else "a current source, flowing in, as input_scaling.csv gives it: from "
        f"{currents_na.min(initial=0):.3g} to {currents_na.max(initial=0):.3g} nA on these patterns",
        "class": f"high for its class, in the order of design.json; read it {when}. "
        "A tie may raise none, or two",
        "load": "the end of the shift register; it may stay open",
    }
    loading = dict.fromkeys(
        (SERIAL_IN, *CLOCKS),
        f"the {len(serial_bits(design, circuit)):,} bits of serial_load.txt after each power-up, "
        f"simulated at {SHIFT_S * 1e9:.0f} ns a bit; then both clocks stay low",
    )
    return [(pin, loading.get(pin.name, needs[pin.role])) for pin in chip_pins(design, circuit)]
