"""Device mismatch of a cell, from per-transistor draws where it is largest.

Mismatch depends on the process and the conditions. So a few draws are first repeated on every corner of the
model's box, and the whole measurement is then made on the worst ones. There, two runs keep apart what the
cells of a front share and what each has alone: in one only the front's transistors vary, in the other only
the cells'.

Thresholds cause most of it. Their draws are ±1 σ in an orthogonal pattern, so that their variance comes out
without the sampling error of random draws. The other terms are drawn at random, and raised to their limit.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from dse.arrays import Floats, Ints
from dse.cell.characterize.bench import Load, nodes_na
from dse.cell.characterize.codes import simulated_registers
from dse.cell.characterize.rig import Rig
from dse.cell.fit.mismatch import cell_sigmas, deviations, limit, mismatch_tables
from dse.cell.fit.tables import above
from dse.cell.model import CODES_PER_UNIT, CellModel, Mismatch, Stage, StageName, to_register
from dse.errors import DseError
from dse.spice.bench import Bench
from dse.spice.kit import THRESHOLD

RANDOM_DRAWS = 16
SCREENING_DRAWS, SCREENING_CODES = 6, (-16, 2, 31)
WORST_CORNERS = 2
MARGIN = 1.03  # for the parameters that are not dominant, and the codes that are not simulated
MEAN_MARGIN, SATURATES_FROM = 1.2, 0.05  # the second is a share of the largest current
NEGLIGIBLE = 1e-4  # of the largest current: a σ below this says nothing about a corner
Draws = list[dict[tuple[str, int], float]]


def measure_mismatch(rig: Rig, model: CellModel, seed: int) -> dict[StageName, tuple[Mismatch, Floats]]:
    """For each stage that the circuit has, its tables, and a remainder for where the mean leaves their shift.

    It is measured on whole cells, which have every device that can add to it.
    """
    corners, screened_na, worst, factor = _worst_corners(rig, model, seed)
    tables = {}
    for stage in rig.circuit.stages:
        currents_na, registers = nodes_na(rig.circuit, stage), simulated_registers(stage)
        sign = (registers.max() + 1) // 2
        # A variance needs fewer codes than an output does: zero, each bit, and two sums.
        magnitudes = registers % sign
        registers = registers[(magnitudes & (magnitudes - 1) == 0) | np.isin(magnitudes, (7, sign - 1))]
        pair = np.array([CODES_PER_UNIT, sign + CODES_PER_UNIT])
        fronts, means_na = zip(
            *(_run(rig, stage, pair, None, z, currents_na, seed) for z in corners), strict=True
        )
        sigmas, own_na = np.zeros((2, len(corners), 2 * sign, len(currents_na)))
        for corner, z in enumerate(corners):
            if (at := np.interp(np.abs(currents_na), screened_na, worst[corner]) > 0).any():
                run, mean_na = _run(rig, stage, registers, Load(1), z, currents_na[at], seed)
                own_na[corner][:, at] = _by_branches(mean_na, registers)
                sigmas[corner][:, at] = cell_sigmas((run**2).sum(axis=0), registers)
        factors = MARGIN * np.interp(np.abs(currents_na), screened_na, factor)
        found = mismatch_tables(
            model.stage(stage),
            model.valid_sigma,
            currents_na,
            fronts,
            list(sigmas),
            factors,
            stage != "digital",
        )
        skewed = replace(model.stage(stage), mismatch=found)
        tables[stage] = found, _beyond_shift(skewed, currents_na, own_na, np.array(means_na))
    return tables


def _by_branches(values: Floats, registers: Ints) -> Floats:
    """(register of `registers`, current) → (every register, current), as a sum over each one's branches."""
    sign = (registers.max() + 1) // 2
    codes = np.arange(sign)
    terms = np.c_[np.ones(sign), codes**2, codes[:, None] >> np.arange(int(sign - 1).bit_length()) & 1]
    weights = terms @ np.linalg.pinv(terms[registers[registers < sign]])
    return np.vstack([weights @ half for half in np.split(values, 2)])


def _beyond_shift(stage: Stage, currents_na: Floats, own_na: Floats, pair_na: Floats) -> Floats:
    """(register, basis). The proof takes the mean to lie between zero and the shift, as a mirror's does.

    Near saturation it does not, and the cells' and the front's parts pull apart. Each is (corner, register,
    current), the front's for codes +16 and −16. On a faster chip the same sets in at a larger current.
    """
    sign, magnitude = np.divmod(np.arange(len(stage.remainder)), len(stage.remainder) // 2)
    parts = np.stack([own_na, pair_na[:, sign] * (magnitude / CODES_PER_UNIT)[:, None]])
    shift_na = stage.shift @ stage.basis(currents_na).T
    above_na = np.maximum(parts, 0).sum(axis=0) - np.maximum(shift_na, 0)
    below_na = np.minimum(shift_na, 0) - np.minimum(parts, 0).sum(axis=0)
    beyond_na = np.maximum(np.maximum(above_na, below_na).max(axis=0), 0.0)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.where(
            np.abs(currents_na) > SATURATES_FROM * currents_na.max(), currents_na[:, None] / currents_na, 0
        )
    carried = np.where(ratio >= 1, ratio, np.eye(len(currents_na)))  # (to, from)
    beyond_na = MEAN_MARGIN * (beyond_na[:, None] * carried).max(axis=2)
    # An offset carries a current across a rectifier's knee from just below it too.
    knee_na = stage.knots_na[stage.knots_na < 0][1:]
    at_knee_na = beyond_na[:, :1].repeat(len(knee_na), axis=1)
    return above(stage, np.r_[knee_na, currents_na], np.c_[at_knee_na, beyond_na])


def _run(
    rig: Rig, stage: StageName, registers: Ints, load: Load | None, z: Floats, currents_na: Floats, seed: int
) -> tuple[Floats, Floats]:
    """On the chip z: (draw, register, current) whose squares add up to the variance, and the mean's shift.

    Under a `load` the cells vary, and the front has copies. Without one the front varies, which has none:
    they would average its mismatch away.
    """
    bench = rig.bench(stage, registers, load)
    pairs = {
        pair: term
        for pair, term in rig.kit.mismatch_pairs(bench.devices).items()
        if pair[0].startswith("xfront/" if load is None else "xcell")
    }
    orthogonal = orthogonal_draws([pair for pair, term in pairs.items() if term == THRESHOLD])
    random = _random_draws([pair for pair, term in pairs.items() if term != THRESHOLD], RANDOM_DRAWS, seed)
    currents_na = currents_na * (1 if load is None else len(registers))
    (runs,) = _simulated(rig, bench, currents_na, z[None], [*orthogonal, *random, {}], f"{stage} mismatch")
    if not np.isfinite(runs).all():
        raise DseError(
            f"The simulation of mismatch in the {stage} stage did not converge on a corner of the box."
        )
    first, second = np.split(runs[:-1], [len(orthogonal)])
    exact = (first - first.mean(axis=0)) / np.sqrt(len(first))
    return np.concatenate([exact, deviations(second) * limit(RANDOM_DRAWS - 1)]), first.mean(axis=0) - runs[
        -1
    ]


def _simulated(rig: Rig, bench: Bench, currents_na: Floats, z: Floats, draws: Draws, step: str) -> Floats:
    """(chip, draw, register, current)"""
    dies = [replace(rig.die(row), draws=draw) for row in z for draw in draws]
    outputs_na = rig.transfer(bench, currents_na, dies, rig.step(step))
    return outputs_na.reshape(len(z), len(draws), *outputs_na.shape[1:])


def orthogonal_draws(pairs: Sequence[tuple[str, int]]) -> Draws:
    """Draws of ±1 in which any two pairs of one front or cell agree exactly half of the time.

    They are the columns of Paley's Hadamard matrix, which has one more row than a prime 4n + 3.
    """
    seen, columns = Counter[str](), []
    for device, _ in pairs:
        columns.append(seen[owner := device.partition("/")[0]])
        seen[owner] += 1
    least = max(columns, default=0) + 1
    prime = next(n for n in count(3, 4) if n >= least and all(n % d for d in range(2, n)))
    signs = np.where(np.isin(np.arange(prime), np.arange(prime) ** 2 % prime), 1.0, -1.0)
    rows = np.vstack([-np.ones(prime), signs[np.add.outer(np.arange(prime), np.arange(prime)) % prime]])
    return [dict(zip(pairs, row, strict=True)) for row in rows[:, columns].tolist()]


def _random_draws(pairs: Sequence[tuple[str, int]], draws: int, seed: int) -> Draws:
    signs = np.random.default_rng([seed, 4]).choice([-1.0, 1.0], (draws, len(pairs)))
    return [dict(zip(pairs, row, strict=True)) for row in signs.tolist()]


def _worst_corners(rig: Rig, model: CellModel, seed: int) -> tuple[Floats, Floats, Floats, Floats]:
    """Their z (corner, parameter), the currents tried, and 1 where each is the worse, (corner, current).

    Last, by what factor any corner exceeds them.
    """
    names = [parameter.name for parameter in rig.parameters]
    z = np.zeros((1 + 2 ** len(model.parameters), len(names)))
    columns = [names.index(parameter.name) for parameter in model.parameters]
    z[1:, columns] = box_corners(len(columns)) * model.radius(model.valid_sigma)
    currents_na, bench = nodes_na(rig.circuit, "hidden"), rig.bench("hidden", to_register(SCREENING_CODES))
    # All corners get the same draws, so that a few tell them apart.
    draws = _random_draws(list(rig.kit.mismatch_pairs(bench.devices)), SCREENING_DRAWS, seed)
    outputs_na = np.ma.masked_invalid(_simulated(rig, bench, currents_na, z, draws, "worst mismatch"))
    if (outputs_na.count(axis=1) < SCREENING_DRAWS // 2).any():
        raise DseError("The simulation of mismatch did not converge on a corner of the box.")
    spread = np.sqrt(outputs_na.var(axis=1).filled(0.0) + (NEGLIGIBLE * currents_na.max()) ** 2)
    chosen: list[int] = []
    for _ in range(WORST_CORNERS):
        excess = [(spread.max(axis=0) / spread[[*chosen, at]].max(axis=0)).prod() for at in range(len(z))]
        chosen.append(int(np.argmin(excess)))
    chosen = sorted(set(chosen))
    shares = spread[chosen] / spread[chosen].max(axis=0)
    factor = (spread.max(axis=0) / spread[chosen].max(axis=0)).max(axis=0)
    return z[chosen], currents_na, 1.0 * (shares == 1).any(axis=1), factor


def box_corners(axes: int) -> Floats:
    """(corner, axis), each ±1."""
    return np.indices((2,) * axes).reshape(axes, -1).T * 2.0 - 1
