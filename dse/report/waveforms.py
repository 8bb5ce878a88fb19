"""The waveforms of a timing check: outputs, their distance from the final values, and power."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from dse.errors import DseError
from dse.files import write_atomic
from dse.report.figure import GREY, INK, PALE, RED, SERIES, legend_below, render, short
from dse.signoff.timing_result import Step, Timing

FORMS = ("png", "svg", "pdf")
MOST_STEPS, NAMED_OUTPUTS = 4, 10


def save_waveforms(timing: Timing, path: str | Path) -> None:
    """Draw the slowest steps of `timing` into the png, svg or pdf file `path`."""
    path = Path(path)
    if (form := path.suffix.lower()[1:]) not in FORMS:
        raise DseError(f"A plot's name must end in .png, .svg or .pdf, and {path.name} does not.")
    if not (steps := _slowest(timing)):
        raise DseError("No transient converged, so there is no waveform to draw.")
    size = max(5.5, 1 + 2.9 * len(steps)), 7.0
    write_atomic(path, render(lambda figure: draw_waveforms(figure, timing, steps), size, form))


def draw_waveforms(figure: Figure, timing: Timing, steps: Sequence[Step]) -> None:
    """A column for each of `steps`."""
    design, band_na = timing.design, timing.settle_to_na
    names = [short(name) for name in design.classes] if design.outputs > 1 else ["output"]
    colours = SERIES if design.outputs <= len(SERIES) else [colormaps["tab10"](at) for at in range(10)]
    grid = figure.subplots(
        3, len(steps), sharex="col", sharey="row", squeeze=False, height_ratios=[3, 2, 1.3]
    )
    for step, (outputs, errors, power) in zip(steps, grid.T, strict=True):
        for index, currents_na in enumerate(step.outputs_na.T):
            label = names[index] if design.outputs <= NAMED_OUTPUTS else None
            outputs.plot(step.time_us, currents_na, color=colours[index % len(colours)], lw=1.2, label=label)
        error_na = np.abs(step.outputs_na - step.final_na).max(axis=1)
        errors.semilogy(step.time_us, np.maximum(error_na, band_na / 100), color=INK, lw=1.1)
        errors.yaxis.set_major_formatter("{x:g}")
        errors.yaxis.set_minor_formatter(NullFormatter())
        errors.axhspan(band_na / 100, band_na, color=PALE, alpha=0.5, lw=0, label=f"within {band_na:.3g} nA")
        power.plot(step.time_us, step.power_uw, color=INK, lw=1.1)
        settling_us, decision_us = step.settling_us(band_na), step.decision_us(design)
        for axes in (outputs, errors, power):
            if settling_us is not None:
                axes.axvline(settling_us, color=GREY, ls="--", lw=1, label="settled")
            if decision_us:
                axes.axvline(decision_us, color=GREY, ls=":", lw=1.2, label="decision final")
        outcome = step.state if settling_us is None else f"{settling_us:.3g} µs"
        title = f"To pattern {step.pattern}: {outcome}\nchip {short(step.chip, 28)}"
        outputs.set_title(title, size=9.5, color=RED if settling_us is None else INK)
        shown_us = 1.6 * max(settling_us, decision_us or 0) if settling_us else np.inf
        power.set(xlim=(0, min(shown_us, step.time_us[-1])), xlabel="time, µs")
    for axes, label in zip(grid[:, 0], ("output, nA", "largest error, nA", "power, µW"), strict=True):
        axes.set_ylabel(label)
    grid[2, 0].set_ylim(bottom=0)
    legend_below(figure, 2 + len(steps))


def _slowest(timing: Timing) -> list[Step]:
    """Those that have not settled come first."""

    def slowness(step: Step) -> float:
        settling_us = step.settling_us(timing.settle_to_na)
        return np.inf if settling_us is None else settling_us

    return sorted((step for step in timing.steps if len(step.time_us)), key=slowness, reverse=True)[
        :MOST_STEPS
    ]
