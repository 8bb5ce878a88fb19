"""Reads SPICE subcircuits as xschem, KLayout and extractors write them, and as ngspice understands them.

What it cannot read, it refuses by line. The result has no parameters and no global nets: a subcircuit
has a copy for each set of values that it is used with, and a port for each global net inside it.
"""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

from dse.errors import DseError, suggest, warn
from dse.spice.devices import ideal_element, whole
from dse.spice.expressions import UndefinedError, evaluate, names_in, resolve
from dse.spice.kit import Technology
from dse.spice.netlist import GROUND, Instance, Part, Subcircuit, spice_name, terminals
from dse.spice.syntax import Block, Line, Outline, outline_of

MAX_DEVICES = 200_000
MAX_DEPTH = 50
_NAME = re.compile(r"(?!\$)(?:[\w\[\]<>#!.+$/|:-]|\\[$x])+", re.ASCII)


def read_subcircuits(
    text: str, source: str, technology: Technology, overrides: Mapping[str, float | str] | None = None
) -> tuple[Subcircuit, ...]:
    """The subcircuits of a SPICE file, each before its first use.

    Args:
        text: The file's content.
        source: Names the file in errors.
        technology: The kit whose devices it uses.
        overrides: Values for top-level `.param`s, in place of the file's: numbers in SI units, or
            texts such as "0.3u". Parameters that are defined from them follow.
    """
    outline = outline_of(text, source, technology.is_library)
    for name, line in outline.redefined:
        warn(f"{source}, line {line.number}: {name} is defined again. As in ngspice, the last value holds.")
    library = _Library(outline, technology, _top_scope(outline, overrides or {}))
    for name in outline.subcircuits:
        library.default(name)
    # Defaults that make no circuit, such as w=0, do no harm if the subcircuit is only used with others.
    usable = {name for name, _ in library.by_scope}
    for name in reversed(outline.subcircuits):
        if name not in usable:
            raise library.faults[name]
    return tuple(library.subcircuits.values())


def _top_scope(outline: Outline, overrides: Mapping[str, float | str]) -> dict[str, float]:
    top, given = outline.top, {}
    for name, value in overrides.items():
        if name.lower() not in top.parameters:
            hint = suggest(name.lower(), top.parameters)
            raise DseError(f"{top.header.source} has no top-level .param '{name}'. {hint}".strip())
        given[name.lower()] = str(value).lower()
    try:
        return resolve(top.definitions | given, {})
    except UndefinedError as error:
        if error.name in given:
            raise DseError(f"{top.header.source}: the value given for '{error.name}': {error}") from None
        raise top.parameters[error.name].refusal(error) from None


@dataclass
class _Library:
    """The subcircuits built so far."""

    outline: Outline
    technology: Technology
    top_scope: Mapping[str, float]
    subcircuits: dict[str, Subcircuit] = field(default_factory=dict)
    by_scope: dict[tuple[str, frozenset[tuple[str, float]]], Subcircuit] = field(default_factory=dict)
    device_counts: dict[str, int] = field(default_factory=dict)
    faults: dict[str, DseError] = field(default_factory=dict)
    parts_built: int = 0

    def build(
        self, name: str, outer: Mapping[str, float], use: Line | None, path: tuple[str, ...]
    ) -> Subcircuit:
        """The subcircuit as the line `use` places it. It sees the parameters of all that contain it."""
        block = self.outline.subcircuits[name]
        scope = _scope(block, outer, use)
        key = name, frozenset(scope.items())
        if key not in self.by_scope:
            built = self._assemble(block, scope, (*path, name))
            self.by_scope[key] = self._register(built, block, self.default(name) if use else built)
        return self.by_scope[key]

    def default(self, name: str) -> Subcircuit | None:
        """The subcircuit with its default values, or None with the reason in `faults`."""
        if name not in self.faults:
            try:
                return self.build(name, self.top_scope, None, ())
            except DseError as fault:
                self.faults[name] = fault
        return None

    def _register(self, built: Subcircuit, block: Block, default: Subcircuit | None) -> Subcircuit:
        """The copy with the default values keeps the name, which a cell's settings use."""
        name, copies = built.name, 0
        while built != default:
            copies += 1
            name = f"{built.name}_{copies}"
            renamed = replace(built, name=name)
            if name not in self.outline.subcircuits and self.subcircuits.get(name, renamed) == renamed:
                break
        counts = self.device_counts
        counts[name] = sum(counts[p.subcircuit] if isinstance(p, Instance) else 1 for p in built.parts)
        if counts[name] > MAX_DEVICES:
            raise block.header.refusal(f"more than {MAX_DEVICES:,} devices")
        return self.subcircuits.setdefault(name, replace(built, name=name))

    def _assemble(self, block: Block, scope: Mapping[str, float], path: tuple[str, ...]) -> Subcircuit:
        nets = _Nets(block.header.words[2:], self.outline.global_nets)
        with block.header.blamed():
            name, ports = _name(block.header.words[1]), nets.named(nets.ports)
            if len(set(ports)) < len(ports):
                raise ValueError("a port is named twice")
        parts: dict[str, Part] = {}
        for line in block.lines:
            with line.blamed():
                for part in self._parts(line, nets, scope, path):
                    if parts.setdefault(spice_name(part), part) is not part:
                        raise ValueError(f"{part.name} is named twice")
                    self.parts_built += 1
                    if self.parts_built > MAX_DEVICES:
                        raise ValueError(f"more than {MAX_DEVICES:,} devices")
        inside = {net for part in parts.values() for net in terminals(part)}
        shared = tuple(dict.fromkeys(net for net in nets.global_nets if net in inside))
        return Subcircuit(name, tuple(dict.fromkeys((*ports, *shared))), tuple(parts.values()), shared)

    def _parts(
        self, line: Line, nets: "_Nets", scope: Mapping[str, float], path: tuple[str, ...]
    ) -> Iterable[Part]:
        name, words = _name(line.words[0]) if line.words else "?", line.words[1:]
        model, models = words[-1] if words else "", self.technology.models
        if name[0] == "x" and model not in models and len(words) > 1:
            return self._instances(name, line, nets.named(words[:-1]), scope, path)
        values = {key: evaluate(text, scope) for key, text in line.pairs.items()}
        if name[0] in "xmrc" and model in models:
            return [self.technology.device(name, model, nets.named(words[:-1]), values)]
        return [ideal_element(name, nets.named(words[:2]), words[2:], values, scope, models)]

    def _instances(
        self, name: str, line: Line, nodes: tuple[str, ...], scope: Mapping[str, float], path: tuple[str, ...]
    ) -> Iterable[Instance]:
        wanted = line.words[-1]
        block = self.outline.subcircuits.get(wanted)
        if block is None:
            models = ", ".join(self.technology.models)
            raise ValueError(f"{wanted} is not a subcircuit of this file, nor the kit's {models}")
        if len(nodes) != len(block.header.words[2:]):
            raise ValueError(f"{wanted} has {len(block.header.words[2:])} ports, not {len(nodes)}")
        if wanted in path:
            raise ValueError(f"{wanted} contains itself")
        if len(path) >= MAX_DEPTH:
            raise ValueError(f"subcircuits are nested more than {MAX_DEPTH} deep")
        if unknown := sorted(set(line.pairs) - set(block.parameters) - {"m"}):
            raise ValueError(f"{wanted} has no parameter {unknown[0]}")
        inner = self.build(wanted, scope, line, path)
        for port, node in zip(inner.ports, nodes, strict=False):
            if port in inner.global_nets and node != port:
                raise ValueError(f"the port {port} of {wanted} is a global net, so it cannot be on {node}")
        placed = Instance(name, inner.name, (*nodes, *inner.ports[len(nodes) :]))
        count = 1
        if "m" in line.pairs and "m" not in block.parameters:
            count = whole({"m": evaluate(line.pairs["m"], scope)}, "m")
        return (replace(placed, name=f"{name}_{copy}") for copy in range(count)) if count > 1 else [placed]


@dataclass
class _Nets:
    """The nets of one subcircuit."""

    ports: list[str]
    declared_global: list[str]
    spellings: dict[str, str] = field(default_factory=dict)

    @property
    def global_nets(self) -> list[str]:
        return [net.replace("/", "_") for net in self.declared_global if net != GROUND]

    def named(self, words: Iterable[str]) -> tuple[str, ...]:
        return tuple(map(self._net, words))

    def _net(self, word: str) -> str:
        if word == "gnd" and word not in self.ports:
            if word not in self.declared_global:
                raise ValueError("gnd would float here, but is ground in ngspice; make it a port, or write 0")
            return GROUND
        name = _name(word)
        if self.spellings.setdefault(name, word) != word:
            raise ValueError(f"the nets {word} and {self.spellings[name]} would be one; rename either")
        return name


def _name(word: str) -> str:
    if not _NAME.fullmatch(word):
        raise ValueError(f"unsupported name {word!r}")
    return word.replace("/", "_")  # a slash separates the levels of a flattened netlist


def _scope(block: Block, outer: Mapping[str, float], use: Line | None) -> dict[str, float]:
    given = {name: text for name, text in use.pairs.items() if name in block.parameters} if use else {}
    try:
        scope = resolve(block.definitions | given, outer)
    except UndefinedError as error:
        raise (use if use and error.name in given else block.parameters[error.name]).refusal(error) from None
    for name, text in given.items():
        # Given w={2*l}, ngspice reads the l of the subcircuit that is placed, and Spectre the outer one.
        if names_in(text) <= set(outer) and not math.isclose(evaluate(text, outer), scope[name]):
            other = min(names_in(text) & set(block.parameters) - {name})
            raise ValueError(
                f"{other} is a parameter both here and in {block.header.words[1]}; rename either"
            )
    return scope
