"""What a design costs on a cell, and where: devices, area, power, latency and energy (docs/costs.md)."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, replace

import numpy as np

from dse.arrays import Ints
from dse.cell.hardware import Hardware, cell_hardware, front_hardware, total
from dse.cell.model import CellModel, StageName
from dse.chip.supply import PARTS, part_currents_na, supply_currents_na
from dse.chip.timing import estimate
from dse.network.design import Design
from dse.network.patterns import Patterns
from dse.network.wiring import Wiring, wire

__all__ = ["Bank", "Cost", "breakdown", "cost", "hardware_of", "summed", "supply_currents_na"]


@dataclass(frozen=True)
class Cost:
    """Figures that the cell model has no data for are None. Supply and power are means over patterns.

    `devices` are the `transistors`, capacitors and resistors of the netlist. Neither they nor the gate area
    `area_um2` include latches. `chip_area_um2` does; it, latency and energy are estimates.
    """

    weight_cells: int
    bias_cells: int
    transistors: int | None = None
    area_um2: float | None = None
    supply_na: float | None = None
    power_uw: float | None = None
    fronts: int | None = None
    devices: int | None = None
    latches: int | None = None
    chip_area_um2: float | None = None
    latency_us: float | None = None
    energy_nj: float | None = None

    def metrics(self) -> dict[str, float]:
        return {name: float(value) for name, value in asdict(self).items() if value is not None}


@dataclass(frozen=True)
class Bank:
    """All parts of one kind in one layer."""

    layer: int  # the index of its wiring
    part: str  # one of `PARTS`
    count: int
    hardware: Hardware | None
    supply_na: float | None = None  # the mean over the patterns


def cost(design: Design, cell: CellModel, patterns: Patterns | None = None) -> Cost:
    """The cost of the nominal chip of `design`, built from `cell`.

    Power, latency and energy depend on the signals, so they need `patterns`.
    """
    found = summed(breakdown(design, cell, patterns), cell)
    timing = None if patterns is None else estimate(design, cell, patterns)
    return (
        found if timing is None else replace(found, latency_us=timing.latency_us, energy_nj=timing.energy_nj)
    )


def breakdown(design: Design, cell: CellModel, patterns: Patterns | None = None) -> list[Bank]:
    """Each layer's fronts and cells, and those of its biases. The parameters are those of `cost`."""
    banks = [bank for index, wiring in enumerate(wire(design)) for bank in _banks(index, wiring, cell)]
    if patterns is None:
        return banks
    drawn = part_currents_na(design, cell, patterns.inputs_na).mean(axis=0)
    if np.isnan(drawn).any():
        return banks
    return [replace(bank, supply_na=float(drawn[bank.layer, PARTS.index(bank.part)])) for bank in banks]


def hardware_of(banks: Iterable[Bank]) -> Hardware | None:
    return _together([(1, bank.hardware) for bank in banks])


def summed(banks: list[Bank], cell: CellModel) -> Cost:
    """What some banks cost together; latency and energy belong to the whole chip, and stay None."""
    counts = {part: sum(bank.count for bank in banks if bank.part == part) for part in PARTS}
    found = Cost(counts["cells"], counts["bias_cells"])
    if (parts := hardware_of(banks)) is None:
        return found
    fronts = counts["fronts"] + counts["bias_fronts"]
    found = replace(found, fronts=fronts, transistors=parts.transistors, area_um2=float(parts.gate_um2))
    if cell.source is not None:
        devices, chip_um2 = sum(parts.devices.values()), round(float(parts.chip_um2), 6)
        found = replace(found, devices=devices, latches=parts.latches, chip_area_um2=chip_um2)
    currents = [bank.supply_na for bank in banks if bank.supply_na is not None]
    if not currents:
        return found
    supply_na = math.fsum(currents)
    power_uw = None if cell.supply_v is None else supply_na * cell.supply_v / 1000
    return replace(found, supply_na=supply_na, power_uw=power_uw)


def _banks(layer: int, wiring: Wiring, cell: CellModel) -> Iterator[Bank]:
    def fronts(part: str, stage: StageName, count: int) -> Bank:
        return Bank(layer, part, count, _together([(count, front_hardware(cell, stage, wiring.size))]))

    def cells(part: str, stage: StageName, registers: Ints, branches: int) -> Bank:
        # Only a wired cell's circuit depends on its code.
        counts = np.bincount(registers).tolist() if wiring.storage == "wired" else [len(registers)]
        parts = [
            (count, cell_hardware(cell, stage, register, wiring.size, wiring.storage, branches))
            for register, count in enumerate(counts)
            if count
        ]
        return Bank(layer, part, len(registers), _together(parts))

    yield fronts("fronts", wiring.stage, int(wiring.has_front.sum()))
    yield cells("cells", wiring.stage, wiring.register, wiring.branches)
    if wiring.bias_register is None:
        return
    registers = wiring.bias_register[(wiring.bias_register != 0) | (wiring.storage != "wired")]
    if cell.bias is None:  # ideal sources stand in for them
        yield Bank(layer, "bias_cells", len(registers), Hardware())
    else:
        yield fronts("bias_fronts", "bias", wiring.bias_fronts)
        yield cells("bias_cells", "bias", registers, wiring.bias_branches)


def _together(parts: list[tuple[int, Hardware | None]]) -> Hardware | None:
    known = [(count, part) for count, part in parts if part is not None]
    return total(known) if len(known) == len(parts) else None
