"""A circuit as plain data, in no simulator's syntax."""

from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeVar

GROUND = "0"
NANO = 1e-9


@dataclass(frozen=True)
class Transistor:
    """`count` parallel transistors of the kit; nodes are drain, gate, source, bulk.

    `kind` is a key of `Technology.transistors`. `junctions` is (as, ad, ps, pd) in m² and m, or None for
    the kit's estimate from the size.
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
class Passive(Element):
    """`count` parallel capacitors, resistors or taps of the kit.

    `value` is that of all together, at the typical corner and 27 °C. A resistor folded `bends`
    times has stripes `spacing_um` apart. Its `substrate` carries no direct current.
    """

    model: str
    w_um: float
    l_um: float
    count: int = 1
    substrate: str | None = None
    bends: int = 0
    spacing_um: float = 0.0
    mismatch: bool = True

    @property
    def area_um2(self) -> float:
        """The plate or the body, without contacts and spacing."""
        return self.w_um * self.l_um * (self.bends + 1) * self.count

    @property
    def each(self) -> float:
        """The value of one of the parallel copies."""
        return self.value * self.count if self.kind == "r" else self.value / self.count


@dataclass(frozen=True)
class Instance:
    """One use of a subcircuit."""

    name: str
    subcircuit: str
    nodes: tuple[str, ...]


Device = Transistor | Element
Part = Transistor | Element | Instance
AnyPart = TypeVar("AnyPart", bound=Part)


@dataclass(frozen=True)
class Subcircuit:
    """`global_nets` are those of its ports that the file declared `.global`."""

    name: str
    ports: tuple[str, ...]
    parts: tuple[Part, ...]
    global_nets: tuple[str, ...] = ()


@dataclass(frozen=True)
class Netlist:
    """Subcircuit definitions, each before its first use, and the parts of the top level."""

    title: str
    subcircuits: tuple[Subcircuit, ...]
    parts: tuple[Part, ...] = ()

    def devices(self) -> list[Device]:
        """Every device of the top level; inner names and nodes are prefixed `instance/`."""
        return list(_flatten(self.parts, {s.name: s for s in self.subcircuits}, "", {}))


def terminals(part: Part) -> tuple[str, ...]:
    """The nets on a part's line in a netlist: its nodes, and a resistor's substrate."""
    return (*part.nodes, part.substrate) if isinstance(part, Passive) and part.substrate else part.nodes


def spice_name(part: Part) -> str:
    """The kit's devices are subcircuits in SPICE, so m1 is written as xm1."""
    of_kit = isinstance(part, Transistor | Passive)
    return f"x{part.name}" if of_kit and not part.name.startswith("x") else part.name


def renamed(part: AnyPart, nets: Mapping[str, str]) -> AnyPart:
    """The part with those of its nets replaced that are keys of `nets`."""
    changes: dict[str, Any] = {"nodes": tuple(nets.get(node, node) for node in part.nodes)}
    if isinstance(part, Passive) and part.substrate and part.substrate in nets:
        changes["substrate"] = nets[part.substrate]
    return replace(part, **changes)


def unused_name(name: str, taken: Container[str]) -> str:
    while name in taken:
        name += "_"
    return name


def one_by_one(subcircuit: Subcircuit) -> Subcircuit:
    """With each parallel copy as a device of its own.

    The kit's mismatch model gives all copies of one line the same error in width and length.
    """
    parts: list[Part] = []
    taken = set(map(spice_name, subcircuit.parts))
    for part in subcircuit.parts:
        if not isinstance(part, Transistor | Passive) or part.count == 1:
            parts.append(part)
            continue
        one = replace(part, count=1, value=part.each) if isinstance(part, Passive) else replace(part, count=1)
        for copy in range(1, part.count + 1):
            parts.append(replace(one, name=unused_name(f"{spice_name(part)}_{copy}", taken)))
            taken.add(parts[-1].name)
    return replace(subcircuit, parts=tuple(parts))


def _flatten(
    parts: tuple[Part, ...],
    library: Mapping[str, Subcircuit],
    prefix: str,
    outer: Mapping[str, str],
) -> Iterator[Device]:
    def placed(node: str) -> str:
        return node if node == GROUND else outer.get(node, prefix + node)

    for part in parts:
        nodes = tuple(map(placed, part.nodes))
        if isinstance(part, Instance):
            inner = library[part.subcircuit]
            ports = dict(zip(inner.ports, nodes, strict=True))
            yield from _flatten(inner.parts, library, f"{prefix}{part.name}/", ports)
        elif isinstance(part, Passive) and part.substrate:
            yield replace(part, name=prefix + part.name, nodes=nodes, substrate=placed(part.substrate))
        else:
            yield replace(part, name=prefix + part.name, nodes=nodes)
