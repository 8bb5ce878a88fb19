"""Draws a circuit: blocks, slabs, bands, the supply mesh, pins, and then all wires."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dse.errors import DseError
from dse.layout.canvas import Canvas
from dse.layout.circuit import Circuit
from dse.layout.devices.block import Block
from dse.layout.devices.passives import capacitor, diode, resistor
from dse.layout.devices.transistors import banks
from dse.layout.grouping import groups_of
from dse.layout.mesh import STRIPE_STEP, add_capacitors, add_source_rail, add_stripes
from dse.layout.packing import Use, slabs_of
from dse.layout.pins import STUB, Frame, add_edge_pins, add_frame_pins
from dse.layout.placement import place
from dse.layout.routing import CROWDED, Wires, route
from dse.layout.rows import INSET, Core, core_of, draw_core
from dse.spice.netlist import Passive, Transistor

STREET = 64  # columns between two sets of supply stripes
MOST_AIR = 6
ASPECT = 1.4  # width over height: summing lines run up to their fronts
TILES = ((1, 1), (2, 1), (2, 2), (3, 3))
SAFE_GATE_UM2 = 50.0  # no net on so much gate has wire enough to need a diode


class TooLarge(DseError):
    """The chip does not fit its frame."""


@dataclass(frozen=True, eq=False)
class Layout:
    """Beside the circuit's devices it has the core's dummies, and a diode on each net of `diodes`."""

    circuit: Circuit
    canvas: Canvas
    core: Core
    wires: Wires
    diodes: tuple[str, ...]
    frame: Frame | None

    @property
    def size_nm(self) -> tuple[int, int]:
        if self.frame is not None:
            return self.frame.width, self.frame.height
        return self.canvas.columns * self.canvas.pitch, self.canvas.rows * self.canvas.pitch

    @property
    def area_um2(self) -> float:
        return self.size_nm[0] * self.size_nm[1] / 1e6


def draw(circuit: Circuit, frame: Frame | None = None, street: int = STREET) -> Layout:
    """As dense as the router allows. A smaller `street` gives more supply stripes."""
    nets = [circuit.nets(instance) for instance in circuit.instances]
    blocks, capacitors = _blocks(circuit, nets)
    diodes, protection = _unprotected(circuit, nets), diode("diode", circuit.kit)
    for net, beside in diodes.items():
        blocks[beside].append(Use(protection, len(nets)))
        nets.append({"diode": net})
    aspect, air = ASPECT if frame is None else frame.width / frame.height, 0
    tiles, *finer = TILES if circuit.lines else TILES[:1]
    while air <= MOST_AIR:
        groups = groups_of(circuit, tiles)
        uses = [[use for instance in members for use in blocks[instance]] for members in groups.members]
        core = core_of(place(slabs_of(uses, air), groups, aspect), circuit.kit)
        canvas = _prepared(circuit, core, capacitors, nets, frame, street)
        wires, crowding = route(canvas, {canvas.nets[net] for net in circuit.summing & canvas.nets.keys()})
        if wires is not None:
            _draw_wires(canvas, wires)
            return Layout(circuit, canvas, core, wires, tuple(diodes), frame)
        if finer and crowding > CROWDED:
            tiles = finer.pop(0)
        else:
            air += 1
    raise DseError(
        f"The wires of '{circuit.title}' do not fit, even with {MOST_AIR} spare tracks at each device."
    )


def _blocks(circuit: Circuit, nets: Sequence[dict[str, str]]) -> tuple[list[list[Use]], list[Use]]:
    """Those of each instance that lie in rows; and all capacitors."""
    known: dict[tuple[str, tuple[str, ...], tuple[str, ...]], tuple[list[Block], list[Block]]] = {}
    versions: Counter[str] = Counter()
    in_rows, above = [], []
    for index, instance in enumerate(circuit.instances):
        devices, mine = circuit.devices(instance), nets[index]
        transistors = [device for device in devices if isinstance(device, Transistor)]
        rails = tuple(net for each in transistors for net in each.nodes[::2] if mine[net] in circuit.rails)
        wells = tuple(each.nodes[3] for each in transistors if mine[each.nodes[3]] == circuit.rails[1])
        if (key := (instance.subcircuit, rails, wells)) not in known:
            name = instance.subcircuit + "_" * versions[instance.subcircuit]
            versions[instance.subcircuit] += 1
            known[key] = banks(transistors, rails, wells, circuit.kit, name), []
            for at, device in enumerate(devices):
                if isinstance(device, Passive):
                    shape = capacitor if device.kind == "c" else resistor
                    block = shape(device, circuit.kit, f"{name}__{device.kind}{at}")
                    known[key][device.kind == "c"].extend([block] * device.count)
        in_rows.append([Use(block, index) for block in known[key][0]])
        above += [Use(block, index) for block in known[key][1]]
    return in_rows, above


def _unprotected(circuit: Circuit, nets: Sequence[dict[str, str]]) -> dict[str, int]:
    """The nets between parts that have little gate and no diffusion to speak of, with an instance on each."""
    gate_um2: dict[str, float] = {}
    diffusion_um2: dict[str, float] = {}
    last, pad_um = {}, circuit.kit.distances.pad / 1000
    for index, instance in enumerate(circuit.instances):
        for device in circuit.devices(instance):
            if isinstance(device, Transistor):
                drain, gate, source, _ = (nets[index][net] for net in device.nodes)
                gate_um2[gate] = gate_um2.get(gate, 0.0) + device.area_um2
                if gate in instance.nodes:
                    last[gate] = index
                for net in (drain, source):
                    diffusion_um2[net] = (
                        diffusion_um2.get(net, 0.0) + max(device.w_um, pad_um) * pad_um * device.count
                    )
    return {
        net: index
        for net, index in last.items()
        if gate_um2[net] < SAFE_GATE_UM2 and diffusion_um2.get(net, 0.0) <= circuit.kit.antenna.diode_um2
    }


def _prepared(
    circuit: Circuit,
    core: Core,
    capacitors: Sequence[Use],
    nets: Sequence[dict[str, str]],
    frame: Frame | None,
    street: int,
) -> Canvas:
    """All but the wires. Without a frame, the die grows until the capacitors fit."""
    pitch = circuit.kit.distances.pitch
    widest = max((use.block.columns for use in capacitors), default=1)
    street = -(-street // widest) * widest + 3
    least = STRIPE_STEP * len(circuit.rails) + 2 * INSET
    core = replace(core, columns=max(core.columns, least))
    columns, rows, left, bottom = max(core.columns, 2 * widest + least), core.rows, 0, 0
    if frame is not None:
        columns, rows, bottom = frame.width // pitch, frame.height // pitch, STUB + 4
        left = max(min(max(pin.box.right for pin in frame.pins) // pitch, columns - 2) - core.columns, 2)
    while frame is None or (left + core.columns <= columns - 2 and bottom + core.rows <= rows - STUB):
        canvas = Canvas(circuit.kit, columns, rows)
        draw_core(canvas, core, left, bottom, nets, circuit.rails)
        inner, span = (left + INSET, left + core.columns - 1 - INSET), (bottom, rows - 1 - STUB * bool(frame))
        for name in circuit.rails[2:]:
            if name in canvas.nets:
                bands = _bands_on(canvas, canvas.nets[name], np.add(core.rails, bottom))
                add_source_rail(canvas, canvas.nets[name], bands, inner)
        names = {canvas.net(port.net): port.name for port in circuit.ports}
        streets = add_stripes(canvas, names, inner, span, street)
        if add_capacitors(canvas, capacitors, nets, streets, span):
            if frame is None:
                add_edge_pins(
                    canvas, [port for port in circuit.ports if canvas.net(port.net) not in canvas.mesh]
                )
            else:
                add_frame_pins(canvas, frame, circuit.ports)
            return canvas
        if frame is not None:
            break
        rows += max(rows // 16, 4)
    assert frame is not None
    raise TooLarge(
        f"'{circuit.title}' does not fit {frame.name} of {frame.width / 1000:g} × {frame.height / 1000:g} "
        f"µm: it needs {core.columns * pitch / 1000:.0f} × {core.rows * pitch / 1000:.0f} µm, and room for "
        f"pins{' and capacitors' * bool(capacitors)}."
    )


def _bands_on(canvas: Canvas, net: int, rails: np.ndarray) -> list[int]:
    """The rails that are nearest to a pad through which `net` carries current."""
    rows = np.array(
        [pad.nodes[0] // canvas.columns % canvas.rows for pad in canvas.pads[net] if pad.conducts]
    )
    return np.unique(rails[np.abs(rows[:, None] - rails).argmin(axis=1)]).tolist()


def _draw_wires(canvas: Canvas, wires: Wires) -> None:
    """Steps in a line become one box."""
    rules, shape = canvas.kit.distances, canvas.owner.shape
    for nodes in (wires.low, wires.high):
        canvas.conductor[1:].ravel()[nodes] = wires.net
    metals, rows, columns = np.unravel_index(wires.low, shape)
    reach = wires.high - wires.low
    for index, metal in enumerate(canvas.kit.metals):
        vias = (metals == index) & (reach > canvas.columns)
        canvas.around(metal.cut, (columns[vias],) * 2, (rows[vias],) * 2, rules.via // 2, rules.via // 2)
        for step, along, across in ((1, columns, rows), (canvas.columns, rows, columns)):
            mine = (metals == index) & (reach == step)
            keys = np.sort(across[mine] * canvas.owner.size + along[mine])
            track, first = np.divmod(keys[np.diff(keys, prepend=-2) > 1], canvas.owner.size)
            last = keys[np.diff(keys, append=2**62) > 1] % canvas.owner.size + 1
            if step == 1:
                canvas.around(metal.name, (first, last), (track, track), rules.wire_end, metal.width // 2)
            else:
                canvas.around(metal.name, (track, track), (first, last), metal.width // 2, rules.wire_end)
