"""`CellCircuit`: a cell at transistor level, and how its fronts and cells are placed in a netlist."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import product
from pathlib import Path

from dse.cell.circuit.build import FULL, Build, reduced
from dse.cell.circuit.ports import check_ports, undriven_nets
from dse.cell.circuit.settings import BIT, BIT_INVERTED, ENABLE, Settings, StageSettings, parse_settings
from dse.cell.circuit.texts import SETTINGS_FILE, read_source, source_digest
from dse.cell.model import BIAS_BITS, WEIGHT_BITS, CellModel, StageName
from dse.cell.quantities import SOURCE_DROP
from dse.errors import DseError, suggest, warn
from dse.kits import load_kit, technology_named
from dse.spice.devices import off_grid
from dse.spice.kit import Kit, Technology
from dse.spice.netlist import GROUND, Device, Element, Instance, Netlist, Part, Subcircuit, Transistor
from dse.spice.subcircuits import read_subcircuits

DROP, HELD = "vdrop", "held"


@dataclass(frozen=True, eq=False)
class CellCircuit:
    """A port that is neither signal, bit nor bias is a line: it joins a front to all of its cells."""

    settings: Settings
    technology: Technology
    subcircuits: Mapping[str, Subcircuit]  # as the netlist has them
    source: Mapping[str, str]  # the texts of the `settings` and the `netlist`
    origin: str = "The netlist"
    _derived: dict[str, Subcircuit] = field(default_factory=dict, repr=False)  # sizes and builds, as placed

    @property
    def default_size(self) -> str | None:
        return self.settings.own_size

    @property
    def supplies(self) -> list[str]:
        """The names of the sources in `rails` that move with the supply."""
        moved = (self.settings.supply, *self.settings.follow_supply)
        return [f"v{node}" for name in moved if (node := self.rail(name)) != GROUND]

    @property
    def stages(self) -> dict[StageName, StageSettings]:
        return self.settings.stages

    @property
    def held(self) -> str:
        """The node at which a bench holds outputs."""
        return HELD if self.settings.summing_node is None else self.rail(self.settings.summing_node)

    @property
    def levels(self) -> list[str]:
        """The ports by which the generator biases the other parts."""
        periphery = self.settings.periphery
        ports = self.subcircuits[periphery.generator].ports if periphery else ()
        return [port for port in ports if port != ENABLE and port not in self.settings.biases]

    @property
    def drops(self) -> list[str]:
        """The sources of `with_drop`."""
        return [DROP + "_" * at for at in range(len(self.settings.source_rails))]

    @property
    def supply_v(self) -> float:
        return self.settings.biases[self.settings.supply]

    def digest(self, sizes: Collection[str] | None = None) -> str:
        return source_digest(self.settings, self.source, sizes)

    def kit(self, simulator: str | None = None) -> Kit:
        """The models of its devices, for `simulator` or else the best one that is installed."""
        return load_kit(self.subcircuits.values(), self.technology, simulator)

    def rail(self, bias: str) -> str:
        """The top-level node of a bias."""
        return f"rail{list(self.settings.biases).index(bias)}" if self.settings.biases[bias] else GROUND

    def rails(self, supply_v: float | None = None) -> list[Element]:
        """A voltage source for every bias that is not ground."""
        shift = 0.0 if supply_v is None else supply_v - self.supply_v
        moved = (self.settings.supply, *self.settings.follow_supply)
        return [
            Element(f"v{node}", "v", (node, GROUND), volts + shift * (name in moved))
            for name, volts in self.settings.biases.items()
            if (node := self.rail(name)) != GROUND
        ]

    def ammeter(self, name: str, node: str) -> Element:
        """Holds `node` at the summing voltage. Its current is what the node's cells deliver."""
        return Element(name, "v", (node, self.held), 0.0)

    def with_drop(self, parts: Iterable[Part], drop_v: float = 0.0) -> list[Part]:
        """`parts`, with their cells' source rails behind the sources `drops`.

        Each moves a rail from the fronts' towards the summing nodes: up, or down from the supply.
        """
        drops, moved = dict(zip(self.settings.source_rails, self.drops, strict=True)), list[Part]()
        peripheral = {getattr(self.settings.periphery, role) for role in self.settings.roles}
        for part in parts:
            if isinstance(part, Instance) and part.subcircuit.partition("__")[0] not in peripheral:
                ports = self.ports_of(part)
                if self.settings.ports.output in ports:
                    nodes = (drops.get(port, node) for port, node in zip(ports, part.nodes, strict=True))
                    part = replace(part, nodes=tuple(nodes))
            moved.append(part)
        for rail, drop in drops.items():
            ends = (drop, self.rail(rail))
            moved.append(Element(drop, "v", ends[::-1] if rail == self.settings.supply else ends, drop_v))
        return moved

    def check_source_rail(self) -> None:
        """A drop on a rail that the cells do not have would move nothing, and so prove nothing."""
        for rail, stage in product(self.settings.source_rails, self.stages.values()):
            if rail not in self.subcircuits[stage.cell].ports:
                raise DseError(
                    f"A source drop needs the cells' source rail, but '{stage.cell}' has no port '{rail}'. "
                    f"Name that bias as source_rail in {SETTINGS_FILE}."
                )

    def front(
        self, stage: StageName, name: str, node: str, size: str | None = None, lines: str | None = None
    ) -> Instance:
        """A front on the summing node `node`. Its lines are named after it, or after `lines`."""
        front = self.sized(self._stage(stage).front, size)
        return self._place(front, name, lines or name, {self.settings.ports.input: node})

    def cell(
        self,
        stage: StageName,
        name: str,
        front: str,
        node: str,
        register: int,
        size: str | None = None,
        build: Build = FULL,
        driven: Mapping[str, str] | None = None,
    ) -> Instance:
        """A cell on the lines of the front named `front`, delivering into `node`.

        Its register, and a digital input that is on, are tied to the rails, but for the ports in `driven`.
        """
        levels = GROUND, self.rail(self.settings.supply)
        bits = self.settings.bits(stage, register) | ({BIT: 1, BIT_INVERTED: 0} if stage == "digital" else {})
        nodes = {port: levels[bit] for port, bit in bits.items()} | dict(driven or {})
        cell = self._built(stage, self.sized(self._stage(stage).cell, size), register, build)
        return self._place(cell, name, front, {self.settings.ports.output: node, **nodes})

    def peripheral(self, role: str, name: str, nodes: Mapping[str, str], size: str | None = None) -> Instance:
        """A part of the periphery, by its key in PERIPHERY_PORTS. `nodes` is by port."""
        if (subcircuit := getattr(self.settings.periphery, role, None)) is None:
            raise DseError(f"The cell's [periphery] in {SETTINGS_FILE} has no {role}.")
        lines = {"reference_source": "reference", "channel": "decision"}.get(role, role)
        return self._place(self.sized(subcircuit, size), name, lines, nodes)

    def ports_of(self, part: Instance) -> tuple[str, ...]:
        return self._subcircuit(part.subcircuit).ports

    def sized(self, subcircuit: str, size: str | None) -> Subcircuit:
        """A subcircuit of the netlist in a size, whose name it then ends in."""
        size = size or self.default_size
        if size is None:
            return self.subcircuits[subcircuit]
        if size not in self.settings.sizes:
            raise DseError(
                f"{self.origin} has no size '{size}'. {suggest(size, self.settings.sizes)}".strip()
            )
        if f"{subcircuit}__{size}" not in self._derived:
            origin = f"{self.origin}, size '{size}'"
            values = self.settings.sizes[size]
            for each in read_subcircuits(self.source["netlist"], origin, self.technology, values):
                parts = tuple(
                    replace(part, subcircuit=f"{part.subcircuit}__{size}")
                    if isinstance(part, Instance)
                    else part
                    for part in each.parts
                )
                self._derived[f"{each.name}__{size}"] = replace(
                    each, name=f"{each.name}__{size}", parts=parts
                )
        return self._derived[f"{subcircuit}__{size}"]

    def check_size(self, size: str) -> None:
        """Refuse a size that is not declared, or that the kit cannot make."""
        parts = [self.front(stage, "x", "n", size) for stage in self.stages]
        parts += [self.cell(stage, "x", "x", "n", 0, size) for stage in self.stages]
        parts += [self.peripheral(role, "x", {}, size) for role in self.settings.roles]
        if problems := off_grid(self.library(parts), self.technology):
            raise DseError(f"{self.origin}, size '{size}': {problems[0]}")

    def undriven(self) -> list[str]:
        """A sentence for each net that nothing drives."""
        return undriven_nets(self.settings, self.subcircuits)

    def library(self, parts: Iterable[Part]) -> tuple[Subcircuit, ...]:
        """The subcircuits that `parts` use, each before its first use."""
        found: dict[str, Subcircuit] = {}

        def add(parts: Iterable[Part]) -> None:
            for part in parts:
                if isinstance(part, Instance) and part.subcircuit not in found:
                    subcircuit = self._subcircuit(part.subcircuit)
                    add(subcircuit.parts)
                    found[subcircuit.name] = subcircuit

        add(parts)
        return tuple(found.values())

    def devices(self, *parts: Part) -> list[Device]:
        return Netlist("", self.library(parts), parts).devices()

    def transistors(self, part: Instance) -> list[Transistor]:
        return [device for device in self.devices(part) if isinstance(device, Transistor)]

    def _subcircuit(self, name: str) -> Subcircuit:
        return self._derived.get(name) or self.subcircuits[name]

    def _built(self, stage: StageName, cell: Subcircuit, register: int, build: Build) -> Subcircuit:
        most = (1 << ((BIAS_BITS if stage == "bias" else WEIGHT_BITS) - 1)) - 1
        if build.storage == "wired":
            name, fixed = f"{cell.name}__wired{register}", self.settings.bits(stage, register)
        elif (branches := build.branches & most) != most:
            low, high = self.settings.bits(stage, 0), self.settings.bits(stage, most - branches)
            name = f"{cell.name}__bits{branches}"
            fixed = {port: level for port, level in low.items() if high[port] != level}
        else:
            return cell
        if name not in self._derived:
            rails = {bias: 0 for bias, volts in self.settings.biases.items() if not volts}
            rails[self.settings.supply] = 1
            self._derived[name] = reduced(cell, self.library(cell.parts), name, fixed, rails)
        return self._derived[name]

    def _stage(self, stage: StageName) -> StageSettings:
        return self.stages.get(stage, self.settings.hidden)

    def _place(self, subcircuit: Subcircuit, name: str, front: str, signals: Mapping[str, str]) -> Instance:
        nodes = {bias: self.rail(bias) for bias in self.settings.biases}
        if self.settings.periphery:
            nodes |= {ENABLE: ENABLE} | {level: f"level_{level}" for level in self.levels}
        ends = tuple(signals.get(port) or nodes.get(port, f"{front}_{port}") for port in subcircuit.ports)
        return Instance(name, subcircuit.name, ends)


def load_circuit(folder: Path) -> CellCircuit:
    circuit = _circuit(*read_source(folder), folder, folder)
    if floating := circuit.undriven():
        raise DseError(f"{circuit.origin}: {floating[0]}")
    if circuit.settings.tolerances.get(SOURCE_DROP):
        circuit.check_source_rail()
    return circuit


def circuit_of(model: CellModel) -> CellCircuit:
    """The circuit that a model was characterized from; the model carries it."""
    if model.source is None:
        raise DseError(
            f"The cell model '{model.name}' was fitted to another simulator's samples, so it has no netlist. "
            "Only a model from `dse cell characterize` has one."
        )
    home = str(model.provenance.get("folder", "."))  # from where the path of its kit starts
    return _carried(tuple(model.source.items()), model.name, _recorded(model), home)


def _recorded(model: CellModel) -> str | None:
    digest = model.provenance.get("circuit_sha256")
    return None if digest is None else str(digest)


@lru_cache(maxsize=8)
def _carried(texts: tuple[tuple[str, str], ...], name: str, digest: str | None, home: str) -> CellCircuit:
    source, folder = dict(texts), Path(name)
    circuit = _circuit(
        parse_settings(source["settings"], str(folder / SETTINGS_FILE)), source, folder, Path(home)
    )
    if digest not in (None, circuit.digest()):
        raise DseError(f"The netlist inside the cell model '{name}' is not the one that it was fitted to.")
    if floating := circuit.undriven():  # a stored model must still open
        warn(f"The cell model '{name}' is of a circuit with a fault. {floating[0]}")
    return circuit


def _circuit(settings: Settings, source: Mapping[str, str], folder: Path, home: Path) -> CellCircuit:
    origin, technology = (
        str(folder / settings.netlist),
        technology_named(settings.kit, home, source.get("kit")),
    )
    subcircuits = {part.name: part for part in read_subcircuits(source["netlist"], origin, technology)}
    circuit = CellCircuit(settings, technology, subcircuits, source, origin)
    check_ports(settings, subcircuits, str(folder / SETTINGS_FILE))
    return circuit
