"""Finds the nets that nothing drives. A simulator gives them a voltage without a word."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

from dse.spice.netlist import GROUND, Device, Instance, Netlist, Subcircuit, Transistor

_SUPPLIES = ("gnd", "vss", "vdd")


def undriven(
    subcircuits: Iterable[Subcircuit],
    joined: Sequence[str],
    biases: Collection[str],
    signals: Collection[str],
) -> list[str]:
    """A sentence for each net that floats when the subcircuits named `joined` share their like-named ports.

    Sources outside hold the ports in `biases`, and those in `signals`. A net is driven if direct current
    reaches it from one of them. Nets that only capacitors touch, as after extraction, do no harm.
    """
    library = {subcircuit.name: subcircuit for subcircuit in subcircuits}
    parts = tuple(Instance(name, name, library[name].ports) for name in dict.fromkeys(joined))
    devices = Netlist("", tuple(library.values()), parts).devices()
    held = {GROUND, *biases, *signals}
    wired = _reached(held, _paths(devices, channels=False))
    driven = _reached(held, _paths(devices, channels=True))
    faults = {
        net: f"The global net '{net}' is not among the cell's [biases], so nothing drives it."
        for name in joined
        for net in library[name].global_nets
        if net not in biases
    }
    for device in devices:
        if device.kind == "c":
            continue
        for pin, net in enumerate(device.nodes):
            name = net.rpartition("/")[2]
            supply = name.endswith("!") or name in _SUPPLIES
            if name not in faults and net not in (wired if supply else driven):
                role = ("drain", "gate", "source", "bulk")[pin] if isinstance(device, Transistor) else "end"
                faults[name] = (
                    f"Nothing drives the net '{name}', the {role} of {device.name}. Connect it; a supply or "
                    "the substrate must be a port or a .global net, with its voltage in [biases]."
                )
    return list(faults.values())


def _paths(devices: Sequence[Device], channels: bool) -> dict[str, list[str]]:
    """The nets that each net can drive.

    A supply that was left out of the ports has channels on it too, but only of transistors whose bulk
    it is. So those drive their bulk only as a pseudo-resistor, or when an ideal current feeds it.
    """
    paths = defaultdict(list)
    fed = {net for device in devices if device.kind == "i" for net in device.nodes}
    for device in devices:
        if isinstance(device, Transistor) and channels:
            drain, gate, source, bulk = device.nodes
            for start, end in ((drain, source), (source, drain)):
                if end != bulk or end == gate or end in fed:
                    paths[start].append(end)
        elif device.kind in ("r", "v"):
            paths[device.nodes[0]].append(device.nodes[1])
            paths[device.nodes[1]].append(device.nodes[0])
    return paths


def _reached(start: Iterable[str], paths: dict[str, list[str]]) -> set[str]:
    reached, waiting = set(), list(start)
    while waiting:
        if (net := waiting.pop()) not in reached:
            reached.add(net)
            waiting += paths.get(net, [])
    return reached
