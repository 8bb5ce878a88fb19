"""A design over many patterns: its verdicts, where in process and conditions it fails, and its yield."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, PowerNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import PercentFormatter

from dse.arrays import Floats, Ints
from dse.cell import CellModel
from dse.network import Design, Patterns, wire
from dse.network.evaluate import evaluate, margins_na, predictions
from dse.report.figure import AMBER, BLUE, GREEN, GREY, INK, RED, SERIES, short
from dse.report.parameters import condition_corners, on_axis, parameter_label
from dse.verify import FALSIFIED, VERIFIED, Level, Yield, sample_chips

LABELLED_CLASSES = 20
CONDITION_STEPS = 11
MAP_WORK = 4e8  # cells × patterns × chips: about a second


def confusion_counts(design: Design, cell: CellModel, patterns: Patterns, level: Level) -> Ints:
    """(verified or not, label, nominal prediction). A last column counts ties."""
    predicted = predictions(design, evaluate(design, cell, patterns.inputs_na))
    counts = np.zeros((2, len(design.classes), len(design.classes) + 1), dtype=np.int64)
    np.add.at(counts, ((level.verdicts != VERIFIED).astype(int), patterns.labels, predicted), 1)
    return counts


def draw_confusion(figure: Figure, counts: Ints, classes: Sequence[str], title: str) -> None:
    """`title` says at which level the patterns were verified."""
    names = [short(name, 12) for name in classes]
    columns = [*names, "tie"] if counts[..., -1].any() else names
    counts = counts[..., : len(columns)]
    titles = "Verified", "Not verified"
    figure.suptitle(title, x=0.02, ha="left", size=10.5, weight="bold")
    both = figure.subplots(1, 2, sharey=True)
    for axes, matrix, verdict, colour in zip(both, counts, titles, (GREEN, RED), strict=True):
        shades = LinearSegmentedColormap.from_list("", ["#f6f8fa", colour])
        norm = PowerNorm(0.6, 0, max(1, int(counts.max())))
        axes.imshow(matrix, cmap=shades, norm=norm, aspect="auto")
        axes.set_title(f"{verdict}: {matrix.sum()}", size=9.5, weight="normal")
        axes.set_xlabel("nominal prediction")
        axes.spines[:].set_visible(False)
        axes.tick_params(length=0)
        if len(names) > LABELLED_CLASSES:
            continue
        slanted = {"rotation": 40, "ha": "right"} if max(map(len, columns)) * len(columns) > 24 else {}
        axes.set_xticks(range(len(columns)), columns, **slanted)
        axes.set_yticks(range(len(names)), names)
        for row, column in np.argwhere(matrix):
            ink = "white" if norm(matrix[row, column]) > 0.65 else INK
            size = min(11, 75 / len(names))
            axes.text(column, row, matrix[row, column], ha="center", va="center", color=ink, size=size)
    both[0].set_ylabel("label")


def accuracy_map(design: Design, cell: CellModel, patterns: Patterns, reach: float) -> tuple[Floats, Floats]:
    """Steps (step,), and the accuracy (second parameter, first) at the worst corner of the conditions.

    All else is nominal. A pattern that leaves the model's range counts as wrong.
    """
    corners = condition_corners(cell)
    work = len(corners) * len(patterns) * sum(len(wiring.register) for wiring in wire(design))
    steps = np.linspace(-reach, reach, int(np.clip((MAP_WORK / max(1, work)) ** 0.5, 9, 41)) | 1)
    shown = min(2, len(cell.process))
    z = np.zeros((len(steps) ** shown, len(cell.parameters)))
    z[:, :shown] = np.stack(np.meshgrid(*[steps] * shown), axis=-1).reshape(-1, shown)
    accuracies = [(_margins_na(design, cell, patterns, z + corner) > 0).mean(axis=1) for corner in corners]
    return steps, np.min(accuracies, axis=0).reshape(-1, len(steps))


def _margins_na(design: Design, cell: CellModel, patterns: Patterns, z: Floats) -> Floats:
    """(chip, pattern), without residual and mismatch; NaN where the model is extrapolated."""
    chips = sample_chips(design, cell, patterns.inputs_na, len(z), z=z, residuals=False)
    return np.where(chips.valid, margins_na(design, chips.outputs_na, patterns.labels), np.nan)


def draw_failure_map(axes: Axes, design: Design, cell: CellModel, patterns: Patterns, level: Level) -> None:
    """The accuracy over the two dominant parameters, and the chips that break otherwise correct patterns."""
    steps, accuracy = accuracy_map(design, cell, patterns, min(cell.valid_sigma, level.sigma + 1))
    axes.set_xlabel(parameter_label(cell, 0))
    if len(cell.process) == 1:
        axes.plot(steps, accuracy[0], color=BLUE, drawstyle="steps-mid", label="accuracy")
        axes.axvspan(-level.sigma, level.sigma, color=BLUE, alpha=0.08, label=f"within {level.sigma:g}σ")
        axes.yaxis.set_major_formatter(PercentFormatter(1.0))
        return
    shades = LinearSegmentedColormap.from_list("", [RED, "#f3c178", "#eef6f2"])
    best = accuracy[len(steps) // 2, len(steps) // 2]  # the nominal chip: colour marks a loss against it
    worst = min(accuracy.min(), best - 0.05)  # so that one pattern of thousands does not look like a collapse
    mesh = axes.pcolormesh(steps, steps, accuracy, cmap=shades, vmin=worst, vmax=best, rasterized=True)
    axes.figure.colorbar(
        mesh, format=PercentFormatter(1.0), label="accuracy", extend="max"
    ).outline.set_visible(False)
    for sigma in {*range(1, int(level.sigma) + 1), level.sigma}:
        axes.add_patch(Rectangle((-sigma, -sigma), 2 * sigma, 2 * sigma, fill=False, color=GREY, lw=0.7))
        axes.annotate(
            f"{sigma:g}σ", (0, sigma), (0, -10), textcoords="offset points", ha="center", color=GREY
        )
    nominal = predictions(design, evaluate(design, cell, patterns.inputs_na)) == patterns.labels
    broken = level.corners[nominal & (level.verdicts == FALSIFIED), :2]
    label = f"worst chips of {len(broken)} pattern(s) that only variation breaks"
    axes.plot(*broken.T, "x", color=INK, markersize=6, label=label)
    axes.set(ylabel=parameter_label(cell, 1), xlim=1.04 * steps[[0, -1]], ylim=1.04 * steps[[0, -1]])


def draw_conditions(figure: Figure, design: Design, cell: CellModel, patterns: Patterns) -> None:
    """The nominal process over the first condition, with a line for each end and the middle of the second."""
    first, *second = np.flatnonzero(cell.is_range).tolist()
    steps = np.linspace(-1, 1, CONDITION_STEPS)
    above, below = figure.subplots(2, sharex=True)
    z = np.zeros((len(steps), len(cell.parameters)))
    right = _margins_na(design, cell, patterns, z[:1])[0] > 0
    for place, (level, colour) in enumerate(zip((-1, 0, 1) if second else (0,), SERIES, strict=False)):
        z[:, first], z[:, second] = steps, level
        margins, across = _margins_na(design, cell, patterns, z), on_axis(cell, first, steps)
        label = f"{cell.parameters[second[0]].at(level):g} V" if second else "nominal process"
        # The lines often coincide, so each is thinner than those below it.
        style: dict[str, Any] = {"color": colour, "linewidth": 3.2 - place, "label": label}
        above.plot(across, (margins > 0).mean(axis=1), drawstyle="steps-mid", **style)
        if right.any():
            below.plot(across, np.quantile(margins[:, right], 0.1, axis=1), **style)
    above.set(title="Over the conditions, without variation", ylabel="accuracy")
    low, high = above.get_ylim()
    above.set_ylim(max(-0.005, min(low, high - 0.05)), min(high, 1.005))
    above.yaxis.set_major_formatter(PercentFormatter(1.0))
    below.set(xlabel=parameter_label(cell, first), ylabel="a close pattern's\nmargin (nA)")
    above.grid()
    below.grid()


def draw_yield(axes: Axes, proved: Yield, with_mismatch: Yield | None) -> None:
    """The share of chips that reach each accuracy, from where nearly all do to where none does."""
    curves = [(proved, BLUE, "without mismatch, proved")]
    if with_mismatch is not None:
        curves.append((with_mismatch, AMBER, "with mismatch, sampled"))
    for curve, colour, label in curves:
        band = curve.accuracies, curve.curve_lower, curve.curve_upper
        axes.fill_between(*band, step="pre", facecolor=(colour, 0.2), linewidth=0)
        line = curve.curve_lower if curve.curve_estimate is None else curve.curve_estimate
        axes.step(curve.accuracies, line, where="pre", color=colour, label=label)
        if curve.curve_proved is not None:
            style: dict[str, Any] = {"where": "pre", "color": colour, "linestyle": ":"}
            axes.step(curve.accuracies, curve.curve_proved, label="with mismatch, proved", **style)
    first = min(curve.accuracies[curve.curve_upper >= 0.99].max() for curve, _, _ in curves)
    last = max(curve.accuracies[curve.curve_upper >= 0.02].max() for curve, _, _ in curves)
    axes.axvline(proved.target, color=GREY, linestyle="--", linewidth=1, label="target")
    axes.set_xlim(max(0.0, min(first, proved.target) - 0.05), min(1.002, max(last, proved.target) + 0.02))
    axes.set(xlabel="accuracy", ylabel="share of chips that reach it", ylim=(0, 1.03))
    axes.locator_params(axis="x", nbins=5)
    axes.xaxis.set_major_formatter(PercentFormatter(1.0))
    axes.yaxis.set_major_formatter(PercentFormatter(1.0))
    axes.grid()
