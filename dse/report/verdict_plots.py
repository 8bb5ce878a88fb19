"""A design over many patterns: which are verified, where in the process plane it fails, and its yield."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, PowerNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import PercentFormatter

from dse.arrays import Floats, Ints
from dse.cell import CellModel
from dse.network import Design, Patterns, wire
from dse.network.evaluate import evaluate, predictions
from dse.report.enclosure_plots import parameter_label
from dse.report.figure import AMBER, BLUE, GREEN, GREY, INK, RED, short
from dse.verify import FALSIFIED, VERIFIED, Level, Yield, sample_chips

LABELLED_CLASSES = 20
MAP_WORK = 4e8  # cells × patterns × chips: about a second


def confusion_counts(design: Design, cell: CellModel, patterns: Patterns, level: Level) -> Ints:
    """(verified or not, label, nominal prediction). A last column counts ties."""
    predicted = predictions(design, evaluate(design, cell, patterns.inputs_na))
    counts = np.zeros((2, len(design.classes), len(design.classes) + 1), dtype=np.int64)
    np.add.at(counts, ((level.verdicts != VERIFIED).astype(int), patterns.labels, predicted), 1)
    return counts


def draw_confusion(figure: Figure, counts: Ints, classes: Sequence[str], sigma: float) -> None:
    names = [short(name, 12) for name in classes]
    columns = [*names, "tie"] if counts[..., -1].any() else names
    counts = counts[..., : len(columns)]
    titles = f"Verified at {sigma:g}σ", "Not verified"
    both = figure.subplots(1, 2, sharey=True)
    for axes, matrix, title, colour in zip(both, counts, titles, (GREEN, RED), strict=True):
        shades = LinearSegmentedColormap.from_list("", ["#f6f8fa", colour])
        norm = PowerNorm(0.6, 0, max(1, int(counts.max())))
        axes.imshow(matrix, cmap=shades, norm=norm, aspect="auto")
        axes.set(title=f"{title}: {matrix.sum()}", xlabel="nominal prediction")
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
    """Steps (step,), and the accuracy (second parameter, first) with all else nominal; NaN out of range."""
    work = len(patterns) * sum(len(wiring.register) for wiring in wire(design))
    steps = np.linspace(-reach, reach, int(np.clip((MAP_WORK / max(1, work)) ** 0.5, 9, 41)) | 1)
    shown = min(2, len(cell.parameters))
    z = np.zeros((len(steps) ** shown, len(cell.parameters)))
    z[:, :shown] = np.stack(np.meshgrid(*[steps] * shown), axis=-1).reshape(-1, shown)
    chips = sample_chips(design, cell, patterns.inputs_na, len(z), z=z, residuals=False)
    right = (predictions(design, chips.outputs_na) == patterns.labels) & chips.valid
    return steps, right.mean(axis=1).reshape(-1, len(steps))


def draw_failure_map(axes: Axes, design: Design, cell: CellModel, patterns: Patterns, level: Level) -> None:
    """The accuracy over the two dominant parameters, and the chips that break otherwise correct patterns."""
    steps, accuracy = accuracy_map(design, cell, patterns, min(cell.valid_sigma, level.sigma + 1))
    axes.set_xlabel(parameter_label(cell, 0))
    if len(cell.parameters) == 1:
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


def draw_yield(axes: Axes, proved: Yield, with_mismatch: Yield | None) -> None:
    """The share of chips that reach each accuracy, from where nearly all do to where none does."""
    curves = [(proved, BLUE, "process only, proved bounds")]
    if with_mismatch is not None:
        curves.append((with_mismatch, AMBER, "with mismatch, statistical"))
    for curve, colour, label in curves:
        band = curve.accuracies, curve.curve_lower, curve.curve_upper
        axes.fill_between(*band, step="pre", facecolor=(colour, 0.2), linewidth=0)
        line = curve.curve_lower if curve.curve_estimate is None else curve.curve_estimate
        axes.step(curve.accuracies, line, where="pre", color=colour, label=label)
    first = min(curve.accuracies[curve.curve_upper >= 0.99].max() for curve, _, _ in curves)
    last = max(curve.accuracies[curve.curve_upper >= 0.02].max() for curve, _, _ in curves)
    axes.axvline(proved.target, color=GREY, linestyle="--", linewidth=1, label="target")
    axes.set_xlim(max(0.0, min(first, proved.target) - 0.05), min(1.002, max(last, proved.target) + 0.02))
    axes.set(xlabel="accuracy", ylabel="share of chips that reach it", ylim=(0, 1.03))
    axes.xaxis.set_major_formatter(PercentFormatter(1.0))
    axes.yaxis.set_major_formatter(PercentFormatter(1.0))
    axes.grid()
