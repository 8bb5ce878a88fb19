"""The cell model as mismatch-aware training reads it: a function of the code times one of the current.

A cell of code c with the current I delivers gain[c] · signal(I), and about that it has

    a mismatch of its own, with the variance   variance[c] · own(I)²
    its front's mismatch, with the σ           gain[c] · front(I)
    a residual of its own, of up to            remainder[c] · bound(I)

The four curves are piecewise linear, on a few knots. What is left, on each of some worst chips and for each
shared residual symbol, is fitted as (gain, |gain|, sign) times those hinges. So training does not see a drift
that differs erratically from code to code. Nothing is proved with these tables.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dse.arrays import Floats
from dse.cell.model import BIAS_BITS, CODES_PER_UNIT, WEIGHT_BITS, CellModel, Stage, StageName, to_register
from dse.training.hardware.chip_tables import PAIRS, pool

KNOTS = (0.0, 0.04, 0.25)  # of the largest current
WORST_PAIRS = 16
PROBES = 16
TINY = 1e-30


class ByCode(NamedTuple):
    """Each is (code,), from the most negative one up."""

    gain: Floats
    size: Floats  # |gain|
    sign: Floats
    variance: Floats
    remainder: Floats


class Curves(NamedTuple):
    """Over a basis of hinges, of which the constant is one, with the direction 0 and the knot −1."""

    knots: Floats  # (basis,)
    directions: Floats  # (basis,)
    table: Floats  # (4, basis): signal, own, bound, front


class Factored(NamedTuple):
    """A stage, in unit currents. The cases are the worst chips, then the shared symbols."""

    by_code: ByCode
    curves: Curves
    deviations: Floats  # (case, basis · 3)


def factor_weights(
    cell: CellModel,
    name: StageName,
    size: str | None,
    sigma: float,
    span_na: tuple[float, float],
    unit_na: float,
    two_sided: bool,
) -> Factored:
    """A weight's cell, for currents within `span_na`. If `two_sided`, with hinges on negative currents."""
    by_code, curves, deviations = _weights_in_na(cell, name, size, sigma, span_na, two_sided)
    # The constant is a current, and the rest are gains.
    units = np.where(curves.directions == 0, 1 / unit_na, 1.0)
    knots = np.where(curves.directions == 0, -1.0, curves.knots / unit_na)
    return Factored(
        by_code,
        Curves(knots, curves.directions, curves.table * units),
        (deviations * units).transpose(0, 2, 1).reshape(len(deviations), -1),
    )


def factor_biases(
    cell: CellModel, size: str | None, sigma: float, step: float, unit_na: float
) -> tuple[ByCode, Floats]:
    """A bias cell in unit currents, and its deviations (case, 3). Its front's mismatch counts as its own."""
    codes = _codes(BIAS_BITS)
    if cell.bias is None:
        cases = 2 * WORST_PAIRS + cell.shared_symbols
        return _by_code(codes * step, 0.0 * codes, 0.0 * codes), np.zeros((cases, 3))
    stage = cell.stage("bias", size)
    basis = stage.basis([step * CODES_PER_UNIT * unit_na]).T / unit_na
    nominal, deviations, own, front, remainder = (
        table[..., 0] for table in _probed(cell, "bias", size, sigma, basis)
    )
    by_code = _by_code(nominal, own**2 + front**2, remainder)
    return by_code, deviations @ np.linalg.pinv(np.stack(by_code[:3]))


@lru_cache(maxsize=64)
def _weights_in_na(
    cell: CellModel,
    name: StageName,
    size: str | None,
    sigma: float,
    span_na: tuple[float, float],
    two_sided: bool,
) -> tuple[ByCode, Curves, Floats]:
    """As `Factored`, but in nA, and with the deviations as (case, 3, basis)."""
    stage, (low_na, high_na) = cell.stage(name, size), span_na
    top_na, sides = max(high_na, -low_na), (1.0, -1.0) if name == "input" and low_na < 0 else (1.0,)
    knots_na = np.r_[-1.0, np.tile(KNOTS, 1 + two_sided) * top_na]
    directions = np.r_[0.0, np.repeat((1.0, -1.0)[: 1 + two_sided], len(KNOTS))]
    # A rectifier conducts a little at 0 nA. That is what a dark pixel gives, but not a neuron that is off.
    rest_na = low_na if name == "hidden" else 0.0
    probes_na = np.r_[rest_na, np.outer(sides, top_na * np.geomspace(0.01, 1, PROBES)).ravel()]
    hinges = np.maximum(np.outer(directions, probes_na) - knots_na[:, None], 0)  # (basis, probe)
    emphasis = 1 / np.sqrt(np.abs(probes_na) + 0.002 * top_na)
    to_curve = emphasis[:, None] * np.linalg.pinv(hinges * emphasis)  # (probe, basis)

    def factors(table: Floats, like: Floats) -> tuple[Floats, Floats]:
        """(code, probe) as a factor for each code, near `like`, times a curve."""
        curve = like @ table / (like @ like + TINY) @ to_curve
        values = curve @ hinges * emphasis
        return table * emphasis @ values / (values @ values + TINY), curve

    nominal, deviations, own, front, remainder = _probed(cell, name, size, sigma, stage.basis(probes_na).T)
    weights = _codes(WEIGHT_BITS) / CODES_PER_UNIT
    gain, signal_curve = factors(nominal, weights)
    spread, own_curve = factors(own, np.sqrt(np.abs(weights)))
    bound, bound_curve = factors(remainder, 0.5 + np.abs(weights) / 2)
    by_code = _by_code(gain, spread**2, bound)
    deviations[: 2 * WORST_PAIRS] += nominal - np.outer(gain, signal_curve @ hinges)
    table = np.stack([signal_curve, own_curve, bound_curve, factors(front, np.abs(weights))[1]])
    return (
        by_code,
        Curves(knots_na, directions, table),
        np.linalg.pinv(np.stack(by_code[:3], 1)) @ deviations @ to_curve,
    )


def _probed(
    cell: CellModel, name: StageName, size: str | None, sigma: float, basis: Floats
) -> tuple[Floats, ...]:
    """At the currents of `basis` (basis, probe), each (code, probe): the nominal output, its deviations
    (with a leading axis of cases), the σ of the cell's and the front's mismatch, and the remainder."""
    stage: Stage = cell.stage(name, size)
    bits = BIAS_BITS if name == "bias" else WEIGHT_BITS
    registers = to_register(_codes(bits), bits)
    nominal = stage.coefficients[registers, :, 0] @ basis
    own = front = np.zeros_like(nominal)
    if stage.mismatch is not None:
        own = np.abs(stage.mismatch.own[registers] @ basis)
        front = np.linalg.norm(basis.T @ stage.mismatch.front[registers], axis=2)
    deviations = _deviations(cell, name, size, sigma)[:, registers] @ basis
    return nominal, deviations, own, front, stage.remainder[registers] @ basis


@lru_cache(maxsize=32)
def _deviations(cell: CellModel, name: StageName, size: str | None, sigma: float) -> Floats:
    """(case, register, basis): what each worst chip adds to the nominal one, then each shared symbol."""
    stage, z = cell.stage(name, size), pool(cell, min(sigma, cell.valid_sigma))[0]
    worst = cell.table(name, np.vstack([z[:WORST_PAIRS], z[PAIRS : PAIRS + WORST_PAIRS]]), size=size)
    return np.concatenate([worst - stage.coefficients[..., 0], stage.shared.transpose(2, 0, 1)])


def _codes(bits: int) -> Floats:
    most = (1 << (bits - 1)) - 1
    return np.arange(-most, most + 1.0)


def _by_code(gain: Floats, variance: Floats, remainder: Floats) -> ByCode:
    sign = np.where(np.arange(len(gain)) < len(gain) // 2, -1.0, 1.0)
    return ByCode(gain, gain * sign, sign, variance, remainder)
