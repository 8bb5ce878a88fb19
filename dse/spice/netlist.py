"""A circuit as plain data, in no simulator's syntax."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Literal

GROUND = "0"
NANO = 1e-9
DEVICE_NAMES = {"nmos": "sg13_lv_nmos", "pmos": "sg13_lv_pmos"}


@dataclass(frozen=True)
class Transistor:
    """`count` parallel low-voltage transistors of the kit; nodes are drain, gate, source, bulk.

    `junctions` is (as, ad, ps, pd) in m² and m, or None for the kit's estimate from the size.
    """

    name: str
    kind: str
    nodes: tuple[str, ...]
    w_um: float
    l_um: float
    fingers: int = 1
    count: int = 1
    junctions: tuple[float, ...] | None = None
    mismatch: bool = True

    @property
    def area_um2(self) -> float:
        return self.w_um * self.l_um * self.count


@dataclass(frozen=True)
class Element:
    """An ideal resistor, capacitor, voltage source or current source, in SI units.

    A current source drives its current out of the first node and into the second.
    """

    name: str
    kind: Literal["r", "c", "v", "i"]
    nodes: tuple[str, ...]
    value: float


@dataclass(frozen=True)
class Instance:
    """One use of a subcircuit."""

    name: str
    subcircuit: str
    nodes: tuple[str, ...]


Device = Transistor | Element
Part = Transistor | Element | Instance


@dataclass(frozen=True)
class Subcircuit:
    name: str
    ports: tuple[str, ...]
    parts: tuple[Part, ...]


@dataclass(frozen=True)
class Netlist:
    """Subcircuit definitions, each before its first use, and the parts of the top level."""

    title: str
    subcircuits: tuple[Subcircuit, ...]
    parts: tuple[Part, ...] = ()

    def devices(self) -> list[Device]:
        """Every device of the top level; inner names and nodes are prefixed `instance/`."""
        return list(_flatten(self.parts, {s.name: s for s in self.subcircuits}, "", {}))


def _flatten(
    parts: tuple[Part, ...],
    library: Mapping[str, Subcircuit],
    prefix: str,
    outer: Mapping[str, str],
) -> Iterator[Device]:
    for part in parts:
        nodes = tuple(n if n == GROUND else outer.get(n, prefix + n) for n in part.nodes)
        if isinstance(part, Instance):
            inner = library[part.subcircuit]
            ports = dict(zip(inner.ports, nodes, strict=True))
            yield from _flatten(inner.parts, library, f"{prefix}{part.name}/", ports)
        else:
            yield replace(part, name=prefix + part.name, nodes=nodes)
