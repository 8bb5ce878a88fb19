"""The page's section on one design: its figures, its standing and its plots."""

import base64
from dataclasses import dataclass

from dse.cell import CellModel
from dse.network import Design, Patterns
from dse.report.columns import Column
from dse.report.finalist import finalist_plots, shown_patterns, titled
from dse.report.verdict_plots import draw_yield
from dse.search import metrics
from dse.search.record import TrialRecord
from dse.search.store import Sweep
from dse.verify import Yield, certify_yield, coverage, estimate_yield

YIELD_CHIPS = 500
DEFAULT_ALLOWANCE = 0.03  # how far below its nominal accuracy a design's yield target lies, if none is set
CAPTIONS = {
    "enclosure.png": "Proved bounds on each output, against Monte Carlo chips of the cell model. Bounds may "
    "overlap on a verified pattern, because outputs move together.",
    "projection.png": "The same pattern. To be verified, it must stay on its side of the dashed line.",
    "neuron.png": "The gap between the bounds is what all other parameters and the residual can add.",
    "confusion.png": "On the right, the diagonal holds what the nominal chip gets right but the proof does "
    "not cover.",
    "failure_map.png": "Colours hold any further parameters and the residual at nominal. The crosses may use "
    "them.",
    "yield.png": "The share of chips that reach each accuracy. The proved bounds are tightest at the target.",
}


@dataclass(frozen=True)
class Picture:
    name: str
    source: str  # a data: URL
    caption: str


@dataclass(frozen=True)
class AccuracyRow:
    title: str
    coverage: float | None
    validation: float | None
    test: float | None
    test_interval: tuple[float, float] | None


@dataclass(frozen=True, eq=False)
class Section:
    trial: TrialRecord
    design: Design
    cell: CellModel
    patterns: int
    accuracies: list[AccuracyRow]
    proved_yield: Yield
    mismatch_yield: Yield | None  # None if the cell has no mismatch data
    signoff: dict[str, str]  # figures of the simulation, by title
    pictures: list[Picture]


def design_section(sweep: Sweep, trial: TrialRecord) -> Section:
    design, cell = sweep.design(trial), sweep.cells[trial.cell]
    patterns = shown_patterns(sweep, design)
    plots = finalist_plots(sweep, trial)
    # As many chips as the sweep drew, so that the page shows one estimate and not two.
    chips = sweep.experiment.get("scoring", {}).get("yield_chips", YIELD_CHIPS)
    proved, statistical = _yields(design, cell, patterns, _yield_target(trial), chips)
    plots["yield.png"] = titled("Yield over the target", lambda axes: draw_yield(axes, proved, statistical))
    pictures = [
        Picture(
            name.removesuffix(".png"),
            "data:image/png;base64," + base64.b64encode(png).decode(),
            CAPTIONS[name],
        )
        for name, png in plots.items()
    ]
    signoff = _simulated(trial, max(sweep.sigmas))
    accuracies = _accuracies(sweep, trial, cell)
    return Section(trial, design, cell, len(patterns), accuracies, proved, statistical, signoff, pictures)


def _simulated(trial: TrialRecord, sigma: float) -> dict[str, str]:
    columns = (
        Column("accuracy_mean", "Accuracy, mean chip", "share"),
        Column("accuracy_min", "Accuracy, worst chip", "share"),
        Column(f"inside_{sigma:g}sigma", f"Inside the {sigma:g}σ bounds", "share"),
        Column("spread_na", "Spread of outputs (nA)"),
        Column("rms_error_na", "Model error, RMS (nA)"),
    )
    values = ((column, trial.metrics.get(metrics.SIGNOFF_PREFIX + column.key)) for column in columns)
    return {column.title: column.show(value) for column, value in values if value is not None}


def _yield_target(trial: TrialRecord) -> float:
    return max(
        0.01, trial.metrics.get(metrics.YIELD_TARGET, trial.metrics[metrics.NOMINAL] - DEFAULT_ALLOWANCE)
    )


def _yields(
    design: Design, cell: CellModel, patterns: Patterns, target: float, chips: int
) -> tuple[Yield, Yield | None]:
    proved = certify_yield(design, cell, patterns, target)
    if not cell.has_mismatch:
        return proved, None
    return proved, estimate_yield(design, cell, patterns, target, mismatch=True, chips=chips)


def _accuracies(sweep: Sweep, trial: TrialRecord, cell: CellModel) -> list[AccuracyRow]:
    def row(title: str, key: str, share: float | None) -> AccuracyRow:
        test, low, high = (
            trial.metrics.get(metrics.TEST_PREFIX + key + end) for end in ("", "_low", "_high")
        )
        interval = None if low is None or high is None else (low, high)
        return AccuracyRow(title, share, trial.metrics.get(key), test, interval)

    return [row("Nominal", metrics.NOMINAL, None)] + [
        row(f"Verified at {sigma:g}σ", metrics.verified_metric(sigma), coverage(sigma, len(cell.parameters)))
        for sigma in sorted(sweep.sigmas)
    ]
