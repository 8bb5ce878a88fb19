"""A cell model's tables under the loads that a design gives its cells."""

from dataclasses import dataclass, replace

import numpy as np

from dse.arrays import Floats, Ints
from dse.cell.circuit.build import Build
from dse.cell.model import CellModel, Stage
from dse.cell.stage import FAN_OUT, OFFSET, SWITCHES
from dse.network.reference_errors import on_shared_lines, on_the_mirror
from dse.network.wiring import Wiring

LOAD_CLASSES = (
    1 / 8,
    1 / 4,
    1 / 2,
)  # of the largest load. Each class has rows of its own, and rows cost time


@dataclass(frozen=True, eq=False)
class Loaded:
    """Cells of one register on fronts with like loads share a row of the `stage`."""

    stage: Stage
    registers: Ints  # (row,)
    row: Ints  # (cell,)


def loaded_weights(cell: CellModel, wiring: Wiring, mismatch: bool = False) -> Loaded:
    """With `mismatch`, the remainders also cover what it adds beside the cells' draws."""
    stage = cell.stage(wiring.stage, wiring.size)
    load = front_loads(stage, wiring)
    if not wiring.line_na:
        return _loaded(stage, wiring.register, load, wiring.build, mismatch)
    loaded = _loaded(stage, wiring.register, load, wiring.build, mismatch, wiring.bit)
    bits = np.zeros(len(loaded.registers), np.int64)
    bits[loaded.row] = wiring.bit
    return replace(
        loaded, stage=on_shared_lines(cell, wiring, loaded.stage, loaded.registers, bits, mismatch)
    )


def loaded_biases(cell: CellModel, wiring: Wiring, mismatch: bool = False) -> Loaded | None:
    """None where the layer has no bias cells, or the model takes them as ideal."""
    if wiring.bias_register is None or cell.bias is None:
        return None
    stage, register, build = cell.stage("bias", wiring.size), wiring.bias_register, wiring.bias_build
    loaded = _loaded(stage, register, _loads(stage, register, wiring.bias_front, build), build, mismatch)
    if cell.periphery is None:
        return loaded
    return replace(loaded, stage=on_the_mirror(cell, wiring, loaded.stage, mismatch))


def front_loads(stage: Stage, wiring: Wiring) -> Floats:
    """(cell,): the most that its front can be loaded, in whole cells."""
    if wiring.line_na:
        return _loads(stage, wiring.register, wiring.bit, wiring.build) / max(wiring.line_fronts, 1)
    return _loads(stage, wiring.register, wiring.source, wiring.build)


def _loads(stage: Stage, register: Ints, front: Ints, build: Build) -> Floats:
    # How much a gate leaks depends on its drain, so only the most is known.
    wired_load = stage.wired_load if build.storage == "wired" else None
    each = np.ones(len(register)) if wired_load is None else wired_load[register]
    return np.asarray(np.bincount(front, each)[front], np.float64)


def _loaded(
    stage: Stage, register: Ints, cells: Floats, build: Build, mismatch: bool, bit: Ints | int = 0
) -> Loaded:
    wired, count = build.storage == "wired", len(stage.remainder)
    known = FAN_OUT in stage.effects and stage.fan_out
    load = np.minimum(cells / (stage.fan_out or 1), 1.0) if known else np.zeros(len(register))
    group = np.searchsorted(LOAD_CLASSES, load) + bit * (len(LOAD_CLASSES) + 1)
    keys, row = np.unique(group * count + register, return_inverse=True)
    registers, most = keys % count if len(keys) else np.zeros(1, np.int64), np.zeros(max(len(keys), 1))
    np.maximum.at(most, row, load)
    amounts: dict[str, tuple[float, Floats | float]] = {
        SWITCHES: (not wired, not wired),
        FAN_OUT: (0.0, most),
        OFFSET: (0.0, mismatch),
    }
    absent = 0 if wired else ~build.branches & (count // 2 - 1)
    return Loaded(stage.loaded(registers, amounts, absent), registers, row)
