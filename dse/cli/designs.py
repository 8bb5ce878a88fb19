"""What `dse sweep` and `dse pick` both print: the table of designs, the classes and the baselines."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.table import Table

from dse.cli.common import out
from dse.scoring import metrics
from dse.scoring.metrics import MEAN_PREFIX, Metric

if TYPE_CHECKING:
    from dse.search.store.record import TrialRecord
    from dse.search.store.sweep import Sweep

MAX_ROWS = 10
SETTINGS = ("cell", "sizes", "bits", "storage")  # each is a column if the designs differ in it


def print_designs(sweep: "Sweep", trials: Sequence["TrialRecord"], title: str) -> None:
    from dse.cell.conditions import conditions_text

    shown, columns = list(trials), _columns(sweep)
    if len(trials) > MAX_ROWS:  # thinned evenly, so that both ends of the trade are there
        shown = [trials[round(row * (len(trials) - 1) / (MAX_ROWS - 1))] for row in range(MAX_ROWS)]
    settings = [key for key in SETTINGS if len({_setting(trial, key) for trial in sweep.ranking}) > 1]
    for spare in _spare(sweep, columns):
        if _width(_table(shown, settings, columns)) > out.width:
            columns.remove(spare)
    table = _table(shown, settings, columns)
    table.width = _width(table)
    out.print(f"{title}{f' ({MAX_ROWS} of {len(trials)})' * (len(trials) > MAX_ROWS)}:")
    out.print(table, crop=False)
    cell, storage = sweep.cells[shown[0].cell], _setting(shown[0], "storage")
    notes = [f"Accuracy in % of {len(sweep.splits.validation)} validation patterns."]
    if any(column.name.startswith(MEAN_PREFIX) for column in columns):
        notes.append("A mean is over the folds and seeds; any other figure is the stored design's own.")
    notes.append(sweep.caveat or "Under a σ level, it is verified with mismatch.")
    if "cell" not in settings:
        notes.append(f"The cell is '{shown[0].cell}', at {conditions_text(cell)}.")
    if "storage" not in settings and storage == "wired":
        notes.append("The weights are wired, and cannot be reprogrammed.")
    if any("yield" in column.name for column in columns):
        notes.append("Yield is in % of sampled chips.")
    out.print(" ".join(notes), style="dim")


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


def _columns(sweep: "Sweep") -> list[Metric]:
    """The sweep's columns. Where it goes by means, those stand in for all figures but the headline."""
    columns = {}
    for column in sweep.columns:
        averaged = MEAN_PREFIX + column.name
        name = averaged if averaged in sweep.measured and column.name != sweep.headline.name else column.name
        if not column.minor:
            columns[name] = metrics.metric(name)
    own = sweep.headline.name
    # The means stand together, then the stored design's figure, then the costs.
    return sorted(
        columns.values(), key=lambda each: (not each.name.startswith(MEAN_PREFIX), each.name != own)
    )


def _spare(sweep: "Sweep", columns: Sequence[Metric]) -> list[Metric]:
    """What a narrow terminal goes without, in this order."""
    needed = {sweep.headline.name, *(each.metric for each in sweep.objectives)}

    def worth(column: Metric) -> int:
        if column.sigma is None:
            return 2 if column.is_share or column.name == metrics.ENERGY else 1
        return 3 if column.mismatch == sweep.headline.mismatch else int(column.sigma == max(sweep.sigmas))

    return sorted((column for column in columns[::-1] if column.name not in needed), key=worth)


def _setting(trial: "TrialRecord", title: str) -> str:
    return {"cell": trial.cell, **trial.circuit}.get(title, "")


def _table(trials: Sequence["TrialRecord"], settings: Sequence[str], columns: Sequence[Metric]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, padding=(0, 1, 0, 0), show_edge=False, pad_edge=False)
    table.add_column("trial", justify="right")
    for heading in ("network", *settings):
        table.add_column(heading)
    for column in columns:
        table.add_column(column.heading, justify="right")
    signed = any(trial.signoff for trial in trials)
    if signed:
        table.add_column("sign-off")
    for trial in trials:
        figures = [column.show(trial.metrics.get(column.name)).removesuffix(" %") for column in columns]
        verdict = [trial.signoff or ""] if signed else []
        table.add_row(
            str(trial.number),
            trial.architecture,
            *(_setting(trial, key) for key in settings),
            *figures,
            *verdict,
        )
    return table


def _width(table: Table) -> int:
    return out.measure(table, options=out.options.update_width(10_000)).maximum
