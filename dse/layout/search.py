"""The router's compiled part: A* on the grid, from each terminal to the tree that its net has so far.

A node is (metal × rows + row) × columns + column. Even metals run along x, and odd ones along y. A via
always comes with a step on the metal that it reaches, as its pad alone would be below the least area.
"""

from typing import Any, NamedTuple

from dse.verify.kernels.compiled import entry_point, kernel, small

Array = Any
FREE, BLOCKED = -1, -2
# Costs. The second metal is dearer, as every terminal is reached through it.
STEP, SECOND_STEP, WRONG_WAY, VIA = 10, 13, 28, 22
BESIDE_SUMMING, SUMMING_BESIDE = 9, 5
GREED = 15  # what a step is expected to cost; above STEP, a search is much faster and a little worse
RECENT = 2000  # nodes of the tree among which the nearest is looked for
MARGIN = 48  # how far a search may stray from its ends


class Grid(NamedTuple):
    columns: int
    rows: int
    metals: int
    owner: Array  # (node,): the only net that may use it, FREE or BLOCKED
    users: Array  # how many nets use it
    history: Array  # what it costs for having been fought over
    beside: Array  # how many summing lines run beside it
    tree: Array  # the stamp of the tree that it is in; one more if it is in the tree's root
    seen: Array  # the stamp of the search that reached it
    cost: Array
    back: Array  # the node from which that search reached it
    grown: Array  # the nodes of the present tree
    heap: Array
    stamp: Array  # (1,)


class Nets(NamedTuple):
    """A net's terminals follow each other, from its root on. Each but the root has a path."""

    first: Array  # (net + 1,): terminals
    summing: Array  # (net,)
    start: Array  # (terminal + 1,): into `nodes`
    nodes: Array
    aim: Array  # (terminal,): a node that is in the tree when its turn comes
    to_root: Array  # (terminal,): its current may not pass through other terminals' wires
    path: Array  # (terminal, 2): from where to where in `pool`; the path starts at the terminal
    pool: Array
    filled: Array  # (1,)


@small
def _distance(grid: Grid, one: int, other: int) -> int:
    rows = one // grid.columns % grid.rows - other // grid.columns % grid.rows
    return abs(one % grid.columns - other % grid.columns) + abs(rows)


@small
def _push(heap: Array, size: int, key: int) -> int:
    if size == len(heap):
        return size
    at = size
    while at and heap[(at - 1) >> 1] > key:
        heap[at] = heap[(at - 1) >> 1]
        at = (at - 1) >> 1
    heap[at] = key
    return size + 1


@small
def _pop(heap: Array, size: int) -> None:
    """Drops the least of `size` + 1 keys."""
    key, at = heap[size], 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size and heap[child + 1] < heap[child]:
            child += 1
        if heap[child] >= key:
            break
        heap[at], at = heap[child], child
    heap[at] = key


@small
def _toll(grid: Grid, node: int, metal: int, pressure: int, summing: bool) -> int:
    toll = grid.history[node] + pressure * grid.users[node] + BESIDE_SUMMING * grid.beside[node]
    across = 1 if metal & 1 else grid.columns
    if summing and across <= node < len(grid.users) - across:
        toll += SUMMING_BESIDE * (grid.users[node - across] + grid.users[node + across])
    return toll


@kernel
def _search(
    grid: Grid, nets: Nets, net: int, terminal: int, aim: int, goal: int, pressure: int, margin: int
) -> int:
    """The first node found whose `tree` is at least `goal`, or -1."""
    columns, plane, summing = grid.columns, grid.columns * grid.rows, nets.summing[net]
    grid.stamp[0] += 2
    open_, size, first = grid.stamp[0], 0, nets.nodes[nets.start[terminal]]
    aim_x, aim_y, x, y = aim % columns, aim % plane // columns, first % columns, first % plane // columns
    left, right = max(min(x, aim_x) - margin, 0), min(max(x, aim_x) + margin, columns - 1)
    bottom, top = max(min(y, aim_y) - margin, 0), min(max(y, aim_y) + margin, grid.rows - 1)
    for at in range(nets.start[terminal], nets.start[terminal + 1]):
        node = nets.nodes[at]
        if grid.tree[node] >= goal:
            grid.back[node] = -1
            return node
        grid.seen[node], grid.cost[node], grid.back[node] = open_, 0, -1
        size = _push(grid.heap, size, GREED * _distance(grid, node, aim) << 32 | node)
    while size:
        node, size = grid.heap[0] & 0xFFFFFFFF, size - 1
        _pop(grid.heap, size)
        if grid.seen[node] > open_:
            continue
        if grid.tree[node] >= goal:
            return node
        grid.seen[node] = open_ + 1
        here, y, x = node // plane, node % plane // columns, node % columns
        for metal in range(max(here - 1, 0), min(here + 2, grid.metals)):
            pivot, cost = node + (metal - here) * plane, grid.cost[node]
            if metal != here:
                if grid.owner[pivot] != FREE and grid.owner[pivot] != net:
                    continue
                cost += VIA + _toll(grid, pivot, metal, pressure, summing)
                if grid.tree[pivot] >= goal:
                    if grid.seen[pivot] < open_ or cost < grid.cost[pivot]:
                        grid.seen[pivot], grid.cost[pivot], grid.back[pivot] = open_, cost, node
                        size = _push(grid.heap, size, cost << 32 | pivot)
                    continue
            for way in range(4):
                along_y, sign = way >> 1, 2 * (way & 1) - 1
                to_x, to_y = x + sign * (1 - along_y), y + sign * along_y
                if not (left <= to_x <= right and bottom <= to_y <= top):
                    continue
                to = pivot + sign * (columns if along_y else 1)
                if grid.seen[to] > open_ or (grid.owner[to] != FREE and grid.owner[to] != net):
                    continue
                step = WRONG_WAY if metal and along_y != metal & 1 else SECOND_STEP if metal == 1 else STEP
                total = cost + step + _toll(grid, to, metal, pressure, summing)
                if grid.seen[to] < open_ or total < grid.cost[to]:
                    grid.seen[to], grid.cost[to], grid.back[to] = open_, total, node
                    rest = GREED * (abs(to_x - aim_x) + abs(to_y - aim_y)) * (grid.tree[to] < goal)
                    size = _push(grid.heap, size, total + rest << 32 | to)
    return -1


@kernel
def _trace(grid: Grid, nets: Nets, terminal: int, node: int) -> bool:
    """Stores the path that the search found. False if the pool is full."""
    plane, start, end = grid.columns * grid.rows, nets.filled[0], nets.filled[0]
    while node >= 0:
        if end + 2 > len(nets.pool):
            return False
        nets.pool[end], end, before = node, end + 1, grid.back[node]
        if before >= 0 and before // plane != node // plane and before % plane != node % plane:
            nets.pool[end], end = node // plane * plane + before % plane, end + 1
        node = before
    for at in range((end - start) // 2):
        nets.pool[start + at], nets.pool[end - 1 - at] = nets.pool[end - 1 - at], nets.pool[start + at]
    nets.path[terminal, 0], nets.path[terminal, 1], nets.filled[0] = start, end, end
    return True


@small
def _count(grid: Grid, nets: Nets, net: int, change: int) -> None:
    """Adds a net's paths to the grid, or takes them off."""
    grid.stamp[0] += 2
    for terminal in range(nets.first[net] + 1, nets.first[net + 1]):
        for at in range(nets.path[terminal, 0], nets.path[terminal, 1]):
            node = nets.pool[at]
            if grid.seen[node] != grid.stamp[0]:
                grid.seen[node] = grid.stamp[0]
                grid.users[node] += change
                across = 1 if node // (grid.columns * grid.rows) & 1 else grid.columns
                if nets.summing[net] and across <= node < len(grid.users) - across:
                    grid.beside[node - across] += change
                    grid.beside[node + across] += change


@kernel
def _keeps(grid: Grid, nets: Nets, terminal: int, goal: int) -> bool:
    """Whether its old path still reaches the tree over nodes that no other net has. It then ends there."""
    for at in range(nets.path[terminal, 0], nets.path[terminal, 1]):
        if grid.tree[nets.pool[at]] >= goal:
            nets.path[terminal, 1] = at + 1
            return True
        if grid.users[nets.pool[at]]:
            break
    return False


@kernel
def _is_done(grid: Grid, nets: Nets, net: int) -> bool:
    for terminal in range(nets.first[net] + 1, nets.first[net + 1]):
        if nets.path[terminal, 0] == nets.path[terminal, 1]:
            return False
        for at in range(nets.path[terminal, 0], nets.path[terminal, 1]):
            if grid.users[nets.pool[at]] > 1:
                return False
    return True


@entry_point
def route_pass(grid: Grid, nets: Nets, order: Array, pressure: int) -> bool:
    """Routes anew what is missing, or shares a node with another net. Each such node costs `pressure`.

    False if a terminal cannot be reached at any cost.
    """
    for net in order:
        if _is_done(grid, nets, net):
            continue
        _count(grid, nets, net, -1)
        grid.stamp[0] += 2
        mine, root, grown = grid.stamp[0], nets.first[net], 0
        for at in range(nets.start[root], nets.start[root + 1]):
            grid.tree[nets.nodes[at]] = mine + 1
        for terminal in range(root + 1, nets.first[net + 1]):
            goal = mine + nets.to_root[terminal]
            if not _keeps(grid, nets, terminal, goal):
                first, aim, found = nets.nodes[nets.start[terminal]], nets.aim[terminal], -1
                least = _distance(grid, first, aim)
                for at in range(max(grown - RECENT, 0), 0 if nets.to_root[terminal] else grown):
                    distance = _distance(grid, first, grid.grown[at])
                    if distance < least:
                        aim, least = grid.grown[at], distance
                for margin in (MARGIN, grid.columns + grid.rows):
                    if found < 0:
                        found = _search(grid, nets, net, terminal, aim, goal, pressure, margin)
                if found < 0 or not _trace(grid, nets, terminal, found):
                    return False
            for at in range(nets.start[terminal], nets.start[terminal + 1]):
                grid.tree[nets.nodes[at]] = max(grid.tree[nets.nodes[at]], mine)
            for at in range(nets.path[terminal, 0], nets.path[terminal, 1]):
                if grid.tree[nets.pool[at]] < mine:
                    grid.tree[nets.pool[at]], grid.grown[grown] = mine, nets.pool[at]
                    grown += 1
        _count(grid, nets, net, 1)
    return True


@entry_point
def spanning_order(x: Array, y: Array, order: Array, parent: Array, gap: Array) -> None:
    """Prim's algorithm from point 0. It permutes `order`; a point's `parent` is the nearest before it."""
    for done in range(1, len(order)):
        last, best = order[done - 1], done
        for at in range(done, len(order)):
            point = order[at]
            distance = abs(x[point] - x[last]) + abs(y[point] - y[last])
            if done == 1 or distance < gap[point]:
                gap[point], parent[point] = distance, last
            if gap[point] < gap[order[best]]:
                best = at
        order[done], order[best] = order[best], order[done]
