"""A design as transistors: a front per signal, a cell per weight and bias, and an ammeter per output."""

from dse.cell.circuit.placing import CellCircuit
from dse.network import Design, wire
from dse.network.evaluate import ideal_bias_na
from dse.network.wiring import Wiring
from dse.spice.netlist import GROUND, NANO, Element, Netlist, Part


def input_source(index: int) -> str:
    return f"iin{index}"


def output_ammeter(index: int) -> str:
    return f"vout{index}"


def front_name(layer: int, index: int) -> str:
    return f"xf{layer}_{index}"


def weight_name(layer: int, source: int, target: int) -> str:
    return f"xw{layer}_{source}_{target}"


def bias_name(layer: int, target: int, ideal: bool = False) -> str:
    """A cell without a bias stage gets ideal current sources."""
    return f"{'i' if ideal else 'x'}b{layer}_{target}"


def bias_front_name(layer: int, front: int) -> str:
    return f"xr{layer}_{front}" if front else f"xr{layer}"


def reference_node(layer: int, front: int) -> str:
    """Where a bias front takes its reference current."""
    return f"ref{layer}_{front}" if front else f"ref{layer}"


def node(layer: int, index: int) -> str:
    """The summing node before a layer; layer 0 has the inputs, and the one past the last the outputs."""
    return f"n{layer}_{index}"


def connected_inputs(design: Design) -> list[int]:
    """The inputs that have a front. The others do not enter the chip."""
    return [index for index, has in enumerate(wire(design)[0].has_front) if has]


def network_parts(design: Design, circuit: CellCircuit) -> list[Part]:
    """The chip alone, with its registers tied to the rails."""
    parts: list[Part] = []
    for layer, wiring in enumerate(wire(design)):
        stage, size, build = wiring.stage, wiring.size, wiring.build
        for index, has_front in enumerate(wiring.has_front):
            if has_front:
                parts.append(circuit.front(stage, front_name(layer, index), node(layer, index), size))
        cells = zip(wiring.source.tolist(), wiring.target.tolist(), wiring.register.tolist(), strict=True)
        for source, target, register in cells:
            name, front = weight_name(layer, source, target), front_name(layer, source)
            parts.append(circuit.cell(stage, name, front, node(layer + 1, target), register, size, build))
        parts += _bias_parts(layer, wiring, circuit)
    return parts


def _bias_parts(layer: int, wiring: Wiring, circuit: CellCircuit) -> list[Part]:
    if wiring.bias_register is None:
        return []
    if "bias" not in circuit.stages:
        return [
            Element(bias_name(layer, target, ideal=True), "i", (GROUND, node(layer + 1, target)), current)
            for target, current in enumerate((ideal_bias_na(wiring) * NANO).tolist())
        ]
    parts: list[Part] = [
        circuit.front("bias", bias_front_name(layer, front), reference_node(layer, front), wiring.size)
        for front in range(wiring.bias_fronts)
    ]
    cells = zip(wiring.bias_front.tolist(), wiring.bias_register.tolist(), strict=True)
    for target, (front, register) in enumerate(cells):
        if register or wiring.storage != "wired":
            ends = bias_name(layer, target), bias_front_name(layer, front), node(layer + 1, target)
            parts.append(circuit.cell("bias", *ends, register, wiring.size, wiring.bias_build))
    return parts


def references(design: Design, circuit: CellCircuit) -> list[Element]:
    """An ideal current source for each bias front."""
    return [
        Element(f"i{into}", "i", (GROUND, into), wiring.bias_reference_na * NANO)
        for layer, wiring in enumerate(wire(design))
        if "bias" in circuit.stages
        for into in (reference_node(layer, front) for front in range(wiring.bias_fronts))
    ]


def surroundings(design: Design, circuit: CellCircuit, supply_v: float | None = None) -> list[Element]:
    """Ideal rails and references, a current source of 0 A per connected input, and an ammeter per output."""
    last = len(wire(design))
    return [
        *circuit.rails(supply_v),
        *references(design, circuit),
        *(Element(input_source(at), "i", (GROUND, node(0, at)), 0.0) for at in connected_inputs(design)),
        *(circuit.ammeter(output_ammeter(index), node(last, index)) for index in range(design.outputs)),
    ]


def network_netlist(design: Design, circuit: CellCircuit, supply_v: float | None = None) -> Netlist:
    """The chip in its surroundings."""
    parts = (*surroundings(design, circuit, supply_v), *network_parts(design, circuit))
    return Netlist(design.name, circuit.library(parts), parts)
