"""Flatten a design and its cell model into the tables of `dse.verify.kernels`."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import comb

from dse.arrays import Floats, Ints
from dse.cell import CellModel, Stage
from dse.cell.periphery import Periphery
from dse.network import Design, Wiring, wire
from dse.network.coverage import uncovered
from dse.network.evaluate import ideal_bias_na
from dse.network.loads import Loaded, loaded_biases, loaded_weights
from dse.verify.kernels.arrays import OWN_VARIANCE, REMAINDER, VARIANCE, Circuit, Mask
from dse.verify.kernels.rows import as_rows


class Skew(NamedTuple):
    """A cell delivers shift · (axis @ its own and its front's draws)², besides their linear part."""

    line_shift: Floats  # (line, offset or slope)
    line_axis: Floats  # (line, own and front symbols)
    bias_shift: Floats  # (node,)
    bias_axis: Floats  # (node, own and front symbols)


@dataclass(frozen=True, eq=False)
class Network:
    """A design on a cell model. Sizes are sums of absolute values: rounding errors scale with them."""

    design: Design
    cell: CellModel
    wirings: tuple[Wiring, ...]
    cells: tuple[Loaded, ...]  # of each layer
    shared: Ints  # the model's shared symbols that move any of its cells; it has no others
    uncovered: tuple[str, ...]  # why the model says nothing of this design, if so
    circuit: Circuit
    tables: tuple[Floats, ...]  # of each layer's stage, over its hinges: see `_table`
    lines: tuple[Ints, ...]  # of each layer's stage: (row, segment)
    line_size: Floats  # (line, offset or slope, term + 2); the last two are remainder and mismatch
    bias_size: Floats  # (node, term + 2)
    bias_mismatch: Floats  # (node, own and front symbols)
    skew: Skew
    range_na: Floats  # (low or high, node): where the model of its front is valid

    @property
    def stages(self) -> tuple[Stage, ...]:
        return tuple(cells.stage for cells in self.cells)

    @property
    def periphery(self) -> Periphery | None:
        """In the size of its decision."""
        return self.cell.periphery_of(self.design.layers[-1].cell_size)

    @property
    def skewed(self) -> bool:
        return bool(self.skew.line_shift.any() or self.skew.bias_shift.any())

    @property
    def nodes(self) -> int:
        """With the inputs."""
        return int(self.circuit.layer_start[-1])

    @property
    def symbols(self) -> int:
        """Dominant parameters, conditions and shared residual symbols."""
        return int(self.circuit.exponents.shape[1])

    def layer_nodes(self, layer: int) -> Ints:
        start = self.circuit.layer_start
        return np.arange(start[layer + 1], start[layer + 2])


def flatten(design: Design, cell: CellModel, mismatch: bool = False) -> Network:
    """With `mismatch`, the tables have its symbols, for enclosures and sampled chips."""
    wirings = wire(design)
    cells = tuple(loaded_weights(cell, wiring, mismatch) for wiring in wirings)
    biases = [loaded_biases(cell, wiring, mismatch) for wiring in wirings]
    stages = [each.stage for each in cells]
    shared = np.flatnonzero(
        np.any([each.stage.shared.any(axis=(0, 1)) for each in (*cells, *biases) if each], axis=0)
    )
    start = np.cumsum([0, design.lines, *(wiring.outputs for wiring in wirings)])
    exponents, places, term_tables = _terms(tuple(map(tuple, cell.exponents.tolist())), len(shared))
    terms = len(exponents)
    symbols = [1 + stage.mismatch.front.shape[2] for _, _, stage in cell.all_stages() if stage.mismatch]
    draws = max(symbols, default=0) * mismatch

    tables = {stage: _table(stage, shared, places, terms, draws) for stage in stages}
    line = np.concatenate([as_lines(stage, table) for stage, table in tables.items()])
    size = np.concatenate(
        [as_lines(stage, _lumped(np.abs(table), terms), sizes=True) for stage, table in tables.items()]
    )
    knots_na = np.full((len(stages), max(len(line_knots(stage)) for stage in tables) + 1), np.inf)
    for row, stage in zip(knots_na, stages, strict=True):
        row[: len(line_knots(stage))] = line_knots(stage)
    lines, first = {}, 0
    for stage, table in tables.items():
        lines[stage] = first + np.arange(len(table) * (len(line_knots(stage)) + 1)).reshape(len(table), -1)
        first += lines[stage].size

    sources = np.concatenate([wiring.source + start[layer] for layer, wiring in enumerate(wirings)])
    targets = np.concatenate([wiring.target + start[layer + 1] for layer, wiring in enumerate(wirings)])
    first_line = [lines[each.stage][each.row, 0] for each in cells]
    order = np.argsort(sources, kind="stable")

    bias, bias_size = np.zeros((2, start[-1], terms + 1 + draws))
    skew = Skew(
        np.concatenate([as_lines(stage, stage.shift[..., None] * mismatch)[..., 0] for stage in tables]),
        np.concatenate([_line_axes(stage, draws) for stage in tables]),
        np.zeros(start[-1]),
        np.zeros((start[-1], draws)),
    )
    range_na = np.repeat([[-np.inf], [np.inf]], start[-1], axis=1)
    for layer, wiring in enumerate(wirings):
        nodes = slice(start[layer + 1], start[layer + 2])
        if (loaded := biases[layer]) is None:
            bias[nodes, 0] = ideal_bias_na(wiring)
            bias_size[nodes] = np.abs(bias[nodes])
        else:
            basis = loaded.stage.basis(wiring.bias_reference_na)
            table = _table(loaded.stage, shared, places, terms, draws)[loaded.row]
            bias[nodes], bias_size[nodes] = basis @ table, basis @ np.abs(table)
            skew.bias_shift[nodes] = loaded.stage.shift[loaded.row] @ basis * mismatch
            skew.bias_axis[nodes] = _axes(loaded.stage, draws)[loaded.row, 0]
        range_na[:, start[layer] + np.unique(wiring.source)] = np.c_[stages[layer].range_na].T
    spread = np.zeros((start[-1], 3))
    spread[:, REMAINDER] = bias[:, terms]
    spread[:, VARIANCE] = (bias[:, terms + 1 :] ** 2).sum(axis=1)
    spread[:, OWN_VARIANCE] = (bias[:, terms + 1 : terms + 2] ** 2).sum(axis=1)

    circuit = Circuit(
        start,
        np.searchsorted(sources[order], np.arange(start[-1] + 1)).astype(np.uint32),
        np.concatenate(first_line)[order].astype(np.uint32),
        targets[order].astype(np.uint32),
        knots_na,
        as_rows(line[..., :terms]),
        line[..., terms].copy(),
        line[..., terms + 1 :].copy(),
        as_rows(bias[:, :terms]),
        spread,
        exponents,
        *term_tables,
    )
    return Network(
        design=design,
        cell=cell,
        wirings=wirings,
        cells=cells,
        shared=shared,
        uncovered=tuple(uncovered(design, cell)),
        circuit=circuit,
        tables=tuple(tables[stage] for stage in stages),
        lines=tuple(lines[stage] for stage in stages),
        line_size=size,
        bias_size=_lumped(bias_size, terms),
        bias_mismatch=bias[:, terms + 1 :],
        skew=skew,
        range_na=range_na,
    )


def within_range(network: Network, low_na: Floats, high_na: Floats) -> Mask:
    """(..., node) → (...), for the first so many nodes. What is not finite, or not covered, is outside."""
    least, most = network.range_na[:, : low_na.shape[-1]]
    inside = (low_na >= least) & (high_na <= most) & np.isfinite(low_na) & np.isfinite(high_na)
    return inside.all(axis=-1) & (not network.uncovered)


def bias_stage(cell: CellModel, wiring: Wiring) -> Stage | None:
    """None where the layer has no bias cells, or the model takes them as ideal."""
    return None if wiring.bias_register is None or cell.bias is None else cell.stage("bias", wiring.size)


def line_knots(stage: Stage) -> Floats:
    """(segment − 1,): the currents at which its lines meet."""
    return np.unique(np.r_[0.0, stage.directions * stage.knots_na])


def as_lines(stage: Stage, table: Floats, sizes: bool = False) -> Floats:
    """(register, basis, channel) → (line, offset or slope, channel). With `sizes`, nothing cancels."""
    hinges = _hinges_as_lines(stage, line_knots(stage))
    return ((np.abs(hinges) if sizes else hinges) @ table).reshape(-1, 2, table.shape[2])


def _table(stage: Stage, shared: Ints, places: Ints, terms: int, draws: int) -> Floats:
    """(row, basis, channel). The channels are the terms, the remainder, then own and front mismatch."""
    table = np.zeros((*stage.remainder.shape, terms + 1 + draws))
    table[..., places] = np.concatenate([stage.coefficients, stage.shared[..., shared]], axis=2)
    table[..., terms] = stage.remainder
    if draws:
        table[..., terms + 1 : terms + 1 + stage.deviations.shape[2]] = stage.deviations
    return table


def _axes(stage: Stage, draws: int) -> Floats:
    axes = stage.skew_axes[..., :draws]
    return np.pad(axes, [(0, 0), (0, 0), (0, draws - axes.shape[2])])


def _line_axes(stage: Stage, draws: int) -> Floats:
    """(line, draw)"""
    negative = np.r_[line_knots(stage), np.inf] <= 0
    return np.concatenate(_axes(stage, draws)[:, negative.astype(np.int64)])


def _hinges_as_lines(stage: Stage, knots_na: Floats) -> Floats:
    """(segment × (offset, slope), basis): what each basis function is on each segment."""
    below, above = np.r_[-np.inf, knots_na][:, None], np.r_[knots_na, np.inf][:, None]
    active = np.where(stage.directions > 0, below >= stage.knots_na, above <= -stage.knots_na)
    lines = np.zeros((len(active), 2, 1 + len(stage.knots_na)))
    lines[:, 0, 0] = 1.0
    lines[:, 0, 1:], lines[:, 1, 1:] = active * -stage.knots_na, active * stage.directions
    return lines.reshape(-1, lines.shape[2])


def _lumped(size: Floats, terms: int) -> Floats:
    return np.concatenate([size[..., : terms + 1], size[..., terms + 1 :].sum(-1, keepdims=True)], axis=-1)


@lru_cache(maxsize=16)
def _terms(monomials: tuple[tuple[int, ...], ...], shared: int) -> tuple[Ints, Ints, tuple]:
    """The terms' exponents, the places of the cell's monomials and ε among them, and their tables.

    The terms are 1, each symbol in order, then all else that a shift of the cell's monomials can produce.
    """
    symbols = len(monomials[0]) + shared
    linear = [tuple(row) for row in np.eye(symbols, dtype=int).tolist()]
    own = [row + (0,) * shared for row in monomials] + linear[symbols - shared :]
    closed = {part for row in own + linear for part in _divisors(row)}
    rows = sorted(closed, key=lambda row: (sum(row), [-power for power in row]))
    place = {row: index for index, row in enumerate(rows)}
    exponents = np.array(rows)
    symbol = exponents.argmax(axis=1)
    parents = np.maximum(exponents - np.eye(symbols, dtype=int)[symbol], 0)
    shift = np.array(
        [
            (place[row], place[part], place[tuple(a - b for a, b in zip(row, part, strict=True))], 0)
            for row in rows
            for part in _divisors(row)
            if any(part)
        ]
    )
    shift[:, 3] = np.rint(comb(exponents[shift[:, 0]], exponents[shift[:, 1]]).prod(axis=1))
    parent = np.array([place[tuple(row)] for row in parents.tolist()])
    tables = parent, symbol, (exponents % 2 == 0).all(axis=1), shift
    return exponents, np.array([place[row] for row in own]), tables


def _divisors(row: tuple[int, ...]) -> list[tuple[int, ...]]:
    return list(product(*(range(power + 1) for power in row)))
