"""Poly resistors, antenna diodes, and the capacitors that lie above the transistors."""

from dse.kits.layout import LayoutKit
from dse.layout.devices.block import Block, Terminal, nanometres
from dse.spice.netlist import Passive

RESISTOR_RIM = 2  # nodes, for its implants


def resistor(device: Passive, kit: LayoutKit, name: str) -> Block:
    """Its stripes run along x, from the first contact at the origin."""
    rules, film, poly = kit.distances, kit.films[device.model], kit.conductors[0].name
    block, half, rim = Block(kit, name), rules.pad // 2, rules.resistor_rim
    width, length, bends = nanometres(device.w_um), nanometres(device.l_um), device.bends
    step, head = width + nanometres(device.spacing_um), film.contact_gap + rules.contact // 2
    # The silicide block ends at the heads, and must still pass the bends: those stand back from the heads.
    end = head + length + rim * (bends > 0 and not bends % 2)
    for stripe in range(bends + 1):
        last, y = stripe == bends, stripe * step - half
        left = head if not stripe or (last and bends % 2) else head + rim
        right = end if last and not bends % 2 else head + length
        bend = (left, left + width) if stripe % 2 else (right - width, right)
        for layer in (poly, *film.body):
            block.add(layer, left, y, right, y + width)
            if not last:
                block.add(layer, bend[0], y, bend[1], y + step + width)
    top = bends * step + width - half
    heads = (0, 0), (0 if bends % 2 else end + head, bends * step)
    for index, (x, y) in enumerate(heads):
        block.add(poly, *((-half, y - half, head) if not x else (end, y - half, x + half)), y + width - half)
        y += (width - rules.pad) * (index and bends > 0)  # as far from the first head as it can be
        block.contact(x, y)
        block.terminals.append(Terminal(device.nodes[index], block.strap(x, y, x, y), [(device.name, index)]))
    right = end + (rim if bends % 2 else head + half)
    if film.block:
        block.add(film.block, head, -half - rim, end + rim * (bends % 2), top + rim)
    for layer in film.around:
        block.add(layer, -half - rim, -half - rim, right + rim, top + rim)
    block.shift(RESISTOR_RIM, RESISTOR_RIM)
    block.columns, block.rows = (-(-size // rules.pitch) + 2 * RESISTOR_RIM + 1 for size in (right, top))
    return block


def diode(net: str, kit: LayoutKit) -> Block:
    """From the substrate to `net`, so that its wires cannot charge its gates while they are etched."""
    rules, block = kit.distances, Block(kit, "antenna_diode", columns=3, rows=3)
    block.square("diffusion", rules.pitch, rules.pitch, rules.diode)
    block.square("diode", rules.pitch, rules.pitch, rules.diode)
    block.contact(rules.pitch, rules.pitch)
    block.terminals.append(Terminal(net, block.strap(*[rules.pitch] * 4), [], conducts=False))
    return block


def capacitor(device: Passive, kit: LayoutKit, name: str) -> Block:
    """Its first node is the top plate. It takes the highest routing metal of all its nodes, and no other."""
    rules, block, metal = kit.distances, Block(kit, name), len(kit.metals) - 1
    width, length = nanometres(device.w_um), nanometres(device.l_um)
    left = bottom = 2 * rules.pitch + rules.plate_rim - rules.wire_end  # the plate's corner is on node (2, 2)
    right, top, rim = left + width, bottom + length, rules.plate_rim
    block.add("capacitor", left, bottom, right, top)
    block.add(kit.metals[-1].name, left - rim, bottom - rim, right + rim, top + rim)
    middle_x, middle_y = (size // (2 * rules.grid) * rules.grid for size in (left + right, bottom + top))
    step = 3 * rules.top_via
    across, along = (max(size - step, 0) // (2 * step) for size in (width, length))
    for x in range(middle_x - across * step, middle_x + across * step + 1, step):
        for y in range(middle_y - along * step, middle_y + along * step + 1, step):
            block.square("capacitor_via", x, y, rules.top_via)
    # The top metal covers the vias, and reaches over the bottom plate's rim to a pad beside it.
    half, column = kit.top.width // 2, round(middle_x / rules.pitch)
    row = -(-(top + 2 * rim + rules.top_via_pad // 2) // rules.pitch)
    x, y = column * rules.pitch, row * rules.pitch
    reach_x, reach_y = across * step + half, along * step + half
    block.add(kit.top.name, middle_x - reach_x, middle_y - reach_y, middle_x + reach_x, middle_y + reach_y)
    block.add(kit.top.name, x - half, middle_y - half, x + half, y + half)
    landing(block, column, row)
    rim_nodes = [(at, 2) for at in range(2, right // rules.pitch + 1)]
    block.terminals.append(Terminal(device.nodes[0], [(column, row)], [(device.name, 0)], False, metal))
    block.terminals.append(Terminal(device.nodes[1], rim_nodes, [(device.name, 1)], False, metal))
    block.columns, block.rows = -(-(right + 2 * rim) // rules.pitch) + 1, row + 3
    return block


def landing(block: Block, column: int, row: int) -> None:
    """From the top metal down to a node of the highest routing metal, whose neighbours must stay free."""
    rules, metal = block.kit.distances, block.kit.metals[-1]
    block.square(metal.cut, column * rules.pitch, row * rules.pitch, rules.top_via)
    block.square(metal.name, column * rules.pitch, row * rules.pitch, rules.top_via_pad)
