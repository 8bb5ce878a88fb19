"""The table of designs that `dse sweep` and `dse pick` print."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.table import Table

from dse.cli.common import out
from dse.search import metrics

if TYPE_CHECKING:
    from dse.search.record import TrialRecord
    from dse.search.store import Sweep

MAX_ROWS = 10
_HEADINGS = {
    metrics.NOMINAL: "nominal",
    metrics.MISMATCH_YIELD: "yield",
    metrics.YIELD: "yield,\nprocess",
    metrics.AREA: "area\nµm²",
    metrics.POWER: "power\nµW",
}


def print_designs(sweep: "Sweep", trials: Sequence["TrialRecord"], title: str) -> None:
    shown = trials[:MAX_ROWS]
    measured = {name for trial in shown for name in trial.metrics}
    levels = {metrics.verified_metric(sigma): f"{sigma:g}σ" for sigma in sweep.sigmas}
    headings = _HEADINGS | levels
    yields = [metrics.MISMATCH_YIELD if metrics.MISMATCH_YIELD in measured else metrics.YIELD]
    names = [metrics.NOMINAL, *levels, *(each.metric for each in sweep.objectives if each.maximize), *yields]
    names += [metrics.MARGIN, metrics.AREA, metrics.POWER, *(each.metric for each in sweep.objectives)]
    names = [name for name in dict.fromkeys(names) if name in measured]
    # What a narrow terminal goes without, in this order.
    goals = {each.metric for each in sweep.objectives}
    spare = [
        *map(metrics.verified_metric, sorted(sweep.sigmas)[:-1]),
        metrics.POWER,
        metrics.MARGIN,
        metrics.NOMINAL,
    ]
    for name in [name for name in spare if name in names and name not in goals]:
        if _width(_table(shown, names, headings)) > out.width:
            names.remove(name)
    table = _table(shown, names, headings)
    table.width = _width(table)
    more = f" (the first {MAX_ROWS} of {len(trials)})" if len(trials) > MAX_ROWS else ""
    out.print(f"{title}{more}:")
    out.print(table, crop=False)
    note = f"Accuracy in % of {len(sweep.splits.validation)} validation patterns, verified without mismatch."
    if yields[0] in names:
        note += (
            f" Yield in %, sampled {'with' if yields == [metrics.MISMATCH_YIELD] else 'without'} mismatch."
        )
    out.print(note, style="dim")


def _table(trials: Sequence["TrialRecord"], names: Sequence[str], headings: Mapping[str, str]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, padding=(0, 1, 0, 0), show_edge=False, pad_edge=False)
    table.add_column("trial", justify="right")
    table.add_column("network")
    table.add_column("cell")
    for name in names:
        own = name.removeprefix(metrics.MEAN_PREFIX)
        table.add_column(("mean\n" if own != name else "") + headings.get(own, own), justify="right")
    signed = any(trial.signoff for trial in trials)
    if signed:
        table.add_column("sign-off")
    for trial in trials:
        figures = [metrics.shown(name, trial.metrics.get(name)).removesuffix(" %") for name in names]
        verdict = [trial.signoff or ""] if signed else []
        table.add_row(str(trial.number), trial.architecture, trial.cell, *figures, *verdict)
    return table


def _width(table: Table) -> int:
    return out.measure(table, options=out.options.update_width(10_000)).maximum
