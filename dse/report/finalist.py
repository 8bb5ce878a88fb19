"""The plots of one design, as PNG files."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dse.cell import CellModel
from dse.network import Design, Patterns, to_patterns
from dse.report.enclosure_plots import Example, draw_classes, draw_neuron, draw_projection
from dse.report.figure import legend_below, render
from dse.report.verdict_plots import confusion_counts, draw_confusion, draw_failure_map
from dse.search.record import TrialRecord
from dse.search.store import Sweep
from dse.verify import VERIFIED, Level, sample_chips, verify_patterns
from dse.verify.options import BUDGET

MAX_PATTERNS = 500
CHIPS = 1000


def finalist_plots(sweep: Sweep, trial: TrialRecord) -> dict[str, bytes]:
    """By file name. They show validation data, so looking at them does not choose by the test split."""
    design = sweep.design(trial)
    patterns = shown_patterns(sweep, design)
    boxes = sweep.experiment.get("scoring", {}).get("boxes") or BUDGET  # so that the verdicts are the sweep's
    return design_plots(design, sweep.cells[trial.cell], patterns, max(sweep.sigmas), boxes)


def shown_patterns(sweep: Sweep, design: Design) -> Patterns:
    return to_patterns(design, sweep.splits.validation).first(MAX_PATTERNS)


def design_plots(
    design: Design, cell: CellModel, patterns: Patterns, sigma: float = 3.0, budget: int = BUDGET
) -> dict[str, bytes]:
    (level,) = verify_patterns(design, cell, patterns, (sigma,), budget=budget, margin_tolerance=1.0).levels
    index = telling_pattern(level)
    chips = sample_chips(design, cell, patterns.inputs_na[index : index + 1], CHIPS)
    label = int(patterns.labels[index])
    example = Example(
        design, cell, patterns.inputs_na[index], label, sigma, chips.outputs_na[:, 0], chips.z, "model chips"
    )
    verdict = "verified" if level.verdicts[index] == VERIFIED else "not verified"
    subject = f"pattern {index + 1}, {verdict}"
    counts = confusion_counts(design, cell, patterns, level)

    def neuron(figure: Figure) -> None:
        draw_neuron(figure, example)
        figure.suptitle(
            f"A first-layer neuron, pattern {index + 1}", x=0.1, ha="left", size=10.5, weight="bold"
        )
        legend_below(figure)

    return {
        "enclosure.png": titled(f"Outputs: {subject}", lambda axes: draw_classes(axes, example)),
        "projection.png": titled(f"Decision: {subject}", lambda axes: draw_projection(axes, example)),
        "neuron.png": render(neuron),
        "confusion.png": render(lambda figure: draw_confusion(figure, counts, design.classes, sigma)),
        "failure_map.png": titled(
            "Where in the process it fails",
            lambda axes: draw_failure_map(axes, design, cell, patterns, level),
        ),
    }


def telling_pattern(level: Level) -> int:
    """A close call that is still verified: the margin that a tenth fall short of. Else the best there is."""
    verified = np.flatnonzero(level.verdicts == VERIFIED)
    if not len(verified):
        return int(np.argmax(np.nan_to_num(level.found_margins_na, nan=-np.inf)))
    return int(verified[np.argsort(level.found_margins_na[verified])[len(verified) // 10]])


def titled(title: str, draw: Callable[[Axes], None]) -> bytes:
    def whole(figure: Figure) -> None:
        draw(figure.add_subplot(title=title))
        legend_below(figure, 2)

    return render(whole)
