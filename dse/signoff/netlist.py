"""A design as transistors: a front per signal, a cell per weight and bias, and an ammeter per output."""

from dse.cell.circuit import CellCircuit
from dse.network import Design, wire
from dse.network.evaluate import ideal_bias_na
from dse.spice.netlist import GROUND, NANO, Element, Netlist, Part


def input_source(index: int) -> str:
    return f"iin{index}"


def output_ammeter(index: int) -> str:
    return f"vout{index}"


def weight_name(layer: int, source: int, target: int) -> str:
    return f"xw{layer}_{source}_{target}"


def bias_name(layer: int, target: int, ideal: bool = False) -> str:
    """A cell without a bias stage gets ideal current sources."""
    return f"{'i' if ideal else 'x'}b{layer}_{target}"


def node(layer: int, index: int) -> str:
    """The summing node before a layer; layer 0 has the inputs, and the one past the last the outputs."""
    return f"n{layer}_{index}"


def network_parts(design: Design, circuit: CellCircuit) -> list[Part]:
    """The chip alone. Its registers are tied to the rails, and each layer's biases have a front."""
    parts: list[Part] = []
    for layer, wiring in enumerate(wire(design)):
        for index in range(wiring.inputs):
            parts.append(circuit.front(wiring.stage, f"xf{layer}_{index}", node(layer, index)))
        cells = zip(wiring.source.tolist(), wiring.target.tolist(), wiring.register.tolist(), strict=True)
        for source, target, register in cells:
            name, front = weight_name(layer, source, target), f"xf{layer}_{source}"
            parts.append(circuit.cell(wiring.stage, name, front, node(layer + 1, target), register))
        if wiring.bias_register is None:
            continue
        if "bias" not in circuit.stages:
            for target, current in enumerate(ideal_bias_na(wiring) * NANO):
                name = bias_name(layer, target, ideal=True)
                parts.append(Element(name, "i", (GROUND, node(layer + 1, target)), current))
            continue
        parts.append(circuit.front("bias", f"xr{layer}", f"ref{layer}"))
        for target, register in enumerate(wiring.bias_register.tolist()):
            name = bias_name(layer, target)
            parts.append(circuit.cell("bias", name, f"xr{layer}", node(layer + 1, target), register))
    return parts


def surroundings(design: Design, circuit: CellCircuit, supply_v: float | None = None) -> list[Element]:
    """Ideal rails and reference currents, a current source of 0 A per input, and an ammeter per output."""
    wirings = wire(design)
    references = [
        Element(f"iref{layer}", "i", (GROUND, f"ref{layer}"), wiring.bias_reference_na * NANO)
        for layer, wiring in enumerate(wirings)
        if wiring.bias_register is not None and "bias" in circuit.stages
    ]
    return [
        *circuit.rails(supply_v),
        *references,
        *(Element(input_source(index), "i", (GROUND, node(0, index)), 0.0) for index in range(design.inputs)),
        *(
            circuit.ammeter(output_ammeter(index), node(len(wirings), index))
            for index in range(design.outputs)
        ),
    ]


def network_netlist(design: Design, circuit: CellCircuit, supply_v: float | None = None) -> Netlist:
    """The chip in its surroundings."""
    parts = [*surroundings(design, circuit, supply_v), *network_parts(design, circuit)]
    return Netlist(design.name, tuple(circuit.subcircuits.values()), tuple(parts))
