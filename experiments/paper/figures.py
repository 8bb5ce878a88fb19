"""The paper's kinds of figure, and one of what the additions gain."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from monte_carlo import Chips
from steps import Score
from tasks import ONE_SYMBOL, SIGMAS, Task, cell, held_out_patterns, paper_design

from dse.report.enclosure_plots import Example, draw_classes, draw_neuron, draw_projection
from dse.report.figure import AMBER, BLUE, GREY, PALE, legend_below, render
from dse.verify import sample_chips, verify_patterns

MODEL_CHIPS = 1000
WIDE = (10.0, 4.2)


def example_of(task: Task, chips: Chips | None) -> tuple[Example, str]:
    """The simulated pattern with the best proved margin, and a title. Unsimulated, it gets model chips."""
    design, model, sigma = paper_design(task), cell(ONE_SYMBOL), SIGMAS[-1]
    chips = chips if chips and len(chips.z) else None
    patterns = chips.patterns if chips else held_out_patterns(task, design).first(5)
    (level,) = verify_patterns(design, model, patterns, (sigma,), method="polyzonotope").levels
    index = int(np.argmax(level.margins_na))
    samples = chips or sample_chips(design, model, patterns.inputs_na, MODEL_CHIPS)
    origin = f"{len(samples.z):,} {'transistor-level' if chips else 'model'} chips"
    label = int(patterns.labels[index])
    example = Example(
        design,
        model,
        patterns.inputs_na[index],
        label,
        sigma,
        samples.outputs_na[:, index],
        samples.z,
        origin,
    )
    verdict = "verified" if level.margins_na[index] > 0 else "not verified"
    subject = f"{task.title}, test pattern {index + 1} ({design.classes[label]})"
    return example, f"{subject}: {verdict} at {sigma:g}σ in the paper's way"


def enclosure_figure(example: Example, title: str, methods: Sequence[str] = ("polyzonotope",)) -> bytes:
    """All outputs and the two that decide; for a single output, a neuron and that output."""

    def draw(figure: Figure) -> None:
        if example.design.outputs == 1:
            draw_neuron(figure, example, 121).set_title("(a) a first-layer neuron")
            draw_classes(figure.add_subplot(122, title="(b) the output"), example, methods)
        else:
            draw_classes(figure.add_subplot(121, title="(a) each output"), example, methods)
            draw_projection(figure.add_subplot(122, title="(b) the decision"), example, methods)
        figure.suptitle(title)
        legend_below(figure, 6)

    return render(draw, WIDE)


def steps_figure(scores: Mapping[Task, Mapping[str, list[Score]]]) -> bytes:
    def draw(figure: Figure) -> None:
        titles = list(next(iter(scores.values())))
        panels = figure.subplots(1, len(scores), sharey=True, squeeze=False)[0]
        for axes, (task, steps) in zip(panels, scores.items(), strict=True):
            rows = [titles.index(title) for title, seeds in steps.items() if seeds]
            means = np.array([np.mean([s.accuracies for s in seeds], 0) for seeds in steps.values() if seeds])
            axes.barh(rows, means[:, 0], 0.7, color=PALE, label="nominal")
            sound = np.array([seeds[0].cell != ONE_SYMBOL for seeds in steps.values() if seeds])
            for chosen, colour, label in (
                (sound, BLUE, ""),
                (~sound, AMBER, ", but the model misses samples"),
            ):
                axes.barh(rows, means[:, -1] * chosen, 0.7, color=colour, label=f"verified at 3σ{label}")
            for row, share in zip(rows, means[:, -1], strict=True):
                covered = not all(score.uncovered for score in steps[titles[row]])
                axes.text(1.03, row, f"{share:.0%}" if covered else "–", va="center", weight="bold")
            published = task.published.accuracies[-1]
            axes.axvline(published, color=GREY, linestyle="--", label="the paper at 3σ, on another circuit")
            axes.set(title=task.title, xlim=(0, 1.28), xticks=(0, 0.5, 1))
            axes.xaxis.set_major_formatter(PercentFormatter(1.0))
        panels[0].set_yticks(range(len(titles)), [title.replace("`", "") for title in titles])
        panels[0].set_ylim(len(titles) - 0.4, -0.6)
        legend_below(figure, 2)

    return render(draw, (2.4 + 2.3 * max(2, len(scores)), 3.8))
