"""Most chips are simulated at a few codes. A cell is nearly the sum of its branches, so the others follow.

How they follow, and how far that can be off, is measured on the chips that differ most, at every code.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from dse.arrays import Floats, Ints
from dse.cell.characterize.bench import registers_of
from dse.cell.model import CODES_PER_UNIT, StageName
from dse.errors import DseError

MARGIN = 2.0  # on the largest error of so few chips


@dataclass(frozen=True, eq=False)
class Completion:
    weights: Floats  # (register, simulated register)
    error_na: Floats  # (register, current)

    def __call__(self, outputs_na: Floats) -> Floats:
        """(..., simulated register, current) → (..., register, current)."""
        return self.weights @ outputs_na


def simulated_registers(stage: StageName) -> Ints:
    """Of both signs: zero, each bit alone, and each bit with all below it."""
    sign = len(registers_of(stage)) // 2
    bits = 1 << np.arange(sign.bit_length() - 1)
    magnitudes = np.unique(np.r_[0, bits, 2 * bits - 1])
    return np.r_[magnitudes, sign + magnitudes]


def scale_na(registers: Ints, currents_na: Floats) -> Floats:
    """(register, current): a current against which a cell's deviations count alike."""
    magnitudes = registers % ((registers.max() + 1) // 2)
    return np.outer(
        np.maximum(magnitudes / CODES_PER_UNIT, 0.5), np.abs(currents_na) + 0.02 * currents_na.max()
    )


def most_different(deviations: Floats, count: int) -> Ints:
    """The chips of `deviations` (chip, ...) that are furthest out, each in another way."""
    rows = deviations.reshape(len(deviations), -1)
    order: Ints = qr((rows - np.median(rows, axis=0)).T, pivoting=True, mode="r")[1]
    return order[:count]


def completion(
    stage: StageName, currents_na: Floats, outputs_na: Floats, chips: int, simulate: Callable[[Ints], Floats]
) -> Completion:
    """For `outputs_na` (chip, simulated register, current). `simulate` gives all registers of some chips."""
    few = simulated_registers(stage)
    every = simulate(most_different(outputs_na / scale_na(few, currents_na), chips))
    if not len(every := every[np.isfinite(every).all(axis=(1, 2))]):
        raise DseError(f"The simulation of all codes of the {stage} stage did not converge.")
    sign, half = every.shape[1] // 2, len(few) // 2
    magnitudes = np.arange(sign)
    # The weights reproduce these exactly, which leaves the chips little to fit.
    exact = np.c_[np.ones(sign), magnitudes[:, None] >> np.arange(sign.bit_length() - 1) & 1]
    exact = np.c_[exact, (magnitudes / CODES_PER_UNIT) ** 2, 1e-7 * np.eye(sign)]
    weights = np.zeros((2 * sign, len(few)))
    for side in (0, 1):
        rows = slice(side * sign, (side + 1) * sign)
        seen = np.hstack(list(every[:, rows] / scale_na(few, currents_na)[0]))
        table = np.c_[seen / np.sqrt(seen.shape[1]), exact]
        weights[rows, side * half : (side + 1) * half] = np.linalg.lstsq(table[few[:half]].T, table.T)[0].T
    return Completion(weights, MARGIN * np.abs(weights @ every[:, few] - every).max(axis=0))
