"""Draws the bands: their blocks, dummies, taps, wells and thick oxide, and the guard ring around them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dse.kits.layout import LayoutKit
from dse.layout.canvas import Canvas, Placed
from dse.layout.devices.block import Block, Zone
from dse.layout.devices.transistors import banks
from dse.layout.packing import Slab, Use, floor_of
from dse.layout.placement import BAND_GAP, Band
from dse.spice.netlist import Transistor

RAIL = "rail"  # a dummy's only net
INSET = 3  # from the guard ring to the first column of a row


@dataclass(frozen=True)
class Core:
    """The guard ring is on the first and the last of its columns and rows. Each band has a row in `rails`."""

    bands: list[Band]
    rails: list[int]
    columns: int
    rows: int
    dummies: list[tuple[Zone, Transistor]]


def core_of(bands: Sequence[Band], kit: LayoutKit) -> Core:
    blocks: dict[Transistor, Block] = {}
    dummies: list[tuple[Zone, Transistor]] = []

    def dummy(slabs: Sequence[Slab]) -> list[Slab]:
        """One strip like that of the first transistor at the foot of these slabs."""
        unit = next((unit for slab in slabs if (unit := slab.uses[0][0].block.unit)), None)
        if unit is None:
            return []
        w_um = min(unit.w_um, kit.distances.pad / 1000)
        unit = Transistor("dummy", unit.kind, (RAIL,) * 4, w_um, unit.l_um)
        if unit not in blocks:
            (blocks[unit],) = banks([unit], [RAIL], [RAIL], kit, f"dummy{len(blocks)}")
        block, row = blocks[unit], floor_of(blocks[unit])
        dummies.append((block.zone, unit))
        uses = [(Use(block, -1), 0, row)]
        return [Slab(block.zone, block.thick, block.columns, top=row + block.rows - 1, uses=uses)]

    def ended(row: list[Slab]) -> list[Slab]:
        return [*dummy(row), *row, *dummy(row[::-1])]

    bands = [replace(band, lower=ended(band.lower), upper=ended(band.upper)) for band in bands]
    rails, row, below = [], 0, list[Slab]()
    for band in bands:
        both_thick = all(any(slab.thick for slab in each) for each in (below, band.lower))
        rails.append(row + BAND_GAP + both_thick + _top(band.lower))
        row, below = rails[-1] + _top(band.upper), band.upper
    width = max(sum(slab.columns for slab in row) for band in bands for row in (band.lower, band.upper))
    return Core(bands, rails, width + INSET + 2, row + BAND_GAP + 1, dummies)


def draw_core(
    canvas: Canvas,
    core: Core,
    left: int,
    bottom: int,
    nets: Sequence[Mapping[str, str]],
    rails: Sequence[str],
) -> None:
    """`nets` are by instance. `rails` start with the substrate and the well."""
    rules, pitch = canvas.kit.distances, canvas.pitch
    right, top, substrate = left + core.columns - 1, bottom + core.rows - 1, canvas.net(rails[0])
    for column in (left, right):
        _taps(canvas, substrate, "n", (column, column), (bottom, top))
    for row in (bottom, top):
        _taps(canvas, substrate, "n", (left, right), (row, row))
    spans = [
        (bottom + y - _top(b.lower), bottom + y + _top(b.upper))
        for b, y in zip(core.bands, core.rails, strict=True)
    ]
    for index, (band, rail) in enumerate(zip(core.bands, (bottom + y for y in core.rails), strict=True)):
        name = rails[band.zone == "p"]
        ends = (left, right) if band.zone == "n" else (left + INSET, right - INSET)
        _taps(canvas, canvas.net(name), band.zone, ends, (rail, rail))
        canvas.mesh.setdefault(canvas.net(name), []).append((rail, *ends))
        if band.zone == "p":
            joined = index + 1 < len(spans) and core.bands[index + 1].zone == "p"
            reach = spans[index][0], spans[index + 1][0] if joined else spans[index][1]
            canvas.around("well", ends, reach, rules.well, rules.well)
        for slabs, sign in ((band.lower, -1), (band.upper, 1)):
            column = left + INSET + (core.columns - INSET - 2 - sum(slab.columns for slab in slabs)) // 2
            _row(canvas, slabs, column, rail, sign, [*nets, {RAIL: name}])
            if slabs and band.zone == "p":
                low, high = _across(canvas, slabs, rail, sign, rules.implant_to_tap, rules.implant)
                canvas.add(
                    "p_implant", ends[0] * pitch - rules.implant, low, ends[1] * pitch + rules.implant, high
                )


def _row(
    canvas: Canvas,
    slabs: Sequence[Slab],
    column: int,
    rail: int,
    sign: int,
    nets: Sequence[Mapping[str, str]],
) -> None:
    """Above the rail, or with a `sign` of -1 below it. The last of `nets` are the dummies'."""
    rules, starts = canvas.kit.distances, np.cumsum([column, *(slab.columns for slab in slabs)])
    for slab, start in zip(slabs, starts.tolist(), strict=False):
        for (block, instance), x, y in slab.uses:
            canvas.put(Placed(block, start + x, rail + sign * y, sign < 0), nets[instance], instance)
    turns = (starts[np.flatnonzero(np.diff([0, *(slab.thick for slab in slabs), 0]))] - 1) * canvas.pitch
    low, high = _across(canvas, slabs, rail, sign, rules.oxide_to_tap, rules.oxide)
    canvas.add("thick_oxide", turns[::2], low, turns[1::2], high)


def _across(canvas: Canvas, slabs: Sequence[Slab], rail: int, sign: int, near: int, far: int) -> list[int]:
    """The lower and the upper edge of what starts `near` the rail, and ends `far` beyond the row."""
    return sorted(
        (rail * canvas.pitch + sign * near, (rail + sign * _top(slabs)) * canvas.pitch + sign * far)
    )


def _taps(canvas: Canvas, net: int, zone: Zone, columns: tuple[int, int], rows: tuple[int, int]) -> None:
    """A line of them under a rail on the lowest metal."""
    kit, rules = canvas.kit, canvas.kit.distances
    for layer in ("diffusion", kit.metals[0].name):
        canvas.around(layer, columns, rows, rules.pad // 2, rules.pad // 2)
    if zone == "n":
        canvas.around("p_implant", columns, rows, rules.tap_implant, rules.tap_implant)
    y, x = np.mgrid[rows[0] : rows[1] + 1, columns[0] : columns[1] + 1].reshape(2, -1)
    inner = x[1:-1:2], y[1:-1:2]  # the ends belong to the lines that meet there
    half = rules.contact // 2
    canvas.around(kit.conductors[0].cut, (inner[0], inner[0]), (inner[1], inner[1]), half, half)
    nodes = canvas.claim(net, canvas.node(0, y, x))
    canvas.links.append((nodes[:-1], nodes[1:], kit.metals[0].sheet_ohm * canvas.pitch / rules.pad))


def _top(row: Sequence[Slab]) -> int:
    return max((slab.top for slab in row), default=0)
