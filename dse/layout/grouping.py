"""Which instances lie together, and in which part of the chip."""

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dse.arrays import Floats
from dse.layout.circuit import Circuit

SUMMING_WEIGHT = 20.0  # how much more the length of a summing line counts than another net's
MOST_DEVICES = 16  # a cell with more is a group of its own, or its NMOS and its PMOS would drift apart
Key = tuple[str, int | None]  # a home, and the tile of the cells on digital inputs


@dataclass(frozen=True, eq=False)
class Groups:
    members: list[list[int]]  # instances, in their order along a row
    regions: Floats  # (group, 2, 2): the low and the high corner of where it may lie, as shares of the chip
    wired: sparse.csr_array  # (net, group): 1 where a net reaches a group. The mesh brings the rails.
    weights: Floats  # (net,)


def groups_of(circuit: Circuit, tiles: tuple[int, int]) -> Groups:
    """The digital inputs are dealt to so many `tiles` across and up.

    With one, the cells of a summing node lie side by side, and every input wanders over the whole chip. More
    tiles shorten the inputs' wires, and lengthen the summing lines.
    """
    keys, members = _keys(circuit, tiles[0] * tiles[1]), defaultdict(list)
    for index, key in keys.items():
        members[key].append(index)
    for (home, tile), own in members.items():
        if tile is not None:  # those on one pair of gate lines lie in one run, and the inverters come last
            lines = (circuit.lines.get(circuit.instances[index].name) for index in own)
            ranks = {
                at: circuit.bits if line is None else line % circuit.bits
                for at, line in zip(own, lines, strict=True)
            }
            own.sort(key=ranks.__getitem__)
        elif circuit.instances[own[0]].name == home:  # a front lies amid its cells
            own.insert(len(own) // 2, own.pop(0))
    regions = np.tile([[0.0, 0.0], [1.0, 1.0]], (len(members), 1, 1))
    for region, (_, tile) in zip(regions, members, strict=True):
        if tile is not None:
            region[:] = (region + divmod(tile, tiles[0])[::-1]) / tiles
        elif circuit.lines:  # above the digital inputs' cells, so that no input's edges cross the fronts
            region[:, 1] = 1.0, 1.1
    numbers: dict[str, int] = {}
    pairs = {
        (numbers.setdefault(net, len(numbers)), group)
        for group, own in enumerate(members.values())
        for index in own
        for net in circuit.instances[index].nodes
        if net not in circuit.rails
    }
    wired = sparse.csr_array((np.ones(len(pairs)), np.array(sorted(pairs)).T), (len(numbers), len(members)))
    # A front's gate lines hold it and its cells together, where those are groups of their own.
    fronts = {each.name for each in circuit.instances if circuit.homes.get(each.name) == each.name}
    weights = [
        SUMMING_WEIGHT if net in circuit.summing or net.rpartition("_")[0] in fronts else 1 for net in numbers
    ]
    return Groups(list(members.values()), regions, wired, np.array(weights, dtype=np.float64))


def _keys(circuit: Circuit, tiles: int) -> dict[int, Key]:
    """By instance. A small one without a home joins a part on that of its nets which reaches the fewest."""
    lines, housed = np.sort(list(circuit.lines.values())), defaultdict(list)
    keys: dict[int, Key] = {}
    for index, instance in enumerate(circuit.instances):
        if (home := circuit.homes.get(instance.name)) is not None:
            line = circuit.lines.get(instance.name)
            tile = None if line is None else tiles * int(np.searchsorted(lines, line)) // len(lines)
            keys[index] = instance.name if len(circuit.devices(instance)) > MOST_DEVICES else home, tile
            for net in instance.nodes:
                housed[net].append(keys[index])
    guests: Counter[Key] = Counter()
    host = next(iter(keys.values()))
    for index, instance in enumerate(circuit.instances):
        if index not in keys:
            hosts = [housed[net] for net in instance.nodes if net not in circuit.rails and housed[net]]
            nearest = min(hosts, key=len, default=[host])
            # They go in pairs, as two inverters with their diodes fill a slab.
            host = min(nearest, key=lambda key: (1 - guests[key] % 2, guests[key]))
            keys[index] = (
                (instance.name, host[1]) if len(circuit.devices(instance)) > MOST_DEVICES / 2 else host
            )
            guests[host] += 1
    return keys
