"""What the errors of a whole chip's references do to the cells that hang on them (docs/mathematics.md).

An error that one bias front has alone joins that front's draws. One that cells on many fronts or inputs share
is no draw of any of them, so it becomes a shared symbol, which reaches far into its Gaussian tail.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from dse.arrays import Floats, Ints
from dse.cell.model import CODES_PER_UNIT, WEIGHT_BITS, CellModel, Mismatch, Stage
from dse.cell.periphery import COMMON_SYMBOL, LINE_SYMBOLS, REACH_BEYOND, Periphery
from dse.cell.quantities import REFERENCE_ERROR
from dse.network.wiring import Wiring

# Of an error: a cell's current follows its reference in proportion to within this, on any chip.
UNEVEN = 0.08


def reach(cell: CellModel) -> float:
    """In σ."""
    return cell.valid_sigma + REACH_BEYOND


def chance_beyond(cell: CellModel, wiring: Wiring) -> float:
    """That mismatch takes the generator, the mirror or a gate line of the first `wiring` out of `reach`."""
    symbols = 2 + LINE_SYMBOLS * len(wiring.line_na)
    return 0.0 if cell.periphery is None else symbols * 2 * float(ndtr(-reach(cell)))


def on_the_mirror(cell: CellModel, wiring: Wiring, stage: Stage, mismatch: bool) -> Stage:
    """The rows of bias cells."""
    nominal, (common, own) = stage.coefficients[..., 0], mirror_errors(cell, wiring, mismatch)
    if stage.mismatch is not None:
        # At one current the rows span two directions, one for each sign, so a further draw fits in.
        own /= math.sqrt(wiring.mirror.parts(wiring.bias_reference_na))
        front = np.dstack([stage.mismatch.front, own * nominal])
        at_reference = stage.basis(wiring.bias_reference_na) @ front
        axes = np.linalg.svd(at_reference)[2][: stage.mismatch.front.shape[2]]
        stage = replace(stage, mismatch=replace(stage.mismatch, front=front @ axes.T))
    return _with_errors(stage, nominal, {COMMON_SYMBOL: np.full(len(nominal), common)})


def on_shared_lines(
    cell: CellModel, wiring: Wiring, stage: Stage, registers: Ints, bits: Ints, mismatch: bool
) -> Stage:
    """The rows of a digital layer, each of one of `registers` and `bits`. Cells keep their own draws."""
    nominal, (common, own) = stage.coefficients[..., 0].copy(), mirror_errors(cell, wiring, mismatch)
    nominal[:, 0] = 0.0  # what a cell leaks while it is off
    errors, sign = {COMMON_SYMBOL: np.full(len(nominal), common)}, registers >> (WEIGHT_BITS - 1)
    if stage.mismatch is None:
        return _with_errors(stage, nominal, errors)
    whole = cell.stage("digital", wiring.size)
    for bit, line_na in enumerate(wiring.line_na if mismatch else ()):
        shares = front_shares(whole, line_na)
        shares = np.c_[shares, np.full(2, own / math.sqrt(wiring.mirror.parts(line_na)))]
        axes, sizes, _ = np.linalg.svd(shares / math.sqrt(max(wiring.line_fronts, 1)))
        for symbol, by_sign in enumerate(reach(cell) * (axes * sizes).T):
            errors[1 + LINE_SYMBOLS * bit + symbol] = by_sign[sign] * (bits == bit)
    alone = Mismatch(0 * stage.mismatch.front, stage.mismatch.own, stage.mismatch.shift)
    return _with_errors(replace(stage, mismatch=alone), nominal, errors)


def front_shares(stage: Stage, current_na: float) -> Floats:
    """(sign, front symbol): by what share one σ of a single front moves its cells."""
    assert stage.mismatch is not None
    ones, basis = [CODES_PER_UNIT, len(stage.remainder) // 2 + CODES_PER_UNIT], stage.basis(current_na)
    return np.asarray(
        (basis @ stage.mismatch.front[ones]) / (stage.coefficients[ones, :, 0] @ basis)[:, None]
    )


def mirror_errors(cell: CellModel, wiring: Wiring, mismatch: bool) -> tuple[float, float]:
    """As shares: the most by which all references err together, and the σ of one source."""
    periphery: Periphery | None = cell.periphery_of()
    assert periphery is not None
    gain, master, source = (
        periphery.of_mirror(table, wiring.mirror.part_na)
        for table in (periphery.gain_error, periphery.master_sigma, periphery.source_sigma)
    )
    drawn = mismatch * reach(cell) * master / math.sqrt(wiring.mirror.masters)
    return cell.tolerances.get(REFERENCE_ERROR, 0.0) + gain + drawn, source


def _with_errors(stage: Stage, nominal: Floats, errors: dict[int, Floats]) -> Stage:
    """Each symbol moves `nominal` (row, basis) by its share (row,)."""
    if not stage.shared.shape[2]:  # a model without its residual
        return stage
    shared = stage.shared.copy()
    for symbol, shares in errors.items():
        shared[..., symbol] += shares[:, None] * nominal
    total = np.abs(list(errors.values())).sum(axis=0)
    uneven = stage.bound_from_nodes(UNEVEN * total[:, None] * np.abs(stage.at_nodes(nominal)))
    return replace(stage, shared=shared, remainder=stage.remainder + uneven)
