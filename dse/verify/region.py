"""The set of chips and inputs that a proof is about, and the statistics that go with it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from dse.arrays import Floats, check_number
from dse.cell import CellModel
from dse.errors import DseError
from dse.network import Design, Patterns

CONFIDENCE = 0.95
LARGEST_SIGMA = 30.0  # the Gaussian tail beyond it underflows


@dataclass(frozen=True, eq=False)
class Region:
    """The chips of a σ level: each parameter within its `radius`, with every residual; and their inputs.

    In an enclosure, the mismatch into each summing node is within `mismatch_sigma` of its standard deviation.
    """

    sigma: float
    radius: Floats  # (parameter,)
    input_radius_na: Floats | float = 0.0  # (input,), or one for all
    mismatch_sigma: float = 0.0

    @classmethod
    def at(cls, cell: CellModel, sigma: float) -> "Region":
        return cls(float(sigma), cell.radius(sigma))


def regions(
    cell: CellModel, sigmas: Sequence[float], input_radius_na: Floats | float, mismatch_nodes: int
) -> list[Region]:
    """A region per level. All `mismatch_nodes` together get the coverage of one more parameter."""
    if not len(sigmas):
        raise DseError("Name at least one σ level.")
    for sigma in sigmas:
        check_number(sigma, "A σ level")
        if not 0 <= sigma <= LARGEST_SIGMA:
            raise DseError(f"A σ level must be from 0 to {LARGEST_SIGMA:g}, not {sigma:g}.")
    skewed = any(stage.shift.any() for _, _, stage in cell.all_stages())
    return [
        Region(float(sigma), cell.radius(sigma), input_radius_na, joint_sigma(sigma, mismatch_nodes, skewed))
        for sigma in sigmas
    ]


def checked_radius(design: Design, input_radius_na: ArrayLike) -> Floats | float:
    """One radius for all inputs, or (input,)."""
    given = np.asarray(input_radius_na, dtype=object)
    for radius in given.flat:
        check_number(radius, "The input radius")
        if radius < 0:
            raise DseError(f"The input radius cannot be negative, as {radius:g} nA is.")
    if design.input_bits is not None and given.any():
        raise DseError("The design's inputs are digital words, which are exact. They take no input radius.")
    if given.shape not in ((), (1,), (design.inputs,), design.input_shape):
        raise DseError(
            f"Give one input radius, or one for each of the design's {design.inputs} inputs; "
            f"not {' × '.join(map(str, given.shape))}."
        )
    return (
        float(given.flat[0])
        if given.size == 1 or (not given.any() and design.input_bits)
        else given.astype(np.float64).ravel()
    )


def joint_sigma(sigma: float, symbols: int, skewed: bool = False) -> float:
    """The k for which `symbols` standard normals are all within k as often as one is within `sigma`.

    Of `skewed` symbols it is only known that each exceeds k with a chance of at most exp(−k²/2) a side.
    """
    tail = math.erfc(sigma / math.sqrt(2))
    if not symbols or tail == 1:
        return 0.0
    if skewed:
        return math.sqrt(2 * math.log(2 * symbols / tail))
    return float(-ndtri(-math.expm1(math.log1p(-tail) / symbols) / 2))


def coverage(sigma: float, parameters: int) -> float:
    """The share of chips whose independent Gaussian parameters all lie within `sigma`."""
    return math.erf(sigma / math.sqrt(2)) ** parameters


def chips_covered(cell: CellModel, sigma: float, mismatch: bool) -> float:
    """The share of chips that a proof at `sigma` is about. Mismatch counts as one more parameter."""
    return coverage(sigma, len(cell.process) + mismatch)


def wilson_interval(successes: int, trials: int) -> tuple[float, float]:
    """Wilson's 95 % score interval for a share."""
    low, high = wilson_limits(successes, trials)
    return float(low), float(high)


def wilson_limits(successes: ArrayLike, trials: int) -> tuple[Floats, Floats]:
    count, z = np.asarray(successes, dtype=np.float64), ndtri((1 + CONFIDENCE) / 2)
    centre = (count + z * z / 2) / (trials + z * z)
    half = z * np.sqrt(count * (trials - count) / trials + z * z / 4) / (trials + z * z)
    return np.where(count > 0, centre - half, 0.0), np.where(count < trials, centre + half, 1.0)


def check_mismatch(cell: CellModel, mismatch: bool) -> None:
    if mismatch and not cell.has_mismatch:
        raise DseError(
            f"The cell model '{cell.name}' has no mismatch data. Leave out --mismatch, or use a model "
            "that was characterized with mismatch."
        )


def check_count(value: int, name: str, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise DseError(f"{name} must be a whole number from {least} up, not {value!r}.")


def checked_inputs(design: Design, inputs_na: ArrayLike) -> Floats:
    """A fresh (pattern, input) array: the kernels check no index."""
    inputs = np.array(inputs_na, dtype=np.float64, order="C")
    if inputs.ndim != 2 or inputs.shape[1] != design.lines:
        has = f"{design.inputs} inputs" + f" of {design.input_bits} bits" * (design.input_bits is not None)
        raise DseError(f"The inputs have shape {inputs.shape}, but the design has {has}.")
    if not len(inputs):
        raise DseError("There are no patterns.")
    if not np.isfinite(inputs).all():
        raise DseError(
            f"Pattern {np.argwhere(~np.isfinite(inputs))[0, 0] + 1} has an input that is not finite."
        )
    if design.input_bits is not None:
        on = np.isclose(inputs, np.tile(design.line_currents_na, design.inputs), rtol=1e-9, atol=0)
        if not (on | (inputs == 0)).all():
            raise DseError("Each bit of a digital input is 0 nA or its own current: see input_currents_na.")
    return inputs


def checked_patterns(design: Design, patterns: Patterns) -> Patterns:
    inputs, labels = checked_inputs(design, patterns.inputs_na), np.asarray(patterns.labels)
    classes = len(design.classes)
    if labels.shape != inputs.shape[:1] or not np.isin(labels, np.arange(classes)).all():
        raise DseError(f"Each pattern needs a label from 0 to {classes - 1}.")
    return Patterns(inputs, labels.astype(np.int64))
