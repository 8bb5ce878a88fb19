"""Banks of transistors. Every channel on the chip runs along y.

A bank is lanes side by side under common gates. A lane is parallel strips, which a cascode or a switch
continues on the same diffusion. The gates' contacts lie in a column of their own, on the right.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

from dse.kits.layout import Distances, LayoutKit
from dse.layout.devices.block import Block, End, Gate, Terminal, nanometres
from dse.spice.netlist import Transistor

WIDEST_LANE, WIDEST_BANK, WIDEST_SHORT_BANK = 16, 18, 5  # columns: narrow banks fill a row evenly
SHORT = 4  # rows: such a gate can continue a lane, and needs no shield
MOST_GATES = 3
ISLAND_RIM = 3  # nodes around a well of its own, so that it keeps its distance from any other


@dataclass(frozen=True)
class _Step:
    """Parallel transistors in a lane. `lower` is the index of the node that faces the lane's foot."""

    transistor: Transistor
    names: tuple[str, ...]
    lower: int = 2

    @property
    def below(self) -> str:
        return self.transistor.nodes[self.lower]

    @property
    def above(self) -> str:
        return self.transistor.nodes[2 - self.lower]

    @property
    def gate(self) -> tuple[str, str, str, float]:
        """What those under one poly have in common."""
        return self.transistor.kind, self.transistor.nodes[1], self.transistor.nodes[3], self.transistor.l_um

    def ends(self, index: int) -> list[End]:
        return [(name, index) for name in self.names]


_Lane = list[_Step]


def banks(
    transistors: Sequence[Transistor],
    rails: Collection[str],
    wells: Collection[str],
    kit: LayoutKit,
    name: str,
) -> list[Block]:
    """`rails` are the nets that can shield a gate, and `wells` those of the common well."""
    left, blocks = list(_steps(transistors, rails, kit.distances)), list[Block]()
    while left:
        lanes = _take_bank(left, kit.distances)
        block = _bank(lanes, rails, kit, f"{name}__{len(blocks)}")
        bulk = lanes[0][0].transistor.nodes[3]
        blocks.append(_island(block, bulk) if block.zone == "p" and bulk not in wells else block)
    return blocks


def _steps(transistors: Sequence[Transistor], rails: Collection[str], rules: Distances) -> Iterator[_Step]:
    """Longest first. Like ones in parallel are merged, and then cut to the width of a lane."""
    parallel: dict[Transistor, list[Transistor]] = {}
    for each in sorted(transistors, key=lambda each: -each.l_um):
        parallel.setdefault(replace(each, name="", count=1, mismatch=True), []).append(each)
    for one, like in parallel.items():
        count, most = sum(each.count for each in like), WIDEST_LANE * rules.pitch // _strip_pitch(one, rules)
        lower = 0 if one.nodes[0] in rails and one.nodes[2] not in rails else 2
        for start in range(0, count, most or 1):
            part = replace(one, count=min(most or 1, count - start))
            yield _Step(part, tuple(each.name for each in like), lower)


def _take_bank(left: list[_Step], rules: Distances) -> list[_Lane]:
    """Removes the steps of one bank from `left`."""
    first, lanes = left[0], list[_Lane]()
    room = WIDEST_BANK if _rows(first.transistor, rules) > SHORT else WIDEST_SHORT_BANK
    for step in [step for step in left if step.gate == first.gate]:
        if (room := room - _columns(step.transistor, rules)) < 0 and lanes:
            break
        lanes.append([step])
        left.remove(step)
    strips = sum(lane[0].transistor.count for lane in lanes)
    for level in range(1, MOST_GATES):
        open_lanes = [lane for lane in lanes if len(lane) == level]
        gates = dict.fromkeys(step.gate for step in left if _rows(step.transistor, rules) <= SHORT)
        offers = [_continued(open_lanes, [s for s in left if s.gate == gate], rules) for gate in gates]
        covered = [sum(lane[0].transistor.count for lane, _, _ in offer) for offer in offers]
        if 2 * max(covered, default=0) < strips:  # the whole bank would grow for a few of its strips
            break
        for lane, step, turned in offers[covered.index(max(covered))]:
            lane.append(turned)
            left.remove(step)
    return sorted(lanes, key=len)


def _continued(lanes: list[_Lane], steps: list[_Step], rules: Distances) -> list[tuple[_Lane, _Step, _Step]]:
    """Each lane that one of `steps` can continue, that step, and the step turned to face it."""
    found = []
    for lane in lanes:
        last = lane[-1]
        for step in steps:
            one, other = last.transistor, step.transistor
            alike = (one.kind, one.nodes[3]) == (other.kind, other.nodes[3])
            fits = other.count <= one.count and _strip_pitch(other, rules) <= _strip_pitch(one, rules)
            if alike and fits and last.above in (step.below, step.above):
                turned = step if step.below == last.above else replace(step, lower=2 - step.lower)
                found.append((lane, step, turned))
                steps.remove(step)
                break
    return found


def _bank(lanes: list[_Lane], rails: Collection[str], kit: LayoutKit, name: str) -> Block:
    rules, unit = kit.distances, lanes[-1][0].transistor
    block = Block(kit, name, "p" if unit.kind.endswith("pmos") else "n", unit.kind.startswith("hv_"))
    pads = [0]  # their rows
    for step in lanes[-1]:
        pads.append(pads[-1] + _rows(step.transistor, rules))
    starts, column = [], 0
    for lane in lanes:
        starts.append(column * rules.pitch - rules.pad // 2)
        _lane(block, lane, starts[-1], pads, lane[0].below in rails)
        column += _columns(lane[0].transistor, rules)
    edge = starts[-1] + unit.count * _strip_pitch(unit, rules) - rules.strip_space
    for level in range(len(lanes[-1])):
        under = [at for at, lane in enumerate(lanes) if len(lane) > level]
        _gate(block, [lanes[at][level] for at in under], starts[under[0]], edge, *pads[level : level + 2])
    beside = rules.pad_to_gate + rules.pad + rules.poly_space + rules.end_cap  # up to the next bank's strips
    block.columns, block.rows, block.unit = -(-(edge + beside) // rules.pitch), pads[-1] + 1, unit
    block.is_long = pads[1] > SHORT
    return block


def _lane(block: Block, lane: _Lane, start: int, pads: list[int], shielded: bool) -> None:
    rules, half = block.kit.distances, block.kit.distances.pad // 2
    pitch = _strip_pitch(lane[0].transistor, rules)
    for level in range(len(lane) + 1):
        below, y = lane[max(level - 1, 0)], pads[level] * rules.pitch
        across = _strip_pitch(below.transistor, rules) - rules.strip_space
        lefts = range(start, start + below.transistor.count * pitch, pitch)
        centres = [x for left in lefts for x in range(left + half, left + across - half + 1, rules.pitch)]
        for left in lefts:
            block.add("diffusion", left, y - half, left + across, y + half)
        for x in centres:
            block.contact(x, y)
        ends = below.ends(2 - below.lower) if level else []
        if level < len(lane):
            ends += lane[level].ends(lane[level].lower)
            width = nanometres(lane[level].transistor.w_um)
            inset = max(rules.pad - width, 0) // (2 * rules.grid) * rules.grid
            for left in lefts[: lane[level].transistor.count]:
                block.add("diffusion", left + inset, y, left + inset + width, pads[level + 1] * rules.pitch)
        # Over a long gate, the source's metal keeps the edges of wires above from reaching the gate line.
        top = (pads[1] - 3) * rules.pitch if shielded and not level and pads[1] > SHORT else y
        nodes = block.strap(centres[0], y, centres[-1], top)
        block.terminals.append(Terminal(below.above if level else below.below, nodes, ends))


def _gate(block: Block, steps: list[_Step], start: int, edge: int, low_row: int, high_row: int) -> None:
    """It lies close to the upper pad, so the drain's junction is small. Its contact is one row below that."""
    rules, poly, first = block.kit.distances, block.kit.conductors[0], steps[0].transistor
    half, length = rules.pad // 2, nanometres(first.l_um)
    top, x, y = high_row * rules.pitch - rules.pad_to_gate, edge + rules.pad_to_gate, high_row - 1
    block.add(poly.name, start - rules.end_cap, top - length, edge + rules.end_cap, top)
    block.add(poly.name, x - half, y * rules.pitch - half, x + half, top)
    block.contact(x, y * rules.pitch)
    nodes = block.strap(x, y * rules.pitch, x, y * rules.pitch)
    ends = [end for step in steps for end in step.ends(1)]
    block.terminals.append(Terminal(first.nodes[1], nodes, ends, conducts=False))
    columns = range((start + half) // rules.pitch, edge // rules.pitch + 1)
    across_um = (edge - start + 2 * rules.end_cap) / 1000
    field_um = across_um - sum(step.transistor.w_um * step.transistor.count for step in steps)
    field_af = (
        (field_um * first.l_um + (rules.pad / 1000) ** 2) * block.kit.permittivity_af_um / poly.bottom_um
    )
    field_af += 2 * (field_um + first.l_um + rules.pad / 1000) * poly.edge_af_um
    above = [(column, row) for row in range(low_row + 1, high_row) for column in columns]
    block.gates.append(Gate(first.nodes[1], above, field_af))


def _island(block: Block, bulk: str) -> Block:
    """A PMOS bank in a well of its own, with its tap below it. It lies among the NMOS."""
    rules, half = block.kit.distances, block.kit.distances.pad // 2
    block.shift(0, 2)
    right, top = (block.columns - 1) * rules.pitch, (block.rows + 1) * rules.pitch
    block.add("well", -rules.well, -rules.well, right + rules.well, top + rules.well)
    block.add("p_implant", -rules.implant, rules.implant_to_tap, right + rules.implant, top + rules.implant)
    if block.thick:
        block.add("thick_oxide", -rules.oxide, rules.oxide_to_tap, right + rules.oxide, top + rules.oxide)
    block.add("diffusion", -half, -half, right + half, half)
    for x in range(0, right + 1, rules.pitch):
        block.contact(x, 0)
    block.terminals.append(Terminal(bulk, block.strap(0, 0, right, 0), [], conducts=False))
    block.shift(ISLAND_RIM, ISLAND_RIM)
    columns, rows = block.columns + 2 * ISLAND_RIM + 1, block.rows + 2 * ISLAND_RIM + 3
    return replace(block, zone="n", thick=False, columns=columns, rows=rows, unit=None)


def _strip_pitch(transistor: Transistor, rules: Distances) -> int:
    return max(nanometres(transistor.w_um), rules.pad) + rules.strip_space


def _columns(transistor: Transistor, rules: Distances) -> int:
    """Of a lane. Its straps end on the node at or past its last contact."""
    last = transistor.count * _strip_pitch(transistor, rules) - rules.strip_space - rules.pad
    return -(-last // rules.pitch) + 1


def _rows(transistor: Transistor, rules: Distances) -> int:
    """From one of its pads to the other."""
    return -(-(nanometres(transistor.l_um) + 2 * rules.pad_to_gate) // rules.pitch)
