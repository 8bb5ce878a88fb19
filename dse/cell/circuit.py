"""`CellCircuit`: a cell at transistor level, and how its fronts and cells are placed in a netlist."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from dse.cell.file import SETTINGS_FILE
from dse.cell.model import BIAS_BITS, WEIGHT_BITS, CellModel, StageName
from dse.cell.settings import Settings, StageSettings, parse_settings, read_toml
from dse.errors import DseError, suggest
from dse.files import digest_of
from dse.spice.netlist import GROUND, Element, Instance, Netlist, Subcircuit, Transistor
from dse.spice.parse import parse_subcircuits, statements

MAX_SOURCE_BYTES = 2**20


@dataclass(frozen=True, eq=False)
class CellCircuit:
    """A port that is neither signal, bit nor bias is a line: it joins a front to all of its cells."""

    settings: Settings
    subcircuits: Mapping[str, Subcircuit]
    source: Mapping[str, str]  # the texts of the `settings` and the `netlist`

    @property
    def stages(self) -> dict[StageName, StageSettings]:
        found: dict[StageName, StageSettings | None] = {
            "input": self.settings.input,
            "hidden": self.settings.hidden,
            "bias": self.settings.bias,
        }
        return {name: stage for name, stage in found.items() if stage is not None}

    @property
    def supply_v(self) -> float:
        return self.settings.biases[self.settings.supply]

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
        return Element(name, "v", (node, self.rail(self.settings.summing_node)), 0.0)

    def front(self, stage: StageName, name: str, node: str) -> Instance:
        """A front on the summing node `node`. Its lines are named after it."""
        return self._place(self._stage(stage).front, name, name, {self.settings.ports.input: node})

    def cell(self, stage: StageName, name: str, front: str, node: str, register: int) -> Instance:
        """A cell on the lines of the front named `front`, delivering into `node`."""
        levels = GROUND, self.rail(self.settings.supply)
        nodes = {port: levels[bit] for port, bit in self._bits(stage, register).items()}
        return self._place(self._stage(stage).cell, name, front, {self.settings.ports.output: node, **nodes})

    def transistors(self, part: Instance) -> list[Transistor]:
        devices = Netlist("", tuple(self.subcircuits.values()), (part,)).devices()
        return [device for device in devices if isinstance(device, Transistor)]

    def _stage(self, stage: StageName) -> StageSettings:
        return self.stages.get(stage, self.settings.hidden)

    def _bits(self, stage: StageName, register: int) -> dict[str, int]:
        ports, width = self.settings.ports, BIAS_BITS if stage == "bias" else WEIGHT_BITS
        bits = {port: register >> place & 1 for place, port in enumerate(ports.bits[: width - 1])}
        bits[ports.sign] = register >> (width - 1)
        return bits | {port: 1 - bits[bit] for port, bit in ports.inverted.items() if bit in bits}

    def _place(self, subcircuit: str, name: str, front: str, signals: Mapping[str, str]) -> Instance:
        nodes = {bias: self.rail(bias) for bias in self.settings.biases} | dict(signals)
        ports = self.subcircuits[subcircuit].ports
        return Instance(name, subcircuit, tuple(nodes.get(port, f"{front}_{port}") for port in ports))

    def check(self, origin: str) -> None:
        """Refuse settings that do not fit the netlist: a port left open would float without a word."""
        ports, biases = self.settings.ports, set(self.settings.biases)
        for name, stage in self.stages.items():
            for wanted in (stage.front, stage.cell):
                if wanted not in self.subcircuits:
                    raise DseError(
                        f"{origin} names the subcircuit '{wanted}', which the netlist lacks. "
                        f"{suggest(wanted, self.subcircuits)}".strip()
                    )
            count = (BIAS_BITS if name == "bias" else WEIGHT_BITS) - 1
            if len(set(ports.bits)) < count:
                raise DseError(f"{origin}: ports.bits needs {count} distinct names for the {name} stage.")
            front, cell = (set(self.subcircuits[part].ports) for part in (stage.front, stage.cell))
            present = cell | {bit for port, bit in ports.inverted.items() if port in cell}
            for part, have, needed in (
                (stage.front, front, [ports.input]),
                (stage.cell, present, [ports.output, *ports.bits[:count], ports.sign]),
            ):
                if missing := [port for port in needed if port not in have]:
                    raise DseError(f"{origin}: '{part}' has no port '{missing[0]}'. Name its own in [ports].")
            front_lines = front - biases - {ports.input}
            cell_lines = cell - biases - {ports.output, *self._bits(name, 0)}
            if loose := sorted(front_lines ^ cell_lines):
                raise DseError(
                    f"{origin}: the port '{loose[0]}' is neither in [biases] nor in [ports], and it is not "
                    f"a line that both '{stage.front}' and '{stage.cell}' have."
                )


def read_source(folder: Path) -> dict[str, str]:
    """The texts of a cell's folder."""
    settings = _text(folder / SETTINGS_FILE)
    return {"settings": settings, "netlist": _text(folder / _netlist_name(settings, folder))}


def source_digest(source: Mapping[str, str]) -> str:
    """Hash of what a cell's files say, whatever their comments and spacing."""
    lines = [statement.split() for _, statement in statements(source["netlist"])]
    return digest_of([lines, parse_settings(source["settings"], SETTINGS_FILE).model_dump()])


def matches_folder(source: Mapping[str, str], folder: Path) -> bool:
    try:
        current = read_source(folder)
        return current == source or source_digest(current) == source_digest(source)
    except DseError:  # what was characterized could be read
        return False


def load_circuit(folder: Path) -> CellCircuit:
    return _parse(read_source(folder), folder)


def circuit_of(model: CellModel) -> CellCircuit:
    """The circuit that a model was characterized from; the model carries it."""
    if model.source is None:
        raise DseError(
            f"The cell model '{model.name}' was fitted to another simulator's samples, so it has no netlist. "
            "Only a model from `dse cell characterize` has one."
        )
    circuit = _parse(model.source, Path(model.name))
    if model.provenance.get("circuit_sha256") not in (None, source_digest(model.source)):
        raise DseError(
            f"The netlist inside the cell model '{model.name}' is not the one that it was fitted to."
        )
    return circuit


def _parse(source: Mapping[str, str], folder: Path) -> CellCircuit:
    origin = str(folder / SETTINGS_FILE)
    settings = parse_settings(source["settings"], origin)
    subcircuits = parse_subcircuits(
        source["netlist"], str(folder / _netlist_name(source["settings"], folder))
    )
    circuit = CellCircuit(settings, {part.name: part for part in subcircuits}, source)
    circuit.check(origin)
    return circuit


def _netlist_name(settings: str, folder: Path) -> str:
    return str(read_toml(settings, str(folder / SETTINGS_FILE)).get("netlist", "cell.spice"))


def _text(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            content = stream.read(MAX_SOURCE_BYTES + 1)
    except OSError as error:
        raise DseError(f"Cannot read {path}: {error.strerror or error}.") from error
    if len(content) > MAX_SOURCE_BYTES:
        raise DseError(f"{path} is larger than the limit of {MAX_SOURCE_BYTES >> 20} MB for a cell's file.")
    encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    # Only comments can hold other than ASCII, so a legacy code page does no harm.
    return content.decode(encoding, "replace").replace("\r\n", "\n").replace("\r", "\n")
