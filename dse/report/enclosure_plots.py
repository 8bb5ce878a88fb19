"""One pattern's enclosure against Monte Carlo samples: per class, for two classes, and for one neuron."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dse.arrays import Floats
from dse.cell import CellModel
from dse.network import Design
from dse.network.evaluate import Chip, evaluate, node_currents
from dse.report.figure import AMBER, BLUE, GREEN, GREY, INK, RED, short
from dse.report.parameters import on_axis, parameter_label
from dse.verify import enclose, enclose_boxes

SHOWN_CLASSES = 12
DIRECTIONS = 32  # a multiple of 8, so that the decision boundary's normal is among them
BOXES = 200  # for each bound: more would change little that the eye can see
NEURON_TILES = 10
NEURON_CHIPS = 250
MISMATCHED = "#b9a3e0"
METHODS = {
    "split": ("with splitting", BLUE),
    "polyzonotope": ("polynomial zonotope", GREEN),
    "zonotope": ("zonotope", RED),
}


@dataclass(frozen=True, eq=False)
class Example:
    """A pattern, and the outputs of sampled chips for it."""

    design: Design
    cell: CellModel
    inputs_na: Floats  # (input,)
    label: int
    sigma: float
    outputs_na: Floats  # (chip, output)
    z: Floats  # (chip, parameter)
    chips: str  # where the samples come from, such as "model chips"
    mismatched_na: Floats | None = None  # (chip, output): the same chips with mismatch

    @property
    def nominal_na(self) -> Floats:
        return evaluate(self.design, self.cell, self.inputs_na[None])[0]

    def in_region(self, z: Floats) -> np.ndarray:
        return np.asarray((np.abs(z) <= self.cell.radius(self.sigma)).all(axis=1))

    def bounds_na(self, method: str, directions: Floats | None = None) -> tuple[Floats, Floats]:
        found = enclose(
            self.design,
            self.cell,
            self.inputs_na[None],
            (self.sigma,),
            method=method,
            directions=directions,
            budget=BOXES,
        )
        return found.lower_na[0, 0], found.upper_na[0, 0]


def draw_classes(axes: Axes, example: Example, methods: Sequence[str] = ("split",)) -> None:
    """An interval per output. Of many classes, the label and its strongest rivals are shown."""
    design, rng = example.design, np.random.default_rng(0)
    shown = np.sort(_by_strength(example)[:SHOWN_CLASSES])
    rows = np.arange(len(shown))
    for index, method in enumerate(methods):
        lower, upper = (bound[shown] for bound in example.bounds_na(method))
        axes.barh(rows, upper - lower, 0.72 - 0.1 * index, lower, **_set_style(example, method, methods))
    jitter = rng.uniform(-0.22, 0.22, (len(example.z), len(shown)))
    _draw_samples(axes, example, lambda outputs_na: (outputs_na[:, shown], rows + jitter))
    axes.use_sticky_edges = False
    if design.outputs == 1:
        axes.axvline(design.threshold_na, color=GREY, linestyle="--", linewidth=1, label="threshold")
        axes.set(yticks=[0], yticklabels=["output"], ylim=(-1.2, 1.2))
    else:
        axes.set_yticks(rows, [short(design.classes[index]) for index in shown])
        axes.get_yticklabels()[list(shown).index(example.label)].set(color=INK, weight="bold")
        axes.invert_yaxis()
    axes.set_xlabel("output current (nA)")
    axes.grid(axis="x")


def draw_projection(axes: Axes, example: Example, methods: Sequence[str] = ("split",)) -> None:
    """The label's output against its strongest rival's. A single output is drawn over the first parameter."""
    if example.design.outputs == 1:
        return _draw_single_output(axes, example)
    pair = _by_strength(example)[:2]
    angles = np.linspace(0, np.pi, DIRECTIONS // 2, endpoint=False)
    normals = np.c_[np.cos(angles), np.sin(angles)]
    directions = normals @ np.eye(example.design.outputs)[pair]
    for method in methods:
        lower, upper = example.bounds_na(method, directions)
        corners = polygon(np.r_[normals, -normals], np.r_[upper, -lower])
        axes.fill(*corners.T, **_set_style(example, method, methods))
    _draw_samples(axes, example, lambda outputs_na: outputs_na[:, pair].T)
    middle = float(example.nominal_na[pair].mean())
    axes.axline((middle, middle), slope=1, color=GREY, linestyle="--", linewidth=1, label="decision boundary")
    own, rival = (short(example.design.classes[index], 30) for index in pair)
    axes.set(xlabel=f"{own}: the label (nA)", ylabel=f"{rival}: its rival (nA)")
    axes.margins(0.08)
    axes.grid()


def polygon(normals: Floats, offsets: Floats) -> Floats:
    """(corner, 2) of {x: normals @ x ≤ offsets}, whose first half of the normals holds both axes."""
    if not np.isfinite(offsets).all():
        return np.empty((0, 2))
    corners = 2 * (np.abs(offsets).max() + 1) * np.array([[1.0, 1], [-1, 1], [-1, -1], [1, -1]])
    for normal, offset in zip(normals, offsets, strict=True):
        excess, kept = corners @ normal - offset, []
        for here, there in zip(range(len(corners)), np.roll(range(len(corners)), -1), strict=True):
            if excess[here] <= 0:
                kept.append(corners[here])
            if excess[here] * excess[there] < 0:
                share = excess[here] / (excess[here] - excess[there])
                kept.append(corners[here] + share * (corners[there] - corners[here]))
        corners = np.reshape(kept, (-1, 2))
    return corners


def draw_neuron(figure: Figure, example: Example, place: int = 111) -> Any:
    """The first layer's neuron with the largest current, bounded over all other parameters and residuals."""
    design, cell, inputs_na = example.design, example.cell, example.inputs_na[None]
    neuron = int(np.abs(node_currents(design, cell, inputs_na)[1][0]).argmax())
    rng = np.random.default_rng(0)
    z = cell.draw(rng, NEURON_CHIPS)
    z = z[example.in_region(z)]
    chips = [Chip(row, rng.uniform(-1, 1, cell.shared_symbols)) for row in z]
    currents = [node_currents(design, cell, inputs_na, chip)[1][0, neuron] for chip in chips]
    shown = min(2, len(cell.parameters))
    grid, lower, upper = _bounds_over(example, shown, NEURON_TILES + 1, 0, neuron)
    places = [on_axis(cell, index, z[:, index]) for index in range(shown)]
    label = f"{example.sigma:g}σ enclosure"
    if shown == 1:
        axes: Any = figure.add_subplot(place, xlabel=parameter_label(cell, 0), ylabel=f"neuron {neuron} (nA)")
        axes.fill_between(grid[:, 0], lower, upper, color=BLUE, alpha=0.2, label=label)
        axes.plot(*places, currents, ".", color=INK, markersize=2, label="model chips")
        return axes
    axes = figure.add_subplot(place, projection="3d", computed_zorder=False)
    x, y, low, high = (values.reshape(NEURON_TILES + 1, -1) for values in (*grid.T, lower, upper))
    style = {"color": BLUE, "edgecolor": (BLUE, 0.35), "linewidth": 0.3, "shade": False}
    axes.plot_surface(x, y, low, alpha=0.25, label=label, **style)
    axes.plot(*places, currents, ".", color=INK, markersize=2.5, label="model chips")
    axes.plot_surface(x, y, high, alpha=0.12, **style)
    # Looking along the contour lines shows the gap between the two surfaces.
    slope = (high[-1].mean() - high[0].mean(), high[:, -1].mean() - high[:, 0].mean())
    azimuth = np.degrees(np.arctan2(slope[1], slope[0])) - 115
    axes.view_init(16, azimuth // 90 * 90 + np.clip(azimuth % 90, 28, 62))
    axes.set(xlabel=parameter_label(cell, 0), ylabel=parameter_label(cell, 1), zlabel=f"neuron {neuron} (nA)")
    axes.set_box_aspect((1.25, 1.25, 0.95), zoom=0.88)
    axes.locator_params(nbins=4)
    axes.zaxis.labelpad = 10
    for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
        axis.set_pane_color((1, 1, 1, 0))
    return axes


def _bounds_over(
    example: Example, shown: int, steps: int, layer: int, node: int
) -> tuple[Floats, Floats, Floats]:
    """A grid (point, shown) of the first parameters' axes, and a node's bounds there over the rest."""
    radius = example.cell.radius(example.sigma)
    grid = np.array(list(product(np.linspace(-1, 1, steps), repeat=shown))) * radius[:shown]
    radii = np.tile(radius, (len(grid), 1))
    centres = np.zeros_like(radii)
    centres[:, :shown], radii[:, :shown] = grid, 0.0
    lower, upper = enclose_boxes(
        example.design, example.cell, example.inputs_na[None], centres, radii, layer=layer
    )
    places = np.transpose([on_axis(example.cell, index, grid[:, index]) for index in range(shown)])
    return places, lower[:, 0, node], upper[:, 0, node]


def _draw_single_output(axes: Axes, example: Example) -> None:
    grid, lower, upper = _bounds_over(example, 1, 41, -1, 0)
    axes.fill_between(grid[:, 0], lower, upper, **_set_style(example, "split", ["split"]))
    _draw_samples(axes, example, lambda outputs_na: (example.z[:, 0], outputs_na[:, 0]))
    axes.axhline(example.design.threshold_na, color=GREY, linestyle="--", linewidth=1, label="threshold")
    axes.set(xlabel=parameter_label(example.cell, 0), ylabel="output current (nA)")
    axes.grid()


def _by_strength(example: Example) -> np.ndarray:
    """The outputs: the label's first, then the others from the largest down."""
    order = np.argsort(-example.nominal_na)
    return order if len(order) == 1 else np.r_[example.label, order[order != example.label]]


def _set_style(example: Example, method: str, methods: Sequence[str]) -> dict[str, Any]:
    name, colour = METHODS[method] if len(methods) > 1 else (f"{example.sigma:g}σ enclosure", BLUE)
    return {"facecolor": (colour, 0.16), "edgecolor": colour, "linewidth": 1, "label": name}


def _draw_samples(axes: Axes, example: Example, place: Callable[[Floats], Iterable[Floats]]) -> None:
    """`place` turns the chips' outputs into their x and y, each (chip, ...)."""
    (x, y), inside = place(example.outputs_na), example.in_region(example.z)
    size = 1.6 if len(inside) > 100 else 4
    for chosen, colour, label in (
        (inside, INK, example.chips),
        (~inside, AMBER, f"beyond {example.sigma:g}σ"),
    ):
        if chosen.any():
            points = x[chosen].ravel(), y[chosen].ravel()
            axes.plot(*points, ".", color=colour, markersize=size * (1 if colour == INK else 2), label=label)
    if example.mismatched_na is not None:
        x, y = place(example.mismatched_na)
        style: dict[str, Any] = {"color": MISMATCHED, "markersize": 2.2, "zorder": 0.9}
        axes.plot(x.ravel(), y.ravel(), ".", label="the same with mismatch", **style)
