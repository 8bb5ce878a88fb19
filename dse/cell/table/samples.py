"""`Samples` from an export with a row per simulated point, and how far they reach."""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations, product

import numpy as np

from dse.arrays import Floats, Ints
from dse.cell.fit.complete import LEAST_CHIPS
from dse.cell.fit.samples import Points, Samples
from dse.cell.model import Parameter
from dse.cell.quantities import CONDITIONS, SUPPLY, TEMPERATURE
from dse.cell.table.columns import FAN_OUT, Export
from dse.errors import DseError, warn

LEAST_LEVELS = {TEMPERATURE: 5, SUPPLY: 3}
END = 0.5  # of a range's half-width: a sample beyond it counts as one of that end


def samples_of(export: Export, names: Sequence[str], stated: Mapping[str, tuple[float, float]]) -> Samples:
    """`names` are the process parameters. Those in `stated` have that (nominal, σ), the others their own."""
    origin = export.origin
    if not names:
        raise DseError(f"{origin} has no process parameter: it needs a column for each one that varies.")
    found = {role: export.condition(role) for role in (*CONDITIONS, FAN_OUT)}
    varied = {role: values for role, values in found.items() if values is not None and np.ptp(values)}
    values, chip = _distinct(np.column_stack([*map(export.numbers, names), *varied.values()]))
    process = _distinct(values[:, : len(names)])[0]
    parameters = _process(names, process, stated, origin)
    if varied and len(process) < LEAST_CHIPS:
        raise DseError(
            f"Too few samples for the fit: {origin} has {len(process)} distinct process samples. "
            f"It needs at least {LEAST_CHIPS}, under however many conditions."
        )
    parameters += [_range(role, varied[role], origin) for role in LEAST_LEVELS if role in varied]
    z = (values[:, : len(parameters)] - [p.nominal for p in parameters]) / [p.sigma for p in parameters]
    i_in_na, i_out_na = export.currents_na("i_in_na"), export.currents_na("i_out_na")
    stages = {
        stage: Points(chip[rows], registers, i_in_na[rows], i_out_na[rows])
        for stage, (rows, registers) in export.stages().items()
    }
    for stage, points in stages.items():
        _check_corners(parameters[len(names) :], z[np.unique(points.chip), len(names) :], stage, origin)
    loads = np.column_stack([values[:, -1], np.log(values[:, -1])]) if FAN_OUT in varied else None
    return Samples(tuple(parameters), z, stages, loads=loads)


def reach_sigma(samples: Samples, dominant: Sequence[Parameter]) -> float:
    """How far the samples go in the direction in which they go least far, in σ, rounded down to a tenth.

    The directions are both ways along each dominant parameter, and the diagonals of each pair. Every stage
    counts by itself, and so does each end of a condition's range.
    """
    axes = np.eye(len(samples.parameters))[[samples.parameters.index(each) for each in dominant]]
    axes = np.vstack([axes, -axes])
    diagonals = [(a + b) / math.sqrt(2) for a, b in combinations(axes, 2) if a @ b == 0]
    reaches = []
    for points in samples.stages.values():
        z = samples.z[np.unique(points.chip)]
        conditions = z[:, z.shape[1] - samples.conditions :].T
        ends = [z[side * condition >= END] for condition in conditions for side in (-1, 1)]
        reaches += [(part @ np.vstack([axes, *diagonals]).T).max(axis=0).min() for part in ends or [z]]
    return math.floor(min(reaches) * 10 + 0.05) / 10  # a table's digits may leave 3σ at 2.999


def _distinct(rows: Floats) -> tuple[Floats, Ints]:
    """The distinct rows, and which of them each row is, whatever the rows' order."""
    rows = np.ascontiguousarray(rows + 0.0)
    _, first, index = np.unique(
        rows.view(f"V{rows[0].nbytes}").ravel(), return_index=True, return_inverse=True
    )
    return rows[first], index


def _process(
    names: Sequence[str], values: Floats, stated: Mapping[str, tuple[float, float]], origin: str
) -> list[Parameter]:
    if len(values) == 1:
        raise DseError(f"Too few samples for the fit: every parameter column of {origin} is constant.")
    parameters = []
    for name, column in zip(names, values.T, strict=True):
        if np.ptp(column) == 0:
            raise DseError(f"The parameter column '{name}' of {origin} is constant; remove it, or vary it.")
        nominal, sigma = stated.get(name) or (float(column.mean()), float(column.std(ddof=1)))
        parameters.append(Parameter(name, nominal, sigma))
        low, high = (column.min() - nominal) / sigma, (column.max() - nominal) / sigma
        if name in stated and (low > -1 or high < 1):
            warn(
                f"The samples of '{name}' only span {low:+.2g} to {high:+.2g} of the stated σ. "
                "Check the nominal value and σ, which is absolute, or add samples."
            )
    return parameters


def _range(role: str, values: Floats, origin: str) -> Parameter:
    """A curve through too few values would meet them all, and its residual would show nothing between."""
    levels = np.unique(values)
    if len(levels) < LEAST_LEVELS[role] or np.diff(levels).max() > 0.6 * np.ptp(levels):
        raise DseError(
            f"{origin} has {len(levels)} values of {role} from {levels[0]:g} to {levels[-1]:g}. A range "
            f"needs at least {LEAST_LEVELS[role]}, spread over it."
        )
    return Parameter.spanning(role, float(levels[0]), float(levels[-1]))


def _check_corners(ranges: Sequence[Parameter], z: Floats, stage: str, origin: str) -> None:
    """`z` is (chip, range). Each stage must reach every range's ends, and come near their combinations."""
    ends = [side * axis for axis in np.eye(len(ranges)) for side in (-1, 1)]
    for corner in [*ends, *map(np.array, product((-1, 1), repeat=len(ranges)))]:
        needed = END if np.abs(corner).sum() > 1 else 0.95
        if not ((z * corner >= needed) | (corner == 0)).all(axis=1).any():
            where = " and ".join(
                f"{p.name} = {p.at(at):g}" for p, at in zip(ranges, corner, strict=True) if at
            )
            raise DseError(
                f"The {stage} stage of {origin} has no sample near {where}, so it cannot cover that."
            )
