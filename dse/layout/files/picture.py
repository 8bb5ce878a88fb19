"""A picture of a layout: its devices beside its wires."""

import io

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from dse.arrays import Floats, Ints
from dse.layout.drawing import Layout

PIXELS = 1600  # along the longer side of a panel
_DEVICES = {
    "well": ("n-well", "#fbe7c6", 1.0),
    "thick_oxide": ("thick oxide", "#dbe9f6", 1.0),
    "poly": ("gate", "#d1495b", 0.55),
    "diffusion": ("diffusion", "#1b7f4d", 0.7),
    "capacitor": ("capacitor", "#6a4c93", 0.25),
}
_METALS = ("#b8c4d0", "#5fa8d3", "#62b36f", "#f2a541", "#b084cc", "#555555")
_SUMMING = "#d00000"


def png_bytes(layout: Layout) -> bytes:
    canvas, size = layout.canvas, np.array(layout.size_nm)
    layers, scale = canvas.flat(), PIXELS / size.max()
    layers["poly"] = layers[canvas.kit.conductors[0].name]
    devices = [(layers[name], *style) for name, style in _DEVICES.items() if len(layers.get(name, ()))]
    metals = zip(canvas.kit.conductors[1:], _METALS, strict=True)
    wires = [
        (layers[metal.name], metal.name, colour, 0.3 if metal == canvas.kit.top else 0.7)
        for metal, colour in metals
    ]
    wires.append((_summing_lines(layout), "summing lines", _SUMMING, 1.0))
    width, height = 8 * size / size.max()
    figure = Figure(figsize=(2 * width + 1.4, height + 1.6), dpi=PIXELS / 10, layout="constrained")
    figure.suptitle(
        f"{layout.circuit.title}: {size[0] / 1000:.1f} × {size[1] / 1000:.1f} µm", parse_math=False
    )
    for axes, shown in zip(figure.subplots(1, 2, sharey=True), (devices, wires), strict=True):
        image = np.ones((*np.ceil(size[::-1] * scale).astype(int), 3), np.float32)
        for boxes, _, colour, opacity in shown:
            cover = opacity * _covered((boxes + canvas.pitch // 2) * scale, image.shape[:2])
            image = image + cover[..., None] * (np.array(to_rgb(colour), np.float32) - image)
        axes.imshow(image.clip(0, 1), origin="lower", extent=(0, size[0] / 1000, 0, size[1] / 1000))
        handles = [Patch(color=colour, label=label) for _, label, colour, _ in shown]
        axes.legend(
            handles=handles, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False, fontsize=8
        )
        axes.set_xlabel("µm")
    figure.savefig(stream := io.BytesIO(), format="png", metadata={"Software": None})
    return stream.getvalue()


def _summing_lines(layout: Layout) -> Ints:
    canvas, wires = layout.canvas, layout.wires
    mine = np.isin(wires.net, [canvas.nets[net] for net in layout.circuit.summing & canvas.nets.keys()])
    (_, *low), (_, *high) = (
        np.unravel_index(ends[mine], canvas.owner.shape) for ends in (wires.low, wires.high)
    )
    return (
        np.c_[low[1], low[0], high[1], high[0]] * canvas.pitch + np.array([-1, -1, 1, 1]) * canvas.pitch // 4
    )


def _covered(boxes: Floats, shape: tuple[int, ...]) -> Floats:
    """(row, column): the share of each pixel that boxes cover. Each corner starts a quadrant, or ends one."""
    steps = np.zeros((shape[0] + 2) * (shape[1] + 2))
    boxes = boxes.clip(0, [shape[1], shape[0]] * 2)
    for x, y, sign in ((0, 1, 1), (2, 1, -1), (0, 3, -1), (2, 3, 1)):
        (column, right), (row, up) = np.divmod(boxes[:, x], 1), np.divmod(boxes[:, y], 1)
        at = (row * (shape[1] + 2) + column).astype(int)
        for step_y, share_y in ((0, 1 - up), (shape[1] + 2, up)):
            for step_x, share_x in ((0, 1 - right), (1, right)):
                np.add.at(steps, at + step_y + step_x, sign * share_x * share_y)
    return (
        steps.reshape(shape[0] + 2, -1).cumsum(axis=0).cumsum(axis=1)[:-2, :-2].clip(0, 1).astype(np.float32)
    )
