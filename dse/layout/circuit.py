"""What is to be drawn: instances of flat subcircuits, whose devices all have a shape in the kit."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from dse.errors import DseError
from dse.kits.layout import LayoutKit
from dse.spice.kit import Technology
from dse.spice.netlist import GROUND, Device, Instance, Netlist, Passive, Subcircuit, Transistor, renamed

TOP = "dse_chip"
Drawn = Transistor | Passive


@dataclass(frozen=True)
class Port:
    name: str
    net: str
    kind: Literal["power", "ground", "analog", "digital"]
    direction: Literal["input", "output", "inout"] = "inout"


@dataclass(frozen=True, eq=False)
class Circuit:
    """The `subcircuits` hold devices alone, named as `Netlist.devices` names them.

    Instances that have the same entry in `homes` lie together. `lines` has the input of each cell that one of
    the `bits` of a digital input switches. The `rails` get a mesh: the first is the substrate, and the second
    the common well. The router keeps the `summing` nets short and clear of others.
    """

    title: str
    technology: Technology
    kit: LayoutKit
    subcircuits: Mapping[str, Subcircuit]
    instances: tuple[Instance, ...]
    ports: tuple[Port, ...]
    rails: tuple[str, ...]
    homes: Mapping[str, str]
    lines: Mapping[str, int]
    bits: int
    summing: frozenset[str]

    def devices(self, instance: Instance) -> list[Drawn]:
        return [part for part in self.subcircuits[instance.subcircuit].parts if isinstance(part, Drawn)]

    def nets(self, instance: Instance) -> dict[str, str]:
        """The chip's name for each net of its subcircuit."""
        inner = {net: f"{instance.name}/{net}" for part in self.devices(instance) for net in part.nodes}
        ports = self.subcircuits[instance.subcircuit].ports
        return inner | {GROUND: GROUND} | dict(zip(ports, instance.nodes, strict=True))


def drawable(
    library: Sequence[Subcircuit], instances: Sequence[Instance], technology: Technology, kept: Iterable[str]
) -> tuple[dict[str, Subcircuit], tuple[Instance, ...]]:
    """Flat subcircuits and their instances. Where a wire joins two nets, a name in `kept` stays."""
    flat, shorts = {}, {}
    by_name = {subcircuit.name: subcircuit for subcircuit in library}
    for name in dict.fromkeys(instance.subcircuit for instance in instances):
        ports = by_name[name].ports
        devices = Netlist("", tuple(library), by_name[name].parts).devices()
        wires = [device.nodes for device in devices if _is_wire(device, technology)]
        joined = _joined(wires, (GROUND, *ports))
        drawn = (_drawn(renamed(d, joined), technology, name) for d in devices if not _is_wire(d, technology))
        flat[name] = Subcircuit(name, ports, tuple(device for device in drawn if device is not None))
        shorts[name] = [(port, joined[port]) for port in ports if joined.get(port, port) != port]
    outer: list[tuple[str, ...]] = []
    for instance in instances:
        nets = {GROUND: GROUND} | dict(zip(flat[instance.subcircuit].ports, instance.nodes, strict=True))
        outer += [(nets[one], nets[other]) for one, other in shorts[instance.subcircuit]]
    joined = _joined(outer, (GROUND, *kept))
    return flat, tuple(renamed(instance, joined) for instance in instances)


def substrate_of(subcircuits: Mapping[str, Subcircuit], instances: Sequence[Instance]) -> str:
    """The bulk of every NMOS. One of its own would need a deep well."""
    users: dict[str, str] = {}
    counts: Counter[str] = Counter()
    for instance in instances:
        subcircuit = subcircuits[instance.subcircuit]
        nets = dict(zip(subcircuit.ports, instance.nodes, strict=True))
        for part in subcircuit.parts:
            if isinstance(part, Transistor) and part.kind.endswith("nmos"):
                bulk = part.nodes[3]
                net = nets.get(bulk, bulk if bulk == GROUND else f"{instance.name}/{bulk}")
                users.setdefault(net, f"{part.name} in '{subcircuit.name}' has its bulk on '{bulk}'")
                counts[net] += 1
    if not counts:
        raise DseError("There is nothing to draw: the chip has no NMOS transistor.")
    common, *others = (net for net, _ in counts.most_common())
    if others:
        raise DseError(
            f"The NMOS {users[others[0]]}, which is not the substrate. That needs a deep well, "
            "which cannot be drawn."
        )
    return common


def _is_wire(device: Device, technology: Technology) -> bool:
    """The layout has taps of its own. Less than a square of resistor is a parasitic of the wiring."""
    if isinstance(device, Drawn):
        return isinstance(device, Passive) and device.model in technology.taps
    small = device.kind == "r" and device.value < technology.rules.resistor_ohm_per_square
    return small or (device.kind, device.value) == ("v", 0)


def _joined(wires: Iterable[tuple[str, ...]], preferred: Sequence[str]) -> dict[str, str]:
    """For each net on a wire, the name of all that it is joined to."""
    sets: dict[str, set[str]] = {}
    for ends in wires:
        union = set(ends).union(*(sets.get(end, ()) for end in ends))
        sets |= dict.fromkeys(union, union)
    return {net: next((one for one in preferred if one in nets), min(nets)) for net, nets in sets.items()}


def _drawn(device: Device, technology: Technology, subcircuit: str) -> Drawn | None:
    """With each finger as a parallel copy. None for a capacitor that stands for the wiring's."""
    rules, where = technology.rules, f"{device.name} in '{subcircuit}' cannot be drawn"
    if not isinstance(device, Drawn):
        if device.kind == "c" and device.value < rules.smallest_capacitor_um2 * rules.capacitor_farad_per_um2:
            return None
        what = {"c": "capacitor of {:g} F", "r": "resistor of {:g} Ω", "v": "source of {:g} V"}
        raise DseError(
            f"{where}: it is an ideal {what.get(device.kind, 'source of {:g} A').format(device.value)}. "
            "Use the kit's devices."
        )
    if isinstance(device, Transistor):
        w_um, count = round(device.w_um / device.fingers, 6), device.count * device.fingers
        device = replace(device, w_um=w_um, count=count, fingers=1, junctions=None)
    spacing_um = device.spacing_um if isinstance(device, Passive) and device.bends else 0.0
    for size_um in (device.w_um, device.l_um, spacing_um):
        if abs(size_um / rules.grid - round(size_um / rules.grid)) > 1e-3:
            raise DseError(f"{where}: its {size_um:g} µm are off the kit's grid of {rules.grid:g} µm.")
    if isinstance(device, Passive) and device.bends:
        least_um = 2 * device.w_um + 1
        if spacing_um < rules.poly_space or device.l_um < least_um:
            raise DseError(
                f"{where}: folded, it needs ps of at least {rules.poly_space:g} µm and l of at least "
                f"{least_um:g} µm, and has {spacing_um:g} and {device.l_um:g}."
            )
    return device
