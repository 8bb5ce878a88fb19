"""A cell model's tables under the loads that a design gives its cells."""

from dataclasses import dataclass

import numpy as np

from dse.arrays import Floats, Ints
from dse.cell.circuit.build import Build
from dse.cell.model import CellModel, Stage
from dse.cell.stage import FAN_OUT, OFFSET, SWITCHES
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
    return _loaded(
        cell.stage(wiring.stage, wiring.size), wiring.register, wiring.source, wiring.build, mismatch
    )


def loaded_biases(cell: CellModel, wiring: Wiring, mismatch: bool = False) -> Loaded | None:
    """None where the layer has no bias cells, or the model takes them as ideal."""
    if wiring.bias_register is None or cell.bias is None:
        return None
    stage = cell.stage("bias", wiring.size)
    return _loaded(stage, wiring.bias_register, wiring.bias_front, wiring.bias_build, mismatch)


def _loaded(stage: Stage, register: Ints, front: Ints, build: Build, mismatch: bool) -> Loaded:
    wired, count = build.storage == "wired", len(stage.remainder)
    # How much a gate leaks depends on its drain, so only the most that a front can be loaded is known.
    load: Floats = np.zeros(len(register))
    if FAN_OUT in stage.effects and stage.fan_out:
        each = (
            stage.wired_load[register] if wired and stage.wired_load is not None else np.ones(len(register))
        )
        load = np.minimum(np.bincount(front, each)[front] / stage.fan_out, 1.0)
    keys, row = np.unique(np.searchsorted(LOAD_CLASSES, load) * count + register, return_inverse=True)
    registers, most = keys % count if len(keys) else np.zeros(1, np.int64), np.zeros(max(len(keys), 1))
    np.maximum.at(most, row, load)
    amounts: dict[str, tuple[float, Floats | float]] = {
        SWITCHES: (not wired, not wired),
        FAN_OUT: (0.0, most),
        OFFSET: (0.0, mismatch),
    }
    absent = 0 if wired else ~build.branches & (count // 2 - 1)
    return Loaded(stage.loaded(registers, amounts, absent), registers, row)
