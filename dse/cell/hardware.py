"""What one front or one cell is made of, counted from the subcircuit that is simulated and exported."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from dse.arrays import Floats
from dse.cell.circuit import area
from dse.cell.circuit.build import FULL, Build, Storage
from dse.cell.circuit.placing import CellCircuit, circuit_of
from dse.cell.model import BIAS_BITS, WEIGHT_BITS, CellModel, StageName
from dse.spice.kit import Calibration, Technology
from dse.spice.netlist import Device, Passive, Transistor

IDEAL = {"c": "ideal capacitor", "r": "ideal resistor"}


@dataclass(frozen=True)
class Hardware:
    """Each parallel copy counts, as it has a line of its own in the exported netlists. Sources do not.

    A core's latches and their inverters are in no netlist, and count in `latches` and `storage_um2` alone.
    """

    transistors: int = 0
    gate_um2: float = 0.0
    devices: Mapping[str, int] = field(default_factory=dict)  # by the kit's name
    latches: int = 0
    transistors_um2: float = 0.0  # laid out, as the next two are
    passives_um2: float = 0.0
    storage_um2: float = 0.0
    above_um2: float = 0.0  # what the capacitors need that lie above all of those

    @property
    def chip_um2(self) -> float:
        return self.transistors_um2 + self.passives_um2 + self.storage_um2


def total(parts: Iterable[tuple[int, Hardware]]) -> Hardware:
    """So many of each part, together."""
    counted = [(count, part) for count, part in parts if count]
    devices: Counter[str] = Counter()
    for count, part in counted:
        devices.update({name: count * each for name, each in part.devices.items()})
    names = (
        "transistors",
        "gate_um2",
        "latches",
        "transistors_um2",
        "passives_um2",
        "storage_um2",
        "above_um2",
    )
    # Rounded, so that designs of the same parts tie exactly, in whatever order those were added.
    sums = {name: round(sum(count * getattr(part, name) for count, part in counted), 6) for name in names}
    return Hardware(devices=dict(sorted(devices.items())), **sums)


def calibration_of(model: CellModel) -> Calibration | None:
    """Models from before there were layouts keep their figures. None of those has a periphery."""
    is_new = model.periphery is not None or model.provenance.get("costs") == "calibrated"
    return circuit_of(model).technology.calibration if is_new and model.source is not None else None


def chip_area_um2(model: CellModel, parts: Hardware) -> float:
    """Of all `parts` of a chip."""
    if (fitted := calibration_of(model)) is None:
        return parts.chip_um2
    return max(parts.chip_um2 + fitted.rim_um * parts.chip_um2**0.5, parts.above_um2)


def front_hardware(model: CellModel, stage: StageName, size: str | None = None) -> Hardware | None:
    """One front. A model without a netlist gives the transistors and gate area that it states, or None."""
    stated = model.stage(stage, size).cost
    if model.source is None:
        return None if stated is None else Hardware(stated.front_transistors, stated.front_area_um2)
    return _front(circuit_of(model), stage, size, calibration_of(model))


def cell_hardware(
    model: CellModel,
    stage: StageName,
    register: int,
    size: str | None = None,
    storage: Storage | None = None,
    branches: int | None = None,
) -> Hardware | None:
    """One cell. With external `storage` (None) it is whole and has no register; see `front_hardware`."""
    stated = model.stage(stage, size).cost
    if storage == "wired" and not register % (1 << (_bits(stage) - 1)):
        return None if model.source is None and stated is None else Hardware()
    if model.source is None:
        return None if stated is None else Hardware(stated.cell_transistors, stated.cell_area_um2)
    build = FULL if storage is None else Build(storage, FULL.branches if branches is None else branches)
    register, latched = register * (storage == "wired"), storage == "latch"
    return _cell(circuit_of(model), stage, register, size, build, latched, calibration_of(model))


def front_area_um2(
    cell: CellModel, stage: StageName, size: str | None = None, *, gate: bool = False
) -> float | None:
    """The chip area of one front; with `gate`, or for a model without a netlist, its gate area."""
    return _area_um2(cell, front_hardware(cell, stage, size), gate)


def code_areas_um2(
    cell: CellModel,
    stage: StageName,
    size: str | None = None,
    storage: Storage | None = None,
    branches: int | None = None,
    *,
    gate: bool = False,
) -> Floats | None:
    """(register,): as `front_area_um2`, of one cell with its latches. `branches` masks the magnitude bits."""
    areas = [
        _area_um2(cell, cell_hardware(cell, stage, register, size, storage, branches), gate)
        for register in range(1 << _bits(stage))
    ]
    return None if None in areas else np.array(areas, dtype=np.float64)


def _area_um2(model: CellModel, part: Hardware | None, gate: bool) -> float | None:
    if part is None:
        return None
    return part.gate_um2 if gate or model.source is None else part.chip_um2


def _bits(stage: StageName) -> int:
    return BIAS_BITS if stage == "bias" else WEIGHT_BITS


@lru_cache(maxsize=256)
def _front(circuit: CellCircuit, stage: StageName, size: str | None, fitted: Calibration | None) -> Hardware:
    return _part(circuit.devices(circuit.front(stage, "xfront", "in", size)), circuit.technology, fitted)


@lru_cache(maxsize=8192)
def _cell(
    circuit: CellCircuit,
    stage: StageName,
    register: int,
    size: str | None,
    build: Build,
    latched: bool,
    fitted: Calibration | None,
) -> Hardware:
    cell = circuit.cell(stage, "xcell", "xfront", "out", register, size, build)
    parts = [_part(circuit.devices(cell), circuit.technology, fitted, build.storage != "wired")]
    if latched and not circuit.settings.periphery:
        parts.append(_latches(circuit, set(circuit.library([cell])[-1].ports), _bits(stage)))
    return total((1, part) for part in parts)


@lru_cache(maxsize=256)
def peripheral_hardware(circuit: CellCircuit, role: str, size: str | None) -> Hardware:
    devices = circuit.devices(circuit.peripheral(role, "x", {}, size))
    found = _part(devices, circuit.technology, circuit.technology.calibration, role == "latch")
    if role != "latch":
        return found
    return replace(found, latches=1, storage_um2=found.chip_um2, transistors_um2=0.0, passives_um2=0.0)


def _latches(circuit: CellCircuit, ports: set[str], bits: int) -> Hardware:
    """A latch for each bit that reaches the cell, and an inverter where it does so in both polarities."""
    names, rules = circuit.settings.ports, circuit.technology.rules
    stored = {*names.bits[: bits - 1], names.sign}
    plain, inverted = stored & ports, stored & {bit for port, bit in names.inverted.items() if port in ports}
    latches, inverters = len(plain | inverted), len(plain & inverted)
    return Hardware(latches=latches, storage_um2=latches * rules.latch_um2 + inverters * rules.inverter_um2)


def _part(
    devices: Sequence[Device], technology: Technology, fitted: Calibration | None, programmable: bool = False
) -> Hardware:
    found = total((1, _device(each, technology)) for each in devices)
    if fitted is None:
        return found
    terms = area.bank_terms((each for each in devices if isinstance(each, Transistor)), technology.rules)
    plates_um2 = total((1, _device(each, technology)) for each in devices if each.kind == "c").passives_um2
    return replace(
        found,
        transistors_um2=round(
            float(np.dot(terms, fitted.banks_um2)) * (fitted.programmable if programmable else 1), 6
        ),
        passives_um2=found.passives_um2 - plates_um2,
        above_um2=fitted.capacitors * plates_um2,
    )


def _device(device: Device, technology: Technology) -> Hardware:
    if isinstance(device, Transistor):
        return Hardware(
            device.count,
            device.area_um2,
            {technology.transistors[device.kind]: device.count},
            transistors_um2=area.transistor_um2(device, technology.rules),
        )
    if device.kind not in IDEAL:
        return Hardware()
    devices = {device.model: device.count} if isinstance(device, Passive) else {IDEAL[device.kind]: 1}
    return Hardware(devices=devices, passives_um2=area.passive_um2(device, technology))
