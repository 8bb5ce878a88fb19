"""Mismatch tables from Monte Carlo draws of any simulator, at one or more chips and conditions."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import nnls

from dse.arrays import Floats
from dse.cell.fit.curve import RELATIVE_FLOOR, rounded
from dse.cell.stage import CODES_PER_UNIT, Mismatch, Stage

FRONT_SYMBOLS = 3
CONFIDENCE_Z = 1.645  # a σ from n draws is raised to its one-sided 95 % limit


def mismatch_tables(
    stage: Stage,
    currents_na: Floats,
    fronts: Sequence[Floats],
    cells: Sequence[Floats],
    factor: Floats | float = 1.0,
) -> Mismatch:
    """Tables that are, at each current, as wide as the widest of the runs, times `factor` (current,).

    Each of `fronts` is (draw, sign, current): codes +16 and −16 on a front that alone varies. A front moves
    its lines, and every branch on them in proportion. Each of `cells` is (draw, register, current), with
    only the cells varying.
    """
    deviations = [_deviations(run) for run in fronts]
    widest = np.max([np.linalg.norm(run, axis=0) * _limit(len(run)) for run in deviations], axis=0)
    scale_na = np.abs(currents_na) + 0.05 * np.abs(currents_na).max()
    shared = _components(max(deviations, key=lambda run: ((run / scale_na) ** 2).sum()), scale_na)
    shared *= (factor * widest / np.maximum(np.linalg.norm(shared, axis=-1), 1e-30))[..., None]
    sign, magnitude = np.divmod(np.arange(len(stage.remainder)), len(stage.remainder) // 2)
    front = shared[sign] * (magnitude / CODES_PER_UNIT)[:, None, None]
    own = np.max([_own(run) for run in cells], axis=0) * factor
    # The error of a gain follows the current's direction.
    own *= np.where(currents_na < 0, -1, 1)
    return Mismatch(to_hinge_basis(stage, currents_na, front), to_hinge_basis(stage, currents_na, own))


def to_hinge_basis(stage: Stage, currents_na: Floats, values: Floats) -> Floats:
    """(part, current, ...) → (part, basis, ...): exact on the stage's own nodes, else by least squares.

    Knots below the lowest current get its value.
    """
    below = stage.knots_na[stage.knots_na < currents_na[0]]
    values = np.concatenate([values[:, :1].repeat(len(below), axis=1), values], axis=1)
    currents_na = np.r_[below, currents_na]
    weights = 1 / (np.abs(currents_na) + RELATIVE_FLOOR * currents_na.max())
    inverse = np.linalg.pinv(stage.basis(currents_na) * weights[:, None]) * weights
    return rounded(np.einsum("bn,rn...->rb...", inverse, values))


def _limit(draws: int) -> float:
    return 1 + CONFIDENCE_Z / (2 * draws) ** 0.5


def _deviations(outputs: Floats) -> Floats:
    """(draw, ...), scaled so that their squares add up to the variance."""
    return (outputs - outputs.mean(axis=0)) / np.sqrt(len(outputs) - 1)


def _own(run: Floats) -> Floats:
    """(draw, register, current) → σ (register, current). The registers of a sign pool their draws."""
    halves = np.split((_deviations(run) ** 2).sum(axis=0), 2)
    return np.sqrt(np.concatenate(list(map(_pooled, halves)))) * _limit((len(run) - 1) * len(halves[0]))


def _components(deviations: Floats, scale_na: Floats) -> Floats:
    """(draw, sign, node) → (sign, node, symbol): the largest principal components, for one σ each."""
    flat = (deviations / scale_na).reshape(len(deviations), -1)
    _, sizes, shapes = np.linalg.svd(flat, full_matrices=False)
    components = (sizes[:FRONT_SYMBOLS, None] * shapes[:FRONT_SYMBOLS]).T
    return components.reshape(2, len(scale_na), -1) * scale_na[:, None]


def _pooled(variances: Floats) -> Floats:
    """Smooth noisy variances (magnitude, node) by how they arise: in each branch, and in their sum."""
    codes = np.arange(len(variances))
    bits = codes[:, None] >> np.arange(int(codes[-1]).bit_length()) & 1
    terms = np.column_stack([np.ones(len(codes)), codes, codes**2, bits])
    smooth = np.empty_like(variances)
    for node, measured in enumerate(variances.T):
        expected = (codes + 1.0) * measured.mean()
        for _ in range(3):  # a variance's error is proportional to it
            weights = 1 / (expected + 1e-3 * measured.mean() + 1e-30)
            expected = terms @ nnls(terms * weights[:, None], measured * weights)[0]
        smooth[:, node] = expected
    return smooth
