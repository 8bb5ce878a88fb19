"""The plots of one design, as PNG files."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dse.arrays import Floats, Ints
from dse.cell import CellModel
from dse.chip.cost import cost
from dse.data import Dataset
from dse.errors import DseError
from dse.network import Design, Patterns, to_patterns
from dse.report.enclosure_plots import Example, draw_classes, draw_neuron, draw_projection
from dse.report.figure import legend_below, render, short
from dse.report.verdict_plots import confusion_counts, draw_conditions, draw_confusion, draw_failure_map
from dse.search.store.record import TrialRecord
from dse.search.store.sweep import Sweep
from dse.verify import VERIFIED, Level, sample_chips, verify_patterns
from dse.verify.preparation import BUDGET

MAX_PATTERNS = 500
CHIPS = 1000
MOST_DRAWN = 50_000  # transistors


def finalist_plots(sweep: Sweep, trial: TrialRecord) -> dict[str, bytes]:
    """By file name. They show validation data, so looking at them does not choose by the test split."""
    design = sweep.design(trial)
    patterns = to_patterns(design, shown_data(sweep))
    boxes = sweep.experiment.get("scoring", {}).get("boxes") or BUDGET  # so that the verdicts are the sweep's
    sigma, mismatch = sweep.headline.sigma or max(sweep.sigmas), sweep.headline.mismatch
    return design_plots(design, sweep.cells[trial.cell], patterns, sigma, boxes, mismatch)


def layout_plots(sweep: Sweep, trial: TrialRecord) -> dict[str, bytes]:
    """Its layout's picture, if its cell can be drawn. That takes seconds, so only the pick has one."""
    from dse.layout.chip import lay_out

    design, cell = sweep.design(trial), sweep.cells[trial.cell]
    try:
        is_quick = (cost(design, cell).transistors or 0) <= MOST_DRAWN
        return {"layout.png": lay_out(design, cell, None).png()} if is_quick else {}
    except DseError:
        return {}


def shown_data(sweep: Sweep) -> Dataset:
    data = sweep.splits.validation
    return data.take(np.arange(min(len(data), MAX_PATTERNS)))


def design_plots(
    design: Design,
    cell: CellModel,
    patterns: Patterns,
    sigma: float = 3.0,
    budget: int = BUDGET,
    mismatch: bool = False,
) -> dict[str, bytes]:
    """With `mismatch`, the verdicts allow for it, if the cell has the data. The enclosures never do."""

    def proved(mismatch: bool) -> Level:
        options: dict[str, Any] = {"mismatch": mismatch, "budget": budget, "margin_tolerance": 1.0}
        return verify_patterns(design, cell, patterns, (sigma,), **options).levels[0]

    mismatch = mismatch and cell.has_mismatch
    plain = proved(False)
    level = proved(True) if mismatch else plain
    index = telling_pattern(level.verdicts, plain.found_margins_na)
    example = _example(design, cell, patterns, index, sigma)
    verdict = "verified" if level.verdicts[index] == VERIFIED else "not verified"
    kind = "with mismatch" if mismatch else "without mismatch"
    subject = f"pattern {index + 1}\n{verdict} {kind}"
    counts = confusion_counts(design, cell, patterns, level)

    def neuron(figure: Figure) -> None:
        draw_neuron(figure, example)
        size = design.layers[0].cell_size or cell.default_size
        title = f"A first-layer neuron{f' ({short(size)})' if size else ''}, pattern {index + 1}"
        figure.suptitle(title, x=0.1, ha="left", size=10.5, weight="bold")
        legend_below(figure)

    def conditions(figure: Figure) -> None:
        draw_conditions(figure, design, cell, patterns)
        legend_below(figure)

    plots = {
        "enclosure.png": titled(f"Outputs: {subject}", lambda axes: draw_classes(axes, example)),
        "projection.png": titled(f"Decision: {subject}", lambda axes: draw_projection(axes, example)),
        "neuron.png": render(neuron),
        "confusion.png": render(
            lambda figure: draw_confusion(figure, counts, design.classes, f"At {sigma:g}σ, {kind}")
        ),
        "failure_map.png": titled(
            "Where in the process it fails",
            lambda axes: draw_failure_map(axes, design, cell, patterns, plain),
        ),
    }
    return plots | ({"conditions.png": render(conditions)} if cell.is_range.any() else {})


def _example(design: Design, cell: CellModel, patterns: Patterns, index: int, sigma: float) -> Example:
    inputs_na, label = patterns.inputs_na[index], int(patterns.labels[index])
    chips = sample_chips(design, cell, inputs_na[None], CHIPS)
    example = Example(design, cell, inputs_na, label, sigma, chips.outputs_na[:, 0], chips.z, "model chips")
    if not cell.has_mismatch:
        return example
    mismatched = sample_chips(design, cell, inputs_na[None], z=chips.z, mismatch=True)
    return replace(example, mismatched_na=mismatched.outputs_na[:, 0])


def telling_pattern(verdicts: Ints, margins_na: Floats) -> int:
    """A close call that is still verified: the margin that a tenth fall short of. Else the best there is."""
    verified = np.flatnonzero(verdicts == VERIFIED)
    if not len(verified):
        return int(np.argmax(np.nan_to_num(margins_na, nan=-np.inf)))
    return int(verified[np.argsort(margins_na[verified])[len(verified) // 10]])


def titled(title: str, draw: Callable[[Axes], None]) -> bytes:
    def whole(figure: Figure) -> None:
        draw(figure.add_subplot(title=title))
        legend_below(figure, 2)

    return render(whole)
