"""Packs the blocks of each group into slabs: pieces of a row, each of one oxide."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from dse.layout.devices.block import Block, Zone

WINDOW = 40  # blocks that may change places, so that those of one part stay close
NODES_PER_TERMINAL = 4  # the least room in which the router reaches all terminals of small blocks
LOW = 10  # rows: blocks that need no more fill rows of any height
SAMPLE = 12


class Use(NamedTuple):
    """A block, and the index of the instance whose nets it has."""

    block: Block
    instance: int


@dataclass(eq=False)
class Slab:
    """Rows count from the rail. Slabs that were packed to one `height` share bands."""

    zone: Zone
    thick: bool
    columns: int
    height: int = 0
    group: int = 0
    top: int = 0
    uses: list[tuple[Use, int, int]] = field(default_factory=list)  # with their column and row


def slabs_of(groups: Sequence[Sequence[Use]], air: int) -> list[Slab]:
    """`air` is the number of spare tracks beside and above each block."""
    slabs = []
    for zone in ("n", "p"):
        members = {
            index: mine
            for index, uses in enumerate(groups)
            if (mine := [use for use in uses if use.block.zone == zone])
        }
        needs = {
            index: max(floor_of(use.block) + use.block.rows - 1 for use in uses)
            for index, uses in members.items()
        }
        sizes: Counter[int] = Counter()
        for index, uses in members.items():
            sizes[needs[index]] += sum(use.block.columns * use.block.rows for use in uses)
        common = max(sizes, key=sizes.__getitem__, default=0)
        needs = {index: max(need, common) if need <= LOW else need for index, need in needs.items()}
        for need in set(needs.values()):
            alike = [index for index in members if needs[index] == need]
            height = _best_height([members[index] for index in alike[:: 1 + len(alike) // SAMPLE]], need, air)
            for index in alike:
                for slab in _packed(members[index], height, air):
                    slab.group = index
                    slabs.append(slab)
    return slabs


def floor_of(block: Block) -> int:
    """Its lowest row. The thick oxide must end short of the taps."""
    return 1 + block.thick


def _best_height(groups: list[list[Use]], need: int, air: int) -> int:
    def area(height: int) -> float:
        columns = sum(slab.columns for uses in groups for slab in _packed(uses, height, air))
        return columns * (height + 1.5) * (1 + height / 200)  # a tall row leaves more unused at its end

    return min(range(need, max(need, _reach(groups[0][0].block)) + 1), key=area)


def _reach(block: Block) -> int:
    return block.kit.distances.tap_reach // block.kit.distances.pitch


def _packed(uses: Sequence[Use], height: int, air: int) -> list[Slab]:
    slabs, start = [], 0
    is_logic = not any(use.block.is_long for use in uses)
    for end in range(1, len(uses) + 1):
        if end == len(uses) or (end - start >= WINDOW and uses[end].instance != uses[end - 1].instance):
            for thick in (True, False):
                slabs += _first_fit(
                    [use for use in uses[start:end] if use.block.thick == thick], height, air, is_logic
                )
            start = end
    return slabs


def _first_fit(uses: list[Use], height: int, air: int, is_logic: bool) -> list[Slab]:
    """The widest first. A block cuts the free rectangle that it takes into one above it and one beside it."""
    first: dict[Slab, int] = {}
    free: list[tuple[Slab, int, int, int, int]] = []  # with column, row, columns and rows
    for index, use in sorted(enumerate(uses), key=lambda each: (-each[1].block.columns, -each[1].block.rows)):
        block = use.block
        spare = air + (
            not block.is_long and block.columns * block.rows < NODES_PER_TERMINAL * len(block.terminals)
        )
        wide, tall = block.columns + spare + is_logic, block.rows + spare
        room = next((each for each in free if each[3] >= wide and each[4] >= block.rows), None)
        if room is None:
            rows = max(min(height, _reach(block)) + 1 - floor_of(block), block.rows)
            room = Slab(block.zone, block.thick, wide, height), 0, floor_of(block), wide, rows
        else:
            free.remove(room)
        slab, column, row, columns, rows = room
        slab.uses.append((use, column, row))
        slab.top, first[slab] = max(slab.top, row + block.rows - 1), min(first.get(slab, index), index)
        beside = slab, column + wide, row, columns - wide, min(tall, rows)
        above = slab, column, row + tall, columns, rows - tall
        free += [each for each in (beside, above) if each[3] > 1 and each[4] > 2]
    return sorted(first, key=first.__getitem__)
