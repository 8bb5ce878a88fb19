"""Mismatch tables from an export of draws in which either the front or the cells vary."""

import numpy as np

from dse.arrays import Floats, Ints
from dse.cell.fit.mismatch import cell_sigmas, deviations, limit, mismatch_tables
from dse.cell.fit.samples import Points
from dse.cell.model import CODES_PER_UNIT, CellModel, Mismatch, Stage, StageName, to_code
from dse.cell.quantities import CONDITIONS
from dse.cell.table.columns import Export, groups_of
from dse.cell.table.parameters import index_columns
from dse.errors import DseError

LEAST_DRAWS = 30
PARTS = ("front", "cell")
ALIKE = 0.3  # a mean correlation between codes above this is that of one cell, stepped through its codes


def mismatch_of(
    export: Export, model: CellModel, stages: list[StageName]
) -> tuple[dict[StageName, Mismatch], list[str]]:
    """The tables of the model's `stages`, and what had to be assumed.

    Rows that agree in their conditions and in all other columns, such as a corner's name, are one run.
    """
    for role in ("sample", "varied"):
        if role not in export.roles:
            raise DseError(
                f"{export.origin} has no column '{role}'. Mismatch samples need 'sample', the draw's number, "
                "and 'varied', which is front or cell."
            )
    indices = index_columns(export)
    others = [column for column in export.others if column not in indices or "corner" in column.casefold()]
    process = groups_of(np.zeros(len(export.table)), *map(export.labels, others))
    conditions = {role: export.condition(role) for role in CONDITIONS}
    run = groups_of(process, *(values for values in conditions.values() if values is not None))
    part_of, draw, present = (
        export.words("varied", PARTS),
        export.labels(export.roles["sample"]),
        export.stages(),
    )
    i_in_na, i_out_na = export.currents_na("i_in_na"), export.currents_na("i_out_na")
    tables = {}
    for name in stages:
        rows, registers = present.get(name, (np.zeros(len(draw), bool), np.zeros(0, np.int64)))
        points, stage = Points(draw[rows], registers, i_in_na[rows], i_out_na[rows]), model.stage(name)
        runs: dict[str, list[Floats]] = {}
        for part in PARTS:
            where, own = f"{export.origin}, {name} stage, varied = {part}", part_of[rows] == part
            if not own.any():
                raise DseError(f"{where}: there are no such rows, and that mismatch would be left out.")
            _check_conditions(
                model, {k: v if v is None else v[rows][own] for k, v in conditions.items()}, where
            )
            runs[part] = [
                _run(points.take(own & (run[rows] == each)), name, stage, part, where)
                for each in np.unique(run[rows][own])
            ]
        fronts = [deviations(each) * limit(len(each)) for each in runs["front"]]
        every = np.arange(len(stage.remainder))
        cells = [cell_sigmas(each.var(axis=0, ddof=1), every, len(each)) for each in runs["cell"]]
        tables[name] = mismatch_tables(stage, model.valid_sigma, _nodes_na(name, stage), fronts, cells)
    assumption = "Mismatch was sampled at one process point, and is assumed to be no larger on other chips."
    return tables, [] if process.any() else [assumption]


def _check_conditions(model: CellModel, sampled: dict[str, Floats | None], where: str) -> None:
    for role, span in model.ranges.items():
        values = sampled[role]
        if span is None or (values is None and span[0] == span[1]):
            continue
        slack = 0.025 * (span[1] - span[0]) + 1e-9
        if values is None or values.min() > span[0] + slack or values.max() < span[1] - slack:
            ends = " and ".join(f"{end:g}" for end in dict.fromkeys(span))
            raise DseError(f"{where}: mismatch depends on {role}, so it needs runs at {ends}.")


def _nodes_na(name: StageName, stage: Stage) -> Floats:
    low, high = (0.0, stage.range_na[1]) if name == "hidden" else stage.range_na
    return np.unique(np.clip(np.r_[stage.knots_na * stage.directions, low, high], low, high))


def _run(points: Points, name: StageName, stage: Stage, part: str, where: str) -> Floats:
    """(draw, register, node): deviations from the mean. A front's run has the codes +16 and −16 alone."""
    sign = len(stage.remainder) // 2
    registers = np.array([CODES_PER_UNIT, sign + CODES_PER_UNIT]) if part == "front" else np.arange(2 * sign)
    currents_na, outputs_na = _grid(points, np.where(registers == sign, 0, registers), sign, where)
    nodes_na = _nodes_na(name, stage)
    slack = 1e-3 * np.ptp(nodes_na)
    if currents_na[0] > nodes_na[0] + slack or currents_na[-1] < nodes_na[-1] - slack:
        raise DseError(
            f"{where}: i_in_na must span the model's range, {nodes_na[0]:g} to {nodes_na[-1]:g} nA."
        )
    mean_na = outputs_na.mean(axis=0)
    expected_na = stage.coefficients[registers, :, 0] @ stage.basis(currents_na).T
    if np.linalg.norm(mean_na - expected_na) > 0.5 * np.linalg.norm(expected_na):
        raise DseError(
            f"{where}: the mean of i_out_na is far from the model's. Is it that cell, in that unit?"
        )
    errors_na = outputs_na - mean_na
    if not np.ptp(outputs_na, axis=0).any():
        raise DseError(f"{where}: all draws are equal. Was mismatch switched on?")
    if part == "cell" and _alike(errors_na[:, 1:sign, -1]):
        errors_na *= limit(len(errors_na))  # its codes add no further draws
    return _at_nodes(errors_na, currents_na, nodes_na)


def _grid(points: Points, registers: Ints, sign: int, where: str) -> tuple[Floats, Floats]:
    """The currents, and the outputs (draw, register, current)."""
    points = points.take(np.isin(points.register, registers))
    if len(missing := np.setdiff1d(registers, points.register)):
        raise DseError(f"{where}: the code {to_code(missing[0], sign.bit_length())} is missing.")
    draws, draw = np.unique(points.chip, return_inverse=True)
    currents_na, current = np.unique(points.i_in_na, return_inverse=True)
    if len(draws) < LEAST_DRAWS:
        raise DseError(
            f"{where}: a run has {len(draws)} draw(s), and needs {LEAST_DRAWS}. Within a run, the process, "
            "the conditions and all further columns must stay the same."
        )
    size = len(draws) * len(np.unique(registers)) * len(currents_na)
    if not size == len(draw) == groups_of(draw, points.register, current).max() + 1:
        raise DseError(f"{where}: every draw of a run needs each code at the same currents, once.")
    outputs_na = np.zeros((len(draws), 2 * sign, len(currents_na)))
    outputs_na[draw, points.register, current] = points.i_out_na
    return currents_na, outputs_na[:, registers]


def _alike(deviations: Floats) -> bool:
    """`deviations` is (draw, code)."""
    scaled = deviations / np.maximum(np.linalg.norm(deviations, axis=0), 1e-30)
    return bool((scaled.T @ scaled).mean() > ALIKE)


def _at_nodes(deviations: Floats, currents_na: Floats, nodes_na: Floats) -> Floats:
    """(draw, register, current) → (draw, register, node).

    A σ grows like a power of the current between ½ and 1, so a straight line between two of them falls short.
    One between their variances does not.
    """
    weights = np.array([np.interp(nodes_na, currents_na, row) for row in np.eye(len(currents_na))])
    between = deviations @ weights
    wanted, found = (deviations**2).sum(axis=0) @ weights, (between**2).sum(axis=0)
    return between * np.sqrt(wanted / np.maximum(found, 1e-60))
