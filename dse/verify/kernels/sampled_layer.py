"""One layer of many concrete chips, on many patterns."""

from collections.abc import Callable
from typing import NamedTuple

from dse.arrays import Floats, Ints
from dse.verify.kernels.arrays import OFFSET, SLOPE, Mask
from dse.verify.kernels.compiled import SOURCE_DIGEST, entry_point, kernel
from dse.verify.kernels.terms import segment_of


class Cells(NamedTuple):
    """A layer's cells, sorted by front and then by target, with room for one front's lines."""

    knots_na: Floats  # (knot,), ended by infinity
    front_start: Ints  # (front + 1,)
    target: Ints  # (cell,)
    first_line: Ints  # (cell,)
    remainder: Floats  # (line, offset or slope)
    mismatch: Floats  # (line, offset or slope, own and front symbols)
    shift: Floats  # (line, offset or slope)
    skew_axis: Floats  # (line, own and front symbols)
    front_lines: Floats  # (segment, offset or slope, cell of one front)
    known: Mask  # (segment,)


class Draws(NamedTuple):
    """What is left out has no columns."""

    lines: Floats  # (chip, line, offset or slope): the polynomial at its z and ε
    remainder: Floats  # (chip, cell)
    own: Floats  # (chip, cell)
    front: Floats  # (chip, front, front symbol)


class Noise(NamedTuple):
    lines: Floats  # (line, offset or slope, own and front symbols)
    front: Floats  # (chip, front, pattern, front symbol): the draws
    variance: Floats  # (chip, pattern, node)


@kernel
def _draw_lines(cells: Cells, draws: Draws, chip: int, front: int, segment: int) -> None:
    first = cells.front_start[front]
    for cell in range(first, cells.front_start[front + 1]):
        line = cells.first_line[cell] + segment
        along = 0.0
        if draws.own.shape[1]:
            along = cells.skew_axis[line, 0] * draws.own[chip, cell]
            for symbol in range(draws.front.shape[2]):
                along += cells.skew_axis[line, 1 + symbol] * draws.front[chip, front, symbol]
        for part in range(2):
            value = draws.lines[chip, line, part]
            if draws.remainder.shape[1]:
                value += cells.remainder[line, part] * draws.remainder[chip, cell]
            if draws.own.shape[1]:
                value += cells.mismatch[line, part, 0] * draws.own[chip, cell]
                value += cells.shift[line, part] * along * along
                for symbol in range(draws.front.shape[2]):
                    value += cells.mismatch[line, part, 1 + symbol] * draws.front[chip, front, symbol]
            cells.front_lines[segment, part, cell - first] = value
    cells.known[segment] = True


def _entry_points(digest: int) -> tuple[Callable[..., int], Callable[..., int]]:
    @entry_point
    def add_cells(cells: Cells, draws: Draws, fronts_na: Floats, nodes_na: Floats) -> int:
        """Add to nodes_na (chip, pattern, node). fronts_na is (chip, or 1 for all, front, pattern)."""
        for chip in range(len(nodes_na)):
            for front in range(fronts_na.shape[1]):
                targets = cells.target[cells.front_start[front] : cells.front_start[front + 1]]
                currents = fronts_na[chip % len(fronts_na), front]
                for segment in range(len(cells.known)):
                    cells.known[segment] = False
                for pattern in range(len(currents)):
                    current, nodes = currents[pattern], nodes_na[chip, pattern]
                    segment = segment_of(cells.knots_na, current)
                    if not cells.known[segment]:
                        _draw_lines(cells, draws, chip, front, segment)
                    offset, slope = cells.front_lines[segment, OFFSET], cells.front_lines[segment, SLOPE]
                    if len(targets) == len(nodes):  # a dense layer, which needs no scattering
                        for cell in range(len(nodes)):
                            nodes[cell] += offset[cell] + slope[cell] * current
                    else:
                        for cell in range(len(targets)):
                            nodes[targets[cell]] += offset[cell] + slope[cell] * current
        return digest

    @entry_point
    def add_noise(cells: Cells, noise: Noise, fronts_na: Floats, nodes_na: Floats) -> int:
        """As `add_cells`, for what the fronts' draws add. The cells' own go into `noise.variance`."""
        for chip in range(len(nodes_na)):
            for front in range(fronts_na.shape[1]):
                for pattern, current in enumerate(fronts_na[chip % len(fronts_na), front]):
                    segment, draws = segment_of(cells.knots_na, current), noise.front[chip, front, pattern]
                    for cell in range(cells.front_start[front], cells.front_start[front + 1]):
                        line, node = noise.lines[cells.first_line[cell] + segment], cells.target[cell]
                        noise.variance[chip, pattern, node] += (
                            line[OFFSET, 0] + line[SLOPE, 0] * current
                        ) ** 2
                        for symbol, draw in enumerate(draws):
                            deviation = line[OFFSET, 1 + symbol] + line[SLOPE, 1 + symbol] * current
                            nodes_na[chip, pattern, node] += deviation * draw
        return digest

    return add_cells, add_noise


add_cells, add_noise = _entry_points(SOURCE_DIGEST)
