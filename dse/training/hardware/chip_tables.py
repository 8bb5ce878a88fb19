"""The cell model as variation-aware training reads it: a pool of chips, in unit currents, by code.

The compiled loop sees only these tables, so it serves any number of parameters and residual symbols.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dse.arrays import Floats, Ints
from dse.cell.model import (
    BIAS_BITS,
    CODES_PER_UNIT,
    MAX_BIAS_CODE,
    MAX_WEIGHT_CODE,
    CellModel,
    Stage,
    StageName,
    to_register,
)
from dse.network import Design
from dse.training.compiled.weight_vector import bias_step_of, stages_of

PAIRS = 64
POOL = 4 * PAIRS  # pairs of opposite worst cases, then as many chips as the fab would make them
CANDIDATES = 512
LEAST_KNOT = 0.005  # of a stage's largest current
CODES = np.arange(-MAX_WEIGHT_CODE, MAX_WEIGHT_CODE + 1)
NO_CELL = len(CODES)  # the last entry of a table, which is zero


class Cells(NamedTuple):
    """What cells deliver in several cases, code by code and as a fit over the codes; w is the weight."""

    gains: Floats  # (case, basis, code + 31)
    slopes: Floats  # (case, 3, basis): per positive w, per negative w, and per sign of w


class StageTables(NamedTuple):
    """Tables over the stage's hinge basis."""

    knots: Floats  # (basis,); the constant is one more hinge, with the direction 0 and the knot −1
    directions: Floats  # (basis,)
    chips: Cells  # a case per chip of the pool
    shared: Cells  # a case per shared residual symbol: what it adds
    remainder: Floats  # (2, basis): the bound of a cell's own residual is [0] + [1] · |w|
    own: Floats  # (2, basis): likewise, the σ of its own mismatch
    front: Floats  # (front symbol, basis): the front's mismatch, per w


class BiasTables(NamedTuple):
    chips: Floats  # (chip, code + 127)
    shared: Floats  # (shared symbol, code + 127)
    remainder: Floats  # (code + 127,)
    variance: Floats  # (code + 127,)


class Tables(NamedTuple):
    stages: tuple[StageTables, ...]  # one per layer, and one more for a final ReLU
    biases: tuple[BiasTables, ...]  # one per layer


def chip_tables(blank: Design, cell: CellModel, sigma: float, signed: bool) -> Tables:
    """Without `signed` inputs, the hinges on negative currents are left out."""
    z, symbols = pool(cell, min(sigma, cell.valid_sigma))
    stage = cache(lambda name, size: _stage(cell, name, size, z, symbols, blank.unit_current_na, signed))
    bias = cache(lambda size, step: _bias(cell, size, z, symbols, blank.unit_current_na, step))
    return Tables(
        tuple(stage(*front) for front in stages_of(blank)),
        tuple(bias(layer.cell_size, bias_step_of(layer)) for layer in blank.layers),
    )


def _bias(
    cell: CellModel, size: str | None, z: Floats, symbols: Floats, unit_na: float, step: float
) -> BiasTables:
    codes = np.arange(-MAX_BIAS_CODE, MAX_BIAS_CODE + 1)
    variance = np.zeros(len(codes))
    if cell.bias is None:
        return BiasTables(
            np.tile(codes * step, (POOL, 1)), np.zeros((cell.shared_symbols, len(codes))), variance, variance
        )
    stage, registers = cell.stage("bias", size), to_register(codes, BIAS_BITS)
    basis = stage.basis(step * CODES_PER_UNIT * unit_na) / unit_na
    if stage.mismatch is not None:
        front = np.einsum("rbf,b->rf", stage.mismatch.front[registers], basis)
        variance = (stage.mismatch.own[registers] @ basis) ** 2 + (front**2).sum(axis=1)
    return BiasTables(
        chips=(cell.table("bias", z, symbols, size) @ basis)[:, registers],
        shared=np.einsum("rbs,b->sr", stage.shared[registers], basis),
        remainder=stage.remainder[registers] @ basis,
        variance=variance,
    )


def draw_chips(random: np.random.Generator, steps: int, chips: int) -> Ints:
    """(step, chip): a pair of worst cases, an ordinary chip, and the rest from the whole pool."""
    drawn = random.integers(POOL, size=(steps, chips))
    drawn[:, 0] %= PAIRS
    drawn[:, 1] = drawn[:, 0] + PAIRS
    drawn[:, 2] = 2 * PAIRS + drawn[:, 2] % (2 * PAIRS)
    return drawn


@lru_cache(maxsize=8)
def pool(cell: CellModel, sigma: float) -> tuple[Floats, Floats]:
    """z (chip, parameter) and ε (chip, shared symbol).

    Most corners of the box of process and conditions are mild, as their parameters cancel. So each pair
    takes the way in which a random chip's cells deviate, and finds the two chips that go furthest along it
    and against it.
    """
    random = np.random.default_rng(0)
    radius = cell.radius(sigma)
    candidates = radius * np.clip(random.uniform(-3, 3, (CANDIDATES, len(cell.parameters))), -1, 1)
    symbols = random.choice([-1.0, 1.0], (PAIRS, cell.shared_symbols))
    by_process, by_symbol = [], []
    for size, name, stage in cell.all_stages():
        if name == "bias":
            continue
        currents_na = stage.range_na[1] * np.array([0.02, 0.1, 0.4])
        probes = stage.basis(currents_na).T / np.sqrt(currents_na)
        by_process.append((cell.table(name, candidates, size=size) @ probes).reshape(CANDIDATES, -1))
        by_symbol.append(np.einsum("rbs,bp->rps", stage.shared, probes).reshape(by_process[-1].shape[1], -1))
    process, residual = np.hstack(by_process), np.vstack(by_symbol)
    ways = (process - process.mean(axis=0))[:PAIRS] + symbols @ residual.T
    along, signs = ways @ process.T, np.sign(ways @ residual)
    ordinary = np.clip(cell.draw(random, 2 * PAIRS), -radius, radius)
    return (
        np.vstack([candidates[along.argmax(axis=1)], candidates[along.argmin(axis=1)], ordinary]),
        np.vstack([signs, -signs, np.zeros((2 * PAIRS, cell.shared_symbols))]),
    )


def _stage(
    cell: CellModel,
    name: StageName,
    size: str | None,
    z: Floats,
    symbols: Floats,
    unit_na: float,
    signed: bool,
) -> StageTables:
    stage: Stage = cell.stage(name, size)
    kept, merged = _coarser(stage)
    hinges = np.flatnonzero(kept & (signed | (stage.directions > 0)))
    columns, registers, weights = np.r_[0, 1 + hinges], to_register(CODES), CODES / CODES_PER_UNIT
    units = np.r_[1 / unit_na, np.ones(len(hinges))]  # the leak is a current, the rest are gains

    def by_code(table: Floats) -> Floats:
        return table[..., registers, :] @ merged[:, columns] * units

    def cells(table: Floats) -> Cells:
        terms = np.stack([np.maximum(weights, 0), np.minimum(weights, 0), np.where(CODES < 0, -1, 1)], axis=1)
        gains = by_code(table)
        return Cells(
            np.pad(gains, ((0, 0), (0, 1), (0, 0))).transpose(0, 2, 1), np.linalg.pinv(terms) @ gains
        )

    line = np.linalg.pinv(np.stack([np.ones_like(weights), np.abs(weights)], axis=1))
    own, front = np.zeros((2, len(columns))), np.zeros((1, len(columns)))
    if stage.mismatch is not None:
        # A table of σ may have either sign; the line needs one.
        sign = np.where(stage.mismatch.own @ stage.basis(stage.range_na[1] / 4) < 0, -1.0, 1.0)
        own = line @ by_code(stage.mismatch.own * sign[:, None])
        if stage.mismatch.front.size:
            front = weights @ by_code(stage.mismatch.front.transpose(2, 0, 1)) / (weights @ weights)
    return StageTables(
        knots=np.r_[-1.0, stage.knots_na[hinges] / unit_na],
        directions=np.r_[0.0, stage.directions[hinges]],
        chips=cells(cell.table(name, z, symbols, size)),
        shared=cells(stage.shared.transpose(2, 0, 1)),
        remainder=line @ by_code(stage.remainder),
        own=own,
        front=front,
    )


def _coarser(stage: Stage) -> tuple[NDArray[np.bool_], Floats]:
    """The knots that training keeps, and the basis (basis, basis) in terms of theirs.

    Each hinge costs time, and those close to 0 nA hardly move a gradient. They are shared out between the
    hinge at 0 and the next one, which changes nothing beyond that one.
    """
    knots = stage.knots_na
    far = knots >= LEAST_KNOT * stage.range_na[1]
    kept, merged = np.ones(len(knots), bool), np.eye(1 + len(knots))
    for side in (stage.directions > 0, stage.directions < 0):
        if (side & far).any() and (side & (knots == 0)).any():
            near = np.flatnonzero(side & ~far & (knots != 0))
            zero, first = np.argmax(side & (knots == 0)), np.where(side & far, knots, np.inf).argmin()
            kept[near] = False
            merged[1 + near, 1 + first] = knots[near] / knots[first]
            merged[1 + near, 1 + zero] = 1 - knots[near] / knots[first]
    return kept, merged
