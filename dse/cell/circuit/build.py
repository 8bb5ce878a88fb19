"""What is built of a cell whose bits are fixed: it follows from the netlist alone, so for any cell.

A transistor whose gate is on a fixed bit is a switch. One that is off is left out, and one that is on
becomes a wire. What can then carry no current is left out too: a branch, or a sign mirror.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, get_args

from dse.cell.stage import MAX_BIAS_CODE
from dse.errors import DseError, suggest
from dse.spice.netlist import GROUND, Device, Netlist, Passive, Subcircuit, Transistor, terminals

Storage = Literal["latch", "wired"]  # on the chip
StorageName = Literal["wired", "latch", "external"]
STORAGES: tuple[StorageName, ...] = get_args(StorageName)


def storage_of(name: str | None) -> Storage | None:
    """External storage has whole cells and no registers. The released API and files hold it as None."""
    if name is not None and name not in STORAGES:
        raise DseError(
            f"storage is one of {', '.join(STORAGES)}; not {name!r}. {suggest(str(name), STORAGES)}"
        )
    return None if name == "external" else name


@dataclass(frozen=True)
class Build:
    """With latches, a cell has the `branches` (a mask of magnitude bits). Wired, it has those of its code."""

    storage: Storage = "latch"
    branches: int = MAX_BIAS_CODE


FULL, WIRED = Build(), Build("wired")


def reduced(
    cell: Subcircuit,
    library: Sequence[Subcircuit],
    name: str,
    bits: Mapping[str, int],
    rails: Mapping[str, int],
) -> Subcircuit:
    """`cell`, flat and named `name`, with the ports `bits` fixed. `rails` gives the supplies' levels."""
    outer = {GROUND, *cell.ports}
    devices = Netlist("", tuple(library), cell.parts).devices()
    devices = _live(_switched(devices, outer, bits, {GROUND: 0, **rails}), outer)
    used = {node for device in devices for node in terminals(device)}
    ports = tuple(port for port in cell.ports if port in used or port not in bits)
    return replace(cell, name=name, ports=ports, parts=tuple(map(_renamed, devices)))


def _renamed(device: Device) -> Device:
    """With names that a netlist can hold. A device's own comes first, as its first letter is its kind."""
    if isinstance(device, Passive) and device.substrate:
        device = replace(device, substrate=device.substrate.replace("/", "__"))
    nodes = tuple(node.replace("/", "__") for node in device.nodes)
    return replace(device, name="__".join(device.name.split("/")[::-1]), nodes=nodes)


def _switched(
    devices: list[Device], outer: set[str], bits: Mapping[str, int], rails: Mapping[str, int]
) -> list[Device]:
    gates = {device.name: device.nodes[1] for device in devices if isinstance(device, Transistor)}
    # A gate that a closed switch has put on a rail is fixed too, as after an inverter.
    levels = {**rails, **bits}
    left = list(devices)
    done: set[str] = set()
    while switch := next(
        (
            device
            for device in left
            if isinstance(device, Transistor)
            and device.name not in done
            and device.nodes[1] in levels
            and gates[device.name] not in rails
        ),
        None,
    ):
        done.add(switch.name)
        drain, gate, source, _ = switch.nodes
        on = levels[gate] == switch.kind.endswith("nmos")
        if on and drain in outer and source in outer:  # a wire would join two ports
            continue
        left.remove(switch)
        if on:
            kept, gone = (source, drain) if source in outer else (drain, source)
            left = [replace(d, nodes=tuple(kept if n == gone else n for n in d.nodes)) for d in left]
    return left


def _live(devices: list[Device], outer: set[str]) -> list[Device]:
    """Without what has an end on an inner node that leads nowhere, or a gate that nothing drives."""
    while True:
        ends = Counter(node for device in devices for node in _ends(device))
        live = [
            device
            for device in devices
            if all(node in outer or ends[node] > (node in _ends(device)) for node in device.nodes)
        ]
        live = _without_stubs(live, outer)
        if len(live) == len(devices):
            return live
        devices = live


def _without_stubs(devices: list[Device], outer: set[str]) -> list[Device]:
    """Without groups of channels that reach one port alone and drive no gate: branches behind a switch."""
    groups: list[tuple[set[str], list[Device]]] = []  # their nodes, and their devices
    for device in devices:
        inner = set(_ends(device)) - outer
        joined = [group for group in groups if group[0] & inner]
        groups = [group for group in groups if not group[0] & inner]
        nodes = set(_ends(device)).union(*(group[0] for group in joined))
        groups.append((nodes, [device, *(each for group in joined for each in group[1])]))
    gates = {device.nodes[1] for device in devices if isinstance(device, Transistor)} - outer
    dead = {
        device.name
        for nodes, members in groups
        if len(nodes & outer) < 2 and nodes - outer and not nodes & gates
        if all(isinstance(each, Transistor) for each in members)
        for device in members
    }
    return [device for device in devices if device.name not in dead]


def _ends(device: Device) -> tuple[str, ...]:
    return device.nodes[0:3:2] if isinstance(device, Transistor) else device.nodes[:2]
