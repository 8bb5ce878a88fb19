"""The page's section on one design: its figures, its hardware, its standing and its plots."""

import base64
from collections.abc import Mapping
from dataclasses import dataclass

from dse.cell import CellModel
from dse.chip.description import describe
from dse.chip.description_text import Rows, cost_rows, layer_rows, sentences
from dse.network import Design, to_patterns
from dse.report.finalist import finalist_plots, layout_plots, shown_data, titled
from dse.report.verdict_plots import draw_yield
from dse.scoring import metrics
from dse.scoring.metrics import Metric
from dse.scoring.scorer import YIELD_DROP, Scorer
from dse.search.picking.per_class import class_measure
from dse.search.store.record import TrialRecord
from dse.search.store.sweep import Sweep
from dse.verify import LayerCost, Yield, margin_costs
from dse.verify.region import chips_covered

YIELD_CHIPS = 500
CAPTIONS = {
    "enclosure.png": "Proved bounds on each output, without mismatch, against Monte Carlo chips of the cell "
    "model. Bounds may overlap on a verified pattern, because outputs move together.",
    "projection.png": "The same pattern. To be verified, it must stay on its side of the dashed line.",
    "neuron.png": "The gap between the bounds is what all other parameters and the residual can add.",
    "confusion.png": "On the right, the diagonal holds what the nominal chip gets right but the proof does "
    "not cover.",
    "failure_map.png": "Without mismatch, at the worst corner of the conditions. Colours hold any further "
    "parameters and the residual at nominal; the crosses may use them.",
    "conditions.png": "The nominal process at each temperature and supply. A tenth of the correct patterns "
    "have a smaller margin than the one drawn.",
    "yield.png": "The share of chips that reach each accuracy. The blue band is tightest at the target.",
    "layout.png": "As `dse layout` draws it: the devices, and the wires. The kit's checks have not been run.",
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
    classes: list[AccuracyRow]  # empty if the sweep did not score each class
    class_metric: Metric
    tables: list[Rows]  # those of `dse show`
    sentences: list[str]
    layer_costs: tuple[LayerCost, ...]
    proved_yield: Yield
    mismatch_yield: Yield | None  # None if the cell has no mismatch data
    signoff: dict[str, str]  # figures of the simulation, by title
    pictures: list[Picture]


def design_section(sweep: Sweep, trial: TrialRecord) -> Section:
    design, cell = sweep.design(trial), sweep.cells[trial.cell]
    plots = finalist_plots(sweep, trial)
    # As many chips as the sweep drew, so that the page shows one estimate and not two.
    chips = sweep.experiment.get("scoring", {}).get("yield_chips", YIELD_CHIPS)
    yields = trial.metrics.get(metrics.YIELD_TARGET), YIELD_DROP, chips
    scorer = Scorer(design, cell, shown_data(sweep), sweep.sigmas, None, *yields, thorough=True)
    patterns, proved = scorer.patterns, scorer.proved_yield
    statistical = scorer.sampled_yield(mismatch=True) if cell.has_mismatch else None
    plots["yield.png"] = titled("Yield over the target", lambda axes: draw_yield(axes, proved, statistical))
    if trial.number == (sweep.ranking[0].number if sweep.picked is None else sweep.picked):
        plots |= layout_plots(sweep, trial)
    pictures = [
        Picture(
            name.removesuffix(".png"),
            "data:image/png;base64," + base64.b64encode(png).decode(),
            CAPTIONS[name],
        )
        for name, png in plots.items()
    ]
    described = describe(design, cell, to_patterns(design, sweep.splits.validation))
    by_class = class_measure(sweep, trial)
    classes = [
        _row(trial, name, metrics.class_metric(label, by_class.name))
        for label, name in enumerate(design.classes)
    ]
    return Section(
        trial=trial,
        design=design,
        cell=cell,
        patterns=len(patterns),
        accuracies=_accuracies(sweep, trial, cell),
        classes=classes if any(row.validation is not None for row in classes) else [],
        class_metric=by_class,
        tables=[layer_rows(described), cost_rows(described)],
        sentences=sentences(described),
        layer_costs=margin_costs(design, cell, patterns, max(sweep.sigmas)),
        proved_yield=proved,
        mismatch_yield=statistical,
        signoff=_simulated(trial, max(sweep.sigmas)),
        pictures=pictures,
    )


def baseline_rows(sweep: Sweep, trial: TrialRecord) -> Rows:
    """The trial's design beside the baselines, plain and as the mean over the classes; none without those."""
    headline = sweep.headline.name.removeprefix(metrics.BALANCED_PREFIX)
    entries: list[tuple[str, Mapping[str, float], str]] = [
        (f"#{trial.number}, {_lower(metrics.metric(name).label)}", trial.metrics, name)
        for name in (headline, metrics.NOMINAL)
    ]
    entries += [(baseline.label, baseline.metrics, metrics.NOMINAL) for baseline in sweep.baselines]
    prefixes = {
        "Validation": "",
        "Test": metrics.TEST_PREFIX,
        "Validation, balanced": metrics.BALANCED_PREFIX,
        "Test, balanced": metrics.TEST_PREFIX + metrics.BALANCED_PREFIX,
    }
    rows = [
        [title[:1].upper() + title[1:]]
        + [
            metrics.shown(name, figures[prefix + name]) if prefix + name in figures else "–"
            for prefix in prefixes.values()
        ]
        for title, figures, name in entries
    ]
    return [["", *prefixes], *rows]


def _lower(label: str) -> str:
    return label[:1].lower() + label[1:]


def _simulated(trial: TrialRecord, sigma: float) -> dict[str, str]:
    columns = (
        Metric("accuracy_mean", "Accuracy, mean chip", None, "%"),
        Metric("accuracy_min", "Accuracy, worst chip", None, "%"),
        Metric(f"inside_{sigma:g}sigma", f"Inside the {sigma:g}σ bounds", None, "%"),
        Metric("spread_na", "Spread of outputs", None, "nA"),
        Metric("rms_error_na", "Model error, RMS", None, "nA"),
        Metric("settling_us", "Settling time", None, "µs"),
        Metric("energy_nj", "Energy", None, "nJ"),
    )
    values = ((column, trial.metrics.get(metrics.SIGNOFF_PREFIX + column.name)) for column in columns)
    return {column.title: column.show(value) for column, value in values if value is not None}


def _accuracies(sweep: Sweep, trial: TrialRecord, cell: CellModel) -> list[AccuracyRow]:
    """Those that the trial has: with mismatch, without it, and nominal."""
    return [
        _row(trial, each.label, each.name, each.sigma and chips_covered(cell, each.sigma, each.mismatch))
        for each in metrics.catalogue(sweep.sigmas)
        if each.name in trial.metrics
        and (each.sigma is not None or each.name == metrics.NOMINAL)
        and (not each.minor or each.name == sweep.headline.name)
    ]


def _row(trial: TrialRecord, title: str, key: str, covered: float | None = None) -> AccuracyRow:
    test, low, high = (trial.metrics.get(metrics.TEST_PREFIX + key + end) for end in ("", "_low", "_high"))
    interval = None if low is None or high is None else (low, high)
    return AccuracyRow(title, covered, trial.metrics.get(key), test, interval)
