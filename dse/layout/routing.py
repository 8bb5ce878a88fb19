"""Routes all nets by negotiation: they may share a node at first, and pay more for it in each pass."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from dse.arrays import Ints
from dse.layout.canvas import Canvas, Pad
from dse.layout.search import Grid, Nets, route_pass, spanning_order

MOST_PASSES, PATIENCE = 400, 12
FEW = 100  # shared nodes: passes are then quick, and can be many
FIRST_PRESSURE, GROWTH, MOST_PRESSURE = 40, 1.25, 400
HISTORY = 8
BIN = 16  # nodes
CROWDED = 0.75  # if the router fails below this, it is for want of room at the terminals
MOST_CROWDED = 1.15  # with more, it is not worth trying


@dataclass(frozen=True, eq=False)
class Wires:
    """Steps and vias, each from a node to a higher one."""

    low: Ints
    high: Ints
    net: Ints


def route(canvas: Canvas, summing: set[int]) -> tuple[Wires | None, float]:
    """None if there is not room enough; and the `_crowding`."""
    nets, owners = _nets(canvas, summing)
    crowding = _crowding(canvas, nets, owners)
    return None if crowding > MOST_CROWDED else _negotiated(
        canvas, nets, owners, crowding > CROWDED
    ), crowding


def _negotiated(canvas: Canvas, nets: Nets, owners: Ints, crowded: bool) -> Wires | None:
    metals, rows, columns = canvas.owner.shape
    size = canvas.owner.size
    marks = (*np.zeros((8, size), np.int32), np.zeros(size, np.int64), np.zeros(1, np.int32))
    grid = Grid(columns, rows, metals, canvas.owner.ravel(), *marks)
    # Nets inside a part come first, as they have the least choice.
    ends = np.diff(nets.first)
    order = np.lexsort((ends, ~nets.summing & (ends > 3)))
    fewest, since = size, 0
    for done in range(MOST_PASSES):
        if not route_pass(grid, nets, order, int(min(FIRST_PRESSURE * GROWTH**done, MOST_PRESSURE))):
            return None
        used, terminal = _compacted(nets)
        shared = np.unique(used[grid.users[used] > 1])
        if not len(shared):
            pairs = np.sort(np.c_[used[:-1], used[1:]][terminal[:-1] == terminal[1:]], axis=1)
            _, at = np.unique(pairs[:, 0] * size + pairs[:, 1], return_index=True)
            return Wires(pairs[at, 0], pairs[at, 1], owners[terminal[1:][terminal[:-1] == terminal[1:]][at]])
        grid.history[shared] += HISTORY * min(1 + done // 2, 16)
        if crowded and done == 1 and len(shared) > fewest / 2:  # passes would be slow, and lead nowhere
            break
        fewest, since = (len(shared), 0) if len(shared) < fewest else (fewest, since + 1)
        if since > PATIENCE * (5 if fewest < FEW else 1) or (done >= 4 and fewest > FEW + len(nets.aim) / 8):
            break
    return None


def _crowding(canvas: Canvas, nets: Nets, owners: Ints) -> float:
    """The share of the upper metals that the busiest part of the chip needs, along x or along y.

    Each edge of the nets' spanning trees spreads its length over the box between its ends.
    """
    signals = ~np.isin(owners, list(canvas.mesh))
    signals[nets.first[:-1][np.diff(nets.first) > 0]] = False
    ends = [
        np.unravel_index(each[signals], canvas.owner.shape)[1:]
        for each in (nets.nodes[nets.start[:-1]], nets.aim)
    ]
    low, high = np.min(ends, axis=0) // BIN, np.max(ends, axis=0) // BIN + 1
    each = (np.abs(np.subtract(*ends)) / (high - low).prod(axis=0)).T
    steps = np.zeros((canvas.rows // BIN + 2, canvas.columns // BIN + 2, 2))
    for rows, columns, sign in ((low, low, 1), (low, high, -1), (high, low, -1), (high, high, 1)):
        np.add.at(steps, (rows[0], columns[1]), sign * each)
    needed = ndimage.uniform_filter(steps.cumsum(axis=0).cumsum(axis=1), (7, 7, 1), mode="constant")
    return float(needed.max()) / (BIN**2 * (len(canvas.owner) // 2))


def _nets(canvas: Canvas, summing: set[int]) -> tuple[Nets, Ints]:
    """And the net of each terminal."""
    pads: list[Pad] = []
    aims: list[int] = []
    to_root: list[bool] = []
    _, rows, columns = canvas.owner.shape
    for net, mine in enumerate(canvas.pads):
        firsts = np.array([pad.nodes[0] for pad in mine], dtype=np.int64)
        x, y = firsts % columns, firsts // columns % rows
        if net in canvas.mesh:
            rails = np.array(canvas.mesh[net])
            nearest = rails[np.abs(y[:, None] - rails[:, 0]).argmin(axis=1)]
            order, aim = np.arange(len(mine)), nearest[:, 0] * columns + np.clip(x, *nearest[:, 1:].T)
        else:
            order, parent = np.arange(len(mine)), np.zeros(len(mine), np.int64)
            spanning_order(x, y, order, parent, np.zeros_like(parent))
            aim = firsts[parent]
        pads += [mine[at] for at in order.tolist()]
        aims += aim[order].tolist()
        to_root += [net in canvas.mesh and mine[at].conducts for at in order.tolist()]
    counts = [len(mine) for mine in canvas.pads]
    nets = Nets(
        np.cumsum([0, *counts]),
        np.isin(np.arange(len(counts)), list(summing)),
        np.cumsum([0, *(len(pad.nodes) for pad in pads)]),
        np.concatenate([pad.nodes for pad in pads]),
        np.array(aims),
        np.array(to_root),
        np.zeros((len(pads), 2), np.int64),
        np.zeros(2 * canvas.owner.size, np.int32),
        np.zeros(1, np.int64),
    )
    return nets, np.repeat(np.arange(len(counts)), counts)


def _compacted(nets: Nets) -> tuple[Ints, Ints]:
    """Drops abandoned paths from the pool. Gives the nodes of the others, and the terminal of each."""
    lengths = nets.path[:, 1] - nets.path[:, 0]
    ends, terminal = np.cumsum(lengths), np.repeat(np.arange(len(lengths)), lengths)
    used = nets.pool[np.arange(ends[-1]) + (nets.path[:, 1] - ends)[terminal]]
    nets.pool[: ends[-1]], nets.path[:], nets.filled[0] = used, np.c_[ends - lengths, ends], ends[-1]
    return used.astype(np.int64), terminal
