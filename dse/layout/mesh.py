"""The supply mesh: stripes on the top metal, with vias down to each rail. Capacitors lie between."""

from collections.abc import Mapping, Sequence

import numpy as np

from dse.layout.canvas import Canvas, Pad, Placed
from dse.layout.devices.block import Block, Box
from dse.layout.packing import Use

STRIPE_STEP = 8  # columns from one net's stripe to the next net's
SOURCE_METAL = 2  # of a rail that has no taps


def add_source_rail(canvas: Canvas, net: int, rails: Sequence[int], ends: tuple[int, int]) -> None:
    """Beside each rail of taps, for a net that feeds the transistors but is not their bulk."""
    metal, rules = canvas.kit.metals[SOURCE_METAL], canvas.kit.distances
    for row in (rail + 1 for rail in rails):
        canvas.around(metal.name, ends, (row, row), rules.pad // 2, rules.pad // 2)
        nodes = canvas.claim(net, canvas.node(SOURCE_METAL, row, np.arange(ends[0], ends[1] + 1)))
        canvas.links.append((nodes[:-1], nodes[1:], metal.sheet_ohm * canvas.pitch / rules.pad))
        canvas.mesh.setdefault(net, []).append((row, *ends))


def add_stripes(
    canvas: Canvas, names: Mapping[int, str], ends: tuple[int, int], rows: tuple[int, int], street: int
) -> list[tuple[int, int]]:
    """A set of stripes about every `street` columns. Gives the first and last column of each gap between."""
    wide = STRIPE_STEP * len(canvas.mesh)
    span = ends[1] - ends[0] + 1
    sets = max((span + street // 2) // (street + wide), 1)
    starts = ends[0] + (span - sets * wide - (sets - 1) * street) // 2 + np.arange(sets) * (street + wide)
    for index, net in enumerate(canvas.mesh):
        for column in (starts + index * STRIPE_STEP + STRIPE_STEP // 2 - 1).tolist():
            _stripe(canvas, net, names[net], column, rows)
        nodes = np.flatnonzero(canvas.conductor[1:-1].ravel() == net)
        taken = np.concatenate([np.zeros(0, np.int64), *(pad.nodes for pad in canvas.pads[net])])
        canvas.pads[net].insert(0, Pad(np.setdiff1d(nodes, taken)))
    lefts, rights = [0, *(starts + wide + 1).tolist()], [*(starts - 2).tolist(), canvas.columns - 1]
    return list(zip(lefts, rights, strict=True))


def _stripe(canvas: Canvas, net: int, name: str, column: int, rows: tuple[int, int]) -> None:
    """Its middle is between `column` and the next. It is supplied from its lower end."""
    kit, rules, pitch = canvas.kit, canvas.kit.distances, canvas.pitch
    x, top, under = column * pitch + pitch // 2, len(kit.metals), np.arange(column - 1, column + 3)
    box = Box(kit.top.name, x - rules.stripe // 2, rows[0] * pitch, x + rules.stripe // 2, rows[1] * pitch)
    canvas.add(*box)
    canvas.pins.append((name, box))
    canvas.conductor[-1, rows[0] : rows[1] + 1, column - 1 : column + 3] = net
    nodes = canvas.node(top, np.arange(rows[0], rows[1] + 1), column)
    canvas.links.append((nodes[:-1], nodes[1:], kit.top.sheet_ohm * pitch / rules.stripe))
    canvas.feeds.setdefault(net, []).append(int(nodes[0]))
    for row, _, _ in canvas.mesh[net]:
        lowest = SOURCE_METAL if canvas.owner[SOURCE_METAL, row, column] == net else 0
        for metal in range(lowest, top):
            own, last = kit.metals[metal], metal == top - 1
            nodes = canvas.claim(net, canvas.node(metal, row, under))
            half = (rules.top_via_pad if last else rules.pad) // 2
            canvas.around(own.name, (under[0], under[-1]), (row, row), rules.wire_end, half)
            canvas.links.append((nodes[:-1], nodes[1:], own.sheet_ohm * pitch / (2 * half)))
            if last:
                canvas.links.append((nodes[1:2], canvas.node(top, row, column), own.cut_ohm))
            else:
                canvas.links.append((nodes, canvas.node(metal + 1, row, under), own.cut_ohm))
                canvas.around(own.cut, (under, under), (row, row), rules.via // 2, rules.via // 2)
        half = rules.top_via // 2
        canvas.add(kit.metals[-1].cut, x - half, row * pitch - half, x + half, row * pitch + half)
        canvas.keep_free(top - 1, slice(row - 1, row + 2), slice(under[0], under[-1] + 1))


def add_capacitors(
    canvas: Canvas,
    uses: Sequence[Use],
    nets: Sequence[Mapping[str, str]],
    streets: Sequence[tuple[int, int]],
    rows: tuple[int, int],
) -> bool:
    """Each on the free place that is nearest to its part's transistors. False if they do not all fit."""
    sums = np.zeros((len(nets) + 1, 3))
    for pad in (pad for pads in canvas.pads for pad in pads) if uses else ():
        sums[pad.instance] += pad.nodes[0] % canvas.columns, pad.nodes[0] // canvas.columns % canvas.rows, 1
    taken = np.zeros((canvas.rows, canvas.columns), bool)
    for block, instance in sorted(uses, key=lambda use: -use.block.columns * use.block.rows):
        wide, tall = block.columns, block.rows
        lefts = [x for first, last in streets for x in range(first, last - wide + 2, wide)]
        corners = np.stack(np.meshgrid(lefts, range(rows[0], rows[1] - tall + 2, tall)), -1).reshape(-1, 2)
        wanted = sums[instance, :2] / max(sums[instance, 2], 1) - (wide / 2, tall / 2)
        nearest = corners[np.abs(corners - wanted).sum(axis=1).argsort()].tolist()
        x, y = next(((x, y) for x, y in nearest if not taken[y : y + tall, x : x + wide].any()), (-1, -1))
        if x < 0:
            return False
        taken[y : y + tall, x : x + wide] = True
        _capacitor(canvas, Placed(block, x, y, False), nets[instance], instance)
    return True


def _capacitor(canvas: Canvas, placed: Placed, nets: Mapping[str, str], instance: int) -> None:
    block: Block = placed.block
    canvas.put(placed, nets, instance)
    x, y = placed.column, placed.row
    canvas.keep_free(len(canvas.kit.metals) - 1, slice(y, y + block.rows), slice(x, x + block.columns))
    # The bottom plate covers the wires below it.
    plate = canvas.net(nets[block.terminals[1].net])
    canvas.conductor[-2, y + 2 : y + block.rows - 5, x + 2 : x + block.columns - 2] = plate
