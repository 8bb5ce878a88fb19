"""What a stage costs: its transistors and gate area from the netlist, and its current from the simulator.

A part is charged with the current that it returns to the rails below the summing nodes. The supply's current
would miss what a clamp feeds into a negative sum, which depends on all cells of that sum together.
A whole chip has no other rails, and is charged with what each part takes from the supply.
"""

from dataclasses import replace

import numpy as np

from dse.cell.characterize.bench import SOURCE, converged, flatten, nodes_na, registers_of
from dse.cell.characterize.rig import Rig
from dse.cell.fit.tables import to_hinge_basis
from dse.cell.model import Stage, StageCost, StageName
from dse.spice.bench import Die
from dse.spice.netlist import GROUND, Device, Element, Part


def measure_cost(rig: Rig, name: StageName, stage: Stage) -> StageCost:
    """On the nominal chip, at 27 °C and the circuit's own supply."""
    circuit, size = rig.circuit, rig.size
    currents_na = nodes_na(circuit, name)
    front = circuit.front(name, "xfront", "in", size)
    parts: list[Part] = [*circuit.rails(), Element(SOURCE, "i", (GROUND, "in"), 0.0), front]
    owners = [front]
    for register in registers_of(name).tolist():
        owners.append(circuit.cell(name, f"xcell{register}", "xfront", f"out{register}", register, size))
        parts += [owners[-1], circuit.ammeter(f"vout{register}", f"out{register}")]
    biases = circuit.settings.biases
    low = sorted({GROUND} | {circuit.rail(b) for b in biases if biases[b] < circuit.settings.held_v})
    low, sign = ([circuit.rail(circuit.settings.supply)], -1) if circuit.settings.periphery else (low, 1)
    taps = [
        Element(f"v{part.name}:{rail}", "v", (f"{part.name}:{rail}", rail), 0.0)
        for part in owners
        for rail in low
    ]
    bench = flatten(circuit, parts, [tap.name for tap in taps])
    devices: list[Device] = list(taps)
    for device in bench.devices:
        owner, inside, _ = device.name.partition("/")
        counts = inside and owner.startswith(("xfront", "xcell"))
        tapped = tuple(f"{owner}:{node}" if counts and node in low else node for node in device.nodes)
        devices.append(replace(device, nodes=tapped))
    currents = rig.transfer(replace(bench, devices=devices), currents_na, [Die(rig.kit.nominal)])
    converged(currents, f"the supply current of the {name} stage")
    returned = sign * currents.reshape(len(owners), len(low), -1).sum(axis=1)
    returned[0] += np.maximum(-currents_na, 0.0)  # a negative input's current leaves through its source
    supply = to_hinge_basis(stage, currents_na, returned)
    in_front, in_cell = (circuit.transistors(part) for part in owners[:2])
    return StageCost(
        front_transistors=sum(transistor.count for transistor in in_front),
        cell_transistors=sum(transistor.count for transistor in in_cell),
        front_area_um2=round(sum(transistor.area_um2 for transistor in in_front), 6),
        cell_area_um2=round(sum(transistor.area_um2 for transistor in in_cell), 6),
        front_supply=supply[0],
        cell_supply=supply[1:],
    )
