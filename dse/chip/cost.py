"""What a design costs on a cell, and where: devices, area, power, latency and energy (docs/costs.md)."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace

import numpy as np

from dse.cell.hardware import Hardware, chip_area_um2
from dse.cell.model import CellModel
from dse.chip.parts import together
from dse.chip.period import estimate_period_us
from dse.chip.periphery import chip_parts
from dse.chip.supply import part_currents_na, supply_currents_na
from dse.chip.timing import estimate
from dse.network.design import Design
from dse.network.patterns import Patterns

__all__ = ["Bank", "Cost", "breakdown", "cost", "hardware_of", "summed", "supply_currents_na"]


@dataclass(frozen=True)
class Cost:
    """Figures that the cell model has no data for are None. Supply and power are means over patterns.

    `devices` are the `transistors`, capacitors and resistors of the netlist. Neither they nor the gate area
    `area_um2` include a core's latches. `chip_area_um2` does; it, latency and energy are estimates.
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
    period_us: float | None = None  # of a whole chip. It is also its latency, and its energy is for that

    def metrics(self) -> dict[str, float]:
        return {name: float(value) for name, value in asdict(self).items() if value is not None}


@dataclass(frozen=True)
class Bank:
    """What one entry of `parts_of` costs: all parts of one kind in one layer."""

    layer: int  # the index of its wiring
    part: str  # a `parts.Kind`
    count: int
    hardware: Hardware | None
    supply_na: float | None = None  # the mean over the patterns


def cost(design: Design, cell: CellModel, patterns: Patterns | None = None) -> Cost:
    """The cost of the nominal chip of `design`, built from `cell`.

    Power, latency and energy depend on the signals, so they need `patterns`.
    """
    found = summed(banks := breakdown(design, cell, patterns), cell)
    if found.chip_area_um2 is not None and (parts := hardware_of(banks)) is not None:
        found = replace(found, chip_area_um2=round(chip_area_um2(cell, parts), 6))
    timing = None if patterns is None else estimate(design, cell, patterns)
    if timing is not None:
        found = replace(found, latency_us=timing.latency_us, energy_nj=timing.energy_nj)
    if cell.periphery is None:
        return found
    period_us = design.period_us or (None if patterns is None else estimate_period_us(design, cell, patterns))
    energy_nj = period_us and found.power_uw and period_us * found.power_uw / 1000
    return replace(found, period_us=period_us, latency_us=period_us, energy_nj=energy_nj)


def breakdown(design: Design, cell: CellModel, patterns: Patterns | None = None) -> list[Bank]:
    """Each layer's fronts and cells, and those of its biases. The parameters are those of `cost`."""
    parts = chip_parts(design, cell)
    banks = [Bank(each.layer, each.kind, len(each), each.hardware(cell)) for each in parts]
    if patterns is None:
        return banks
    drawn = part_currents_na(design, cell, parts, patterns.inputs_na).mean(axis=0)
    if np.isnan(drawn).any():
        return banks
    return [replace(bank, supply_na=each_na) for bank, each_na in zip(banks, drawn.tolist(), strict=True)]


def hardware_of(banks: Iterable[Bank]) -> Hardware | None:
    return together([(1, bank.hardware) for bank in banks])


def summed(banks: list[Bank], cell: CellModel) -> Cost:
    """What some banks cost together; latency and energy belong to the whole chip, and stay None."""
    counts: Counter[str] = Counter()
    for bank in banks:
        counts[bank.part] += bank.count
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
