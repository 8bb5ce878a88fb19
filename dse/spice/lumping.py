"""A smaller circuit that behaves alike: without mismatch, equal parts on equal nets count as one."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import replace

from dse.spice.bench import Bench
from dse.spice.netlist import Device, Transistor, renamed


def lumped(bench: Bench, joined: Mapping[str, str]) -> Bench:
    """Each key of `joined` is a net that always has the voltage of its value, and becomes that net.

    Instances that are then the same transistors between the same nets become one, of more in parallel. Of
    voltage sources that come to lie in parallel, the first stays.
    """
    owned: defaultdict[str, list[Device]] = defaultdict(list)
    for device in bench.devices:
        owned[device.name.partition("/")[0]].append(renamed(device, joined))
    kept: dict[Hashable, list[Device]] = {}
    copies: Counter[Hashable] = Counter()
    for owner, devices in owned.items():
        first = devices[0]
        key: Hashable = owner
        if all(isinstance(device, Transistor) for device in devices):
            key = tuple(
                replace(
                    each,
                    name="",
                    nodes=tuple(node.removeprefix(owner + "/") + "/" * ("/" in node) for node in each.nodes),
                )
                for each in devices
            )
        elif first.kind == "v" and first.name == owner:
            key = first.nodes
        kept.setdefault(key, devices)
        copies[key] += 1
    devices = [
        replace(device, count=device.count * copies[key]) if isinstance(device, Transistor) else device
        for key, own in kept.items()
        for device in own
    ]
    return replace(bench, devices=devices)
