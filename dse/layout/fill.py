"""Floating squares on the router's metals, towards the kit's least density."""

import numpy as np
from scipy import ndimage

from dse.layout.drawing import Layout
from dse.layout.search import FREE

FILL = ".fill"  # after a metal's name
SIDES = (6, 4, 3)  # nodes


def add_fill(layout: Layout) -> None:
    """None lies beside, above or below a summing line. Extraction takes it to be grounded."""
    canvas, rules = layout.canvas, layout.canvas.kit.distances
    summing = [canvas.nets[net] for net in layout.circuit.summing & canvas.nets.keys()]
    drawn = canvas.conductor[1:-1]
    clear = ndimage.binary_dilation(np.isin(drawn, summing), np.ones((3, 3, 3), bool))
    free = (drawn == FREE) & (canvas.owner == FREE) & ~clear
    inset = rules.pad // 2 + rules.fill_space - canvas.pitch + 2 * rules.grid
    for side in SIDES:
        rows, columns = canvas.rows // side, canvas.columns // side
        within = np.s_[:, : rows * side, : columns * side]
        empty = free[within].reshape(-1, rows, side, columns, side).all(axis=(2, 4))
        taken = empty.repeat(side, axis=1).repeat(side, axis=2)
        free[within][taken], drawn[within][taken] = False, canvas.nets[layout.circuit.rails[0]]
        for metal, squares in zip(canvas.kit.metals, empty, strict=True):
            y, x = side * np.array(np.nonzero(squares))
            canvas.around(metal.name + FILL, (x, x + side - 1), (y, y + side - 1), -inset, -inset)
