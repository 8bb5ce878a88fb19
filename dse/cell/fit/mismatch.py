"""Mismatch tables from the draws of any simulator, at one or more chips and conditions."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from dse.arrays import Floats, Ints
from dse.cell.fit.curve import rounded
from dse.cell.fit.tables import to_hinge_basis
from dse.cell.skew import BEYOND, skewed
from dse.cell.stage import CODES_PER_UNIT, Mismatch, Stage

FRONT_SYMBOLS = 3
CONFIDENCE_Z = 1.645  # a σ from random draws is raised to its one-sided 95 % limit
CLIPPED_WITHIN, LEFT_AT_ZERO = (
    3.0,
    0.75,
)  # in σ of a front's offset; and the most of that σ that passes at 0 nA
CHORD = 1.03  # σ grows slower than the current, so a line between two nodes passes below it


def mismatch_tables(
    stage: Stage,
    valid_sigma: float,
    currents_na: Floats,
    fronts: Sequence[Floats],
    cells: Sequence[Floats],
    factor: Floats | float = 1.0,
    conducts_at_zero: bool = True,
) -> Mismatch:
    """Tables that are, at each current, as wide as the widest of the runs, times `factor` (current,).

    Each of `fronts` is (draw, sign, current), with squares that add up to the variance: of codes +16 and −16
    on a front that alone varies. A front moves its lines, and every branch on them in proportion. Each of
    `cells` is the σ (register, current) with only the cells varying. A cell that is switched off at 0 nA
    is not one that `conducts_at_zero`.
    """
    fronts, offset_na = _unclipped(fronts, currents_na, conducts_at_zero)
    widest = np.max([np.linalg.norm(run, axis=0) for run in fronts], axis=0)
    scale_na = np.abs(currents_na) + 0.05 * np.abs(currents_na).max()
    shared = _components(max(fronts, key=lambda run: ((run / scale_na) ** 2).sum()), scale_na)
    shared *= (factor * widest / np.maximum(np.linalg.norm(shared, axis=-1), 1e-30))[..., None]
    sign, magnitude = np.divmod(np.arange(len(stage.remainder)), len(stage.remainder) // 2)
    front = shared[sign] * (magnitude / CODES_PER_UNIT)[:, None, None]
    # The error of a gain follows the current's direction.
    own = np.max(cells, axis=0) * factor * np.where(currents_na < 0, -1, 1)
    front, own = to_hinge_basis(stage, currents_na, front), to_hinge_basis(stage, currents_na, own)
    offsets_na = np.outer(
        magnitude / CODES_PER_UNIT, np.interp(stage.nodes_na, currents_na, offset_na * factor)
    )
    if offset_na[0]:  # below the knee, only what is left of an offset passes
        left = np.clip(1 + stage.nodes_na / ((valid_sigma + BEYOND) * offset_na[0]), 0.0, 1.0)
        front = stage.from_nodes(stage.at_nodes(front) * left[:, None])
    gaussian = replace(stage, mismatch=Mismatch(front, own))
    tables = skewed(gaussian, valid_sigma, CHORD, offsets_na).mismatch
    assert tables is not None and tables.shift is not None
    return Mismatch(rounded(tables.front), rounded(tables.own), rounded(tables.shift))


def _unclipped(
    fronts: Sequence[Floats], currents_na: Floats, conducts_at_zero: bool
) -> tuple[Sequence[Floats], Floats]:
    """The runs with the whole σ of a front's offset, and (current,) the part of σ that is Gaussian for that.

    Near zero a rectifier clips the offset, so the draws show too little of its upper tail. What passes moves
    no more than the offset does, so it is at most as wide around its mean. The remainder has that mean.
    """
    sigma_na = np.max([np.linalg.norm(run, axis=0) for run in fronts], axis=(0, 1))
    clipped = (currents_na >= 0) & (currents_na < CLIPPED_WITHIN * sigma_na)
    if currents_na[0] < 0 or clipped.all() or not clipped[currents_na > 0].any():
        return fronts, np.zeros(len(currents_na))
    least = int(currents_na[0] == 0 and not conducts_at_zero)
    whole = np.maximum(np.arange(len(currents_na)), np.flatnonzero(clipped)[-1] + 1)
    whole[:least] = 0
    offset_na = np.where(whole > np.arange(len(whole)), sigma_na[whole], sigma_na[least] / LEFT_AT_ZERO)
    offset_na[:least] = 0.0
    # A lowest current above zero is clipped less than one at zero.
    return [run[..., whole] for run in fronts], offset_na * (currents_na[0] == 0)


def limit(draws: Floats | float) -> Floats | float:
    """The factor from a σ of so many random draws to its upper limit."""
    return 1 + CONFIDENCE_Z / (2 * draws) ** 0.5


def deviations(outputs: Floats) -> Floats:
    """(draw, ...), scaled so that their squares add up to the variance."""
    return np.asarray((outputs - outputs.mean(axis=0)) / np.sqrt(len(outputs) - 1))


def cell_sigmas(variances: Floats, registers: Ints, draws: int | None = None) -> Floats:
    """(register of `registers`, current) → σ (every register, current). Both signs have the same magnitudes.

    Variances follow from how they arise: in each branch, and in their sum. That gives those of the other
    registers, and smooths those of so many random `draws`. Without a number of draws they are exact.
    """
    sign = (registers.max() + 1) // 2
    codes, known = np.arange(sign), registers[registers < sign]
    terms = np.column_stack(
        [np.ones(sign), codes, codes**2, codes[:, None] >> np.arange(int(sign - 1).bit_length()) & 1]
    )
    found = np.empty((2, sign, variances.shape[1]))
    for side, node in np.ndindex(2, variances.shape[1]):
        measured = np.split(variances[:, node], 2)[side]
        expected = (codes + 1.0) * measured.mean()
        for _ in range(3):  # a variance's error is proportional to it
            weights = 1 / (expected[known] + 1e-3 * measured.mean() + 1e-30)
            expected = terms @ nnls(terms[known] * weights[:, None], measured * weights)[0]
        if draws is None:
            expected[known] = np.maximum(expected[known], measured)
            found[side, :, node] = np.sqrt(expected)
        else:  # a code that alone has a branch gains little from the draws of the others
            leverage = (np.linalg.qr(np.delete(terms, 1, axis=1) * weights[:, None])[0] ** 2).sum(axis=1)
            found[side, :, node] = np.sqrt(expected) * limit((draws - 1) / np.maximum(leverage, 1e-9))
    return found.reshape(2 * sign, -1)


def _components(deviations: Floats, scale_na: Floats) -> Floats:
    """(draw, sign, node) → (sign, node, symbol): the largest principal components, for one σ each."""
    flat = (deviations / scale_na).reshape(len(deviations), -1)
    _, sizes, shapes = np.linalg.svd(flat, full_matrices=False)
    components = (sizes[:FRONT_SYMBOLS, None] * shapes[:FRONT_SYMBOLS]).T
    return components.reshape(2, len(scale_na), -1) * scale_na[:, None]
