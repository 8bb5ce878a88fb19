"""What `dse sweep` and `dse pick` both print: the table of designs, the classes and the baselines."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from rich import box
from rich.table import Table
from rich.text import Text

from dse.cli.common import out
from dse.scoring import metrics
from dse.scoring.metrics import MEAN_PREFIX, Metric

if TYPE_CHECKING:
    from dse.scoring.decision import Decision
    from dse.search.store.record import TrialRecord
    from dse.search.store.sweep import Sweep

MAX_ROWS = 10
SETTINGS = ("cell", "sizes", "bits", "storage")  # each is a column if the designs differ in it
SIGNOFF: dict[str | None, str] = {
    "confirmed": "signed off",
    "contradicted": "contradicted",
    "failed": "not signed off",
}


def print_designs(sweep: "Sweep", trials: Sequence["TrialRecord"], title: str, full: bool = False) -> None:
    """A brief table, or with `full` every design with all of its figures."""
    useful = list(trials) if full else _useful(sweep, trials)
    shown = useful if full else _thinned(useful, sweep.picked)
    settings = [key for key in SETTINGS if len({_setting(trial, key) for trial in sweep.ranking}) > 1]
    columns = _all_columns(sweep) if full else [replace(sweep.accuracy, heading="accuracy"), *sweep.brief[1:]]
    table = _table(shown, settings, columns, sweep.picked)
    while not full and settings and _width(table) > out.width:
        settings = settings[:-1]
        table = _table(shown, settings, columns, sweep.picked)
    table.width = _width(table)
    out.print(f"{title}{f' ({len(shown)} of {len(trials)})' * (len(shown) < len(trials))}:")
    out.print(table, crop=False)
    notes = _notes(sweep, shown[0], columns, full)
    if len(useful) < len(trials):
        notes.append("Designs that do no better than always naming the largest class are left out.")
    out.print(" ".join(notes + ["--all shows more."] * (not full)), style="dim")


def print_decision(decision: "Decision") -> None:
    grid = Table.grid(padding=(0, 2))
    for title, text in decision.told().items():
        grid.add_row(Text(title, style="bold"), text)
    out.print(grid)


def print_classes(sweep: "Sweep", trial: "TrialRecord", prefix: str = "") -> None:
    from dse.search.picking.per_class import class_accuracies, class_measure

    measure = class_measure(sweep, trial)
    if shares := class_accuracies(sweep, trial, prefix):
        listed = ", ".join(f"'{name}' {measure.show(share)}" for name, share in shares.items())
        out.print(f"{measure.label}, by class, for trial {trial.number}: {listed}.")


def print_baselines(sweep: "Sweep", prefix: str = "") -> None:
    name = prefix + metrics.BALANCED_PREFIX * sweep.balanced + metrics.NOMINAL
    where = {
        "": "on validation data",
        MEAN_PREFIX: "over the folds",
        metrics.TEST_PREFIX: "on the test split",
    }
    listed = "; ".join(f"{each.label} {metrics.shown(name, each.metrics[name])}" for each in sweep.baselines)
    out.print(f"Baselines {where[prefix]}{', balanced' * sweep.balanced}: {listed}.")


def _useful(sweep: "Sweep", trials: Sequence["TrialRecord"]) -> list["TrialRecord"]:
    """The smallest chip is on the Pareto set however wrong it is. The first and the pick always stay."""
    from dse.search.picking.per_class import largest_class_share

    name, trivial = sweep.accuracy.name, largest_class_share(sweep)
    kept = trials[0].number, sweep.picked
    return [t for t in trials if t.number in kept or t.metrics.get(name, 1.0) > trivial + 1e-9]


def _thinned(trials: Sequence["TrialRecord"], picked: int | None) -> list["TrialRecord"]:
    """Evenly, so that both ends of the trade are there."""
    rows = {round(row * (len(trials) - 1) / (MAX_ROWS - 1)) for row in range(MAX_ROWS)}
    return [trial for row, trial in enumerate(trials) if row in rows or trial.number == picked]


def _all_columns(sweep: "Sweep") -> list[Metric]:
    return [column for column in sweep.columns if not column.minor]


def _notes(sweep: "Sweep", first: "TrialRecord", columns: Sequence[Metric], full: bool) -> list[str]:
    from dse.cell.conditions import conditions_text

    def is_common(key: str) -> bool:
        return len({_setting(trial, key) for trial in sweep.ranking}) == 1

    patterns, by_means = len(sweep.splits.validation), sweep.accuracy.name.startswith(MEAN_PREFIX)
    if full:
        notes = [f"Accuracies are on {patterns} validation patterns."]
        notes += ["Under a σ level, they are verified with mismatch."] * sweep.headline.mismatch
        notes += ["A mean is over repeated trainings; other figures are the stored design's own."] * by_means
    else:
        where = "as the mean over repeated trainings" if by_means else f"on {patterns} validation patterns"
        notes = [f"Accuracy is {sweep.headline.phrase.removeprefix('accuracy ')}, {where}."]
    notes += filter(None, [sweep.caveat])
    if is_common("cell"):
        notes.append(f"The cell is '{first.cell}', at {conditions_text(sweep.cells[first.cell])}.")
    if is_common("storage") and _setting(first, "storage") == "wired":
        notes.append("The weights are wired, and cannot be reprogrammed.")
    if any("yield" in column.name for column in columns):
        notes.append("Yield is the share of sampled chips.")
    return notes


def _setting(trial: "TrialRecord", title: str) -> str:
    return {"cell": trial.cell, **trial.circuit}.get(title, "")


def _table(
    trials: Sequence["TrialRecord"], settings: Sequence[str], columns: Sequence[Metric], picked: int | None
) -> Table:
    table = Table(box=box.SIMPLE_HEAD, padding=(0, 1, 0, 0), show_edge=False, pad_edge=False)
    table.add_column("trial", justify="right")
    for heading in ("network", *settings):
        table.add_column(heading)
    for column in columns:
        table.add_column(column.heading, justify="right")
    marks = [
        ", ".join(filter(None, ["picked" * (t.number == picked), SIGNOFF.get(t.signoff)])) for t in trials
    ]
    for trial, mark in zip(trials, marks, strict=True):
        table.add_row(
            str(trial.number),
            trial.architecture,
            *(_setting(trial, key) for key in settings),
            *(column.show(trial.metrics.get(column.name)) for column in columns),
            *[mark] * any(marks),
            style="bold" if trial.number == picked else None,
        )
    return table


def _width(table: Table) -> int:
    return out.measure(table, options=out.options.update_width(10_000)).maximum
