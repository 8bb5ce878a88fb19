"""A layout's wires as resistors and capacitors in a netlist."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from dse.layout.drawing import Layout
from dse.layout.extraction.capacitance import capacitances_ff
from dse.layout.extraction.resistance import Resistors, resistors_of
from dse.spice.netlist import Device, Element

RAIL_STEP_OHM, SIGNAL_STEP_OHM = 10.0, 200.0  # what a node of the simulated netlist may hide
LEAST_COUPLING_FF = 0.1  # less counts as capacitance to the substrate
WIRE = "wire/"  # before the name of each of their resistors and capacitors


def has_wires(devices: Sequence[Device]) -> bool:
    return any(device.name.startswith(WIRE) for device in devices)


@dataclass(frozen=True, eq=False)
class Parasitics:
    layout: Layout

    @cached_property
    def resistors(self) -> Resistors:
        return resistors_of(self.layout)

    @cached_property
    def capacitances_ff(self) -> sparse.csr_array:
        """(net, net)"""
        canvas = self.layout.canvas
        return capacitances_ff(canvas, canvas.nets[self.layout.circuit.rails[0]])

    @cached_property
    def total_ff(self) -> dict[str, float]:
        """Of each net, to all others."""
        return dict(zip(self.layout.canvas.nets, self.capacitances_ff.sum(axis=1).tolist(), strict=True))

    def added_to(self, devices: Sequence[Device]) -> list[Device]:
        """The chip's flat `devices` on their wires, and then the wires.

        A net keeps its name at its root, so sources act on its pin. Its capacitance lies there too: a wire's
        own time constant is picoseconds. A terminal that is not on the net it was drawn on stays as it is.
        """
        canvas, circuit = self.layout.canvas, self.layout.circuit
        names = list(canvas.nets)
        present = {node for device in devices for node in device.nodes}
        is_rail = np.isin(np.arange(len(names)), list(canvas.mesh))
        wires = self.resistors.lumped(np.where(is_rail, RAIL_STEP_OHM, SIGNAL_STEP_OHM))
        nodes = [
            names[net] if wires.roots[net] == node else f"{names[net]}/wire{node}"
            for node, net in enumerate(wires.net.tolist())
        ]
        places = {
            (f"{circuit.instances[pad.instance].name}/{device}", index, names[net]): nodes[node]
            for net, pads in enumerate(canvas.pads)
            for pad, node in zip(pads, wires.pads[net].tolist(), strict=True)
            for device, index in pad.ends
        }
        found: list[Device] = [
            replace(each, nodes=tuple(places.get((each.name, *end), end[1]) for end in enumerate(each.nodes)))
            for each in devices
        ]
        for at, (one, other, ohm) in enumerate(zip(*wires.ends.tolist(), wires.ohm.tolist(), strict=True)):
            if names[wires.net[one]] in present:
                found.append(Element(f"{WIRE}r{at}", "r", (nodes[one], nodes[other]), ohm))
        substrate, there = canvas.nets[circuit.rails[0]], np.array([name in present for name in names])
        pairs = sparse.coo_array(self.capacitances_ff)
        one, other = pairs.coords
        kept = (pairs.data >= LEAST_COUPLING_FF) & there[other]
        listed = there[one] & ~is_rail[one] & (~kept | is_rail[other] | (one < other))
        ends = one[listed], np.where(kept, other, substrate)[listed]
        pairs = sparse.coo_array(sparse.csr_array((pairs.data[listed], ends), pairs.shape))
        for at, (one, other, ff) in enumerate(zip(*pairs.coords, pairs.data.tolist(), strict=True)):
            found.append(Element(f"{WIRE}c{at}", "c", (names[one], names[other]), ff * 1e-15))
        return found
