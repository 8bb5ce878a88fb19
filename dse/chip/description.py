"""A design's layers and cells, and where its area and power go: what `dse show` and the report say."""

from dataclasses import asdict
from typing import Any

import numpy as np

from dse.cell.circuit.placing import circuit_of
from dse.cell.dynamics import has_timing
from dse.cell.hardware import calibration_of, chip_area_um2
from dse.cell.model import BIAS_BITS, WEIGHT_BITS, CellModel, to_code
from dse.chip.cost import Bank, Cost, breakdown, cost, hardware_of, summed
from dse.chip.periphery import AROUND
from dse.chip.pins import pins_of
from dse.chip.timing import unstable
from dse.network.coverage import uncovered
from dse.network.design import Design
from dse.network.layers import AveragePool, Conv, Dense
from dse.network.patterns import Patterns
from dse.network.wiring import Wiring, wire

KINDS = {Dense: "dense", Conv: "convolution", AveragePool: "pooling"}
FIGURES = ("transistors", "devices", "latches", "area_um2", "chip_area_um2", "power_uw")


def describe(design: Design, cell: CellModel, patterns: Patterns | None = None) -> dict[str, Any]:
    """The document of `dse show --json`; docs/formats.md lists its keys. What is not known is None."""
    banks, whole = breakdown(design, cell, patterns), cost(design, cell, patterns)
    parts = None if cell.source is None else hardware_of(banks)
    kinds = [KINDS[type(layer)] for layer in design.layers] + ["final ReLU"] * design.final_relu
    return {
        "name": design.name,
        "sha256": design.sha256,
        "architecture": design.architecture,
        "classes": list(design.classes),
        "cell": cell.name,
        "storage": design.storage,
        "unit_current_na": design.unit_current_na,
        "weights": design.weight_count,
        "patterns": None if patterns is None else len(patterns),
        **asdict(whole),
        "device_counts": parts and dict(parts.devices),
        "chip_area_parts_um2": parts
        and {
            "transistors": float(parts.transistors_um2),
            "passives": float(parts.passives_um2),
            "storage": float(parts.storage_um2),
        }
        | ({"rim": chip_area_um2(cell, parts) - parts.chip_um2} if calibration_of(cell) else {}),
        "layers": [
            {"layer": index + 1, "kind": kind}
            | _layer(wiring, cell, [bank for bank in banks if bank.layer == index])
            for index, (kind, wiring) in enumerate(zip(kinds, wire(design), strict=True))
        ],
        **({} if cell.periphery is None else _whole_chip(design, cell, banks)),
        "uncovered": uncovered(design, cell),
        "notes": _notes(whole, cell, patterns) + unstable(design, cell),
    }


def _whole_chip(design: Design, cell: CellModel, banks: list[Bank]) -> dict[str, Any]:
    keys = ("name", "kind", "direction", "role")
    return {
        "input_bits": design.input_bits or "analog",
        "unsettled_na": design.unsettled_na,
        "reference_na": wire(design)[0].mirror.reference_na,
        "pins": [{key: getattr(pin, key) for key in keys} for pin in pins_of(design, circuit_of(cell))],
        "periphery": {bank.part: _part(bank, cell) for bank in banks if bank.layer == AROUND},
    }


def _part(bank: Bank, cell: CellModel) -> dict[str, Any]:
    return {"count": bank.count, **_figures([bank], cell)}


def _layer(wiring: Wiring, cell: CellModel, banks: list[Bank]) -> dict[str, Any]:
    biases = wiring.bias_register
    return {
        "inputs": wiring.inputs,
        "outputs": wiring.outputs,
        "stage": wiring.stage,
        "size": wiring.size or cell.default_size,
        "weight_bits": _bits(wiring, wiring.register, wiring.branches, WEIGHT_BITS),
        "bias_bits": None if biases is None else _bits(wiring, biases, wiring.bias_branches, BIAS_BITS),
        "fan_out": wiring.fan_out,
        "fan_in": int(np.bincount(wiring.target, minlength=1).max()),
        **_figures(banks, cell),
        "parts": {bank.part: _part(bank, cell) for bank in banks},
    }


def _bits(wiring: Wiring, registers: np.ndarray, branches: int, most: int) -> int:
    """The sign, and each magnitude bit that has a branch in some cell."""
    if wiring.storage == "wired":
        branches = int(np.bitwise_or.reduce(np.abs(to_code(registers, most))))
    return most if wiring.storage is None else 1 + branches.bit_count()


def _figures(banks: list[Bank], cell: CellModel) -> dict[str, Any]:
    found = summed(banks, cell)
    return {name: getattr(found, name) for name in FIGURES}


def _notes(whole: Cost, cell: CellModel, patterns: Patterns | None) -> list[str]:
    """Why each missing figure is missing."""
    model, notes = f"The cell model '{cell.name}'", []
    if whole.area_um2 is None:
        return [f"{model} has no netlist, so area, power, latency and energy are unknown."]
    if whole.chip_area_um2 is None:
        notes.append(f"{model} has no netlist, so the chip area is unknown.")
    if cell.bias is None:
        notes.append(f"{model} has no bias cell. Biases are ideal sources here, and cost nothing.")
    if patterns is None:
        notes.append("Power, latency and energy depend on the signals. Give patterns with --data.")
    elif not has_timing(cell):
        notes.append(f"{model} has no timing data, so there is no estimate of latency and energy.")
    return notes
