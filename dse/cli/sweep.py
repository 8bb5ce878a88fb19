"""`dse sweep`"""

import shlex
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dse.cli.common import (
    DEFAULT_STORE,
    JsonOption,
    StoreOption,
    err,
    out,
    print_json,
    progress_bar,
    terminate_as_interrupt,
)
from dse.cli.designs import print_designs

if TYPE_CHECKING:
    from dse.search.store import Sweep


def command(
    experiment: Annotated[
        str, typer.Argument(metavar="EXPERIMENT", help="A TOML file, or a built-in name such as iris.")
    ],
    trials: Annotated[
        int | None, typer.Option(help="How many trials in all. Default: the experiment's own number.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(help="Trials at once. Default: one per core. 0 runs them in this process.")
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="A running Dask scheduler. Default: a local cluster."),
    ] = None,
    store: StoreOption = DEFAULT_STORE,
    name: Annotated[str | None, typer.Option(help="The sweep's name. Default: the experiment's own.")] = None,
    optuna_storage: Annotated[
        str | None,
        typer.Option(
            metavar="URL", envvar="OPTUNA_STORAGE", help="A database for the study. Default: in the store."
        ),
    ] = None,
    json: JsonOption = False,
) -> None:
    """Search for robust designs. The same command resumes a sweep."""
    try:
        with terminate_as_interrupt(), ExitStack() as bars:
            from dse.api.sweep import sweep

            moves = {}

            def advance(title: str, done: int, total: int) -> None:
                if title not in moves:
                    bars.close()
                    moves[title] = bars.enter_context(progress_bar(title))
                moves[title](done, total)

            result = sweep(
                experiment,
                trials=trials,
                workers=workers,
                scheduler=scheduler,
                store=store,
                name=name,
                optuna_storage=optuna_storage,
                progress=partial(advance, "Trials"),
                signoff_progress=partial(advance, "Sign-off"),
            )
    except KeyboardInterrupt:
        err.print("Stopped. Every ended trial is stored, and the same command resumes the sweep.")
        raise typer.Exit(130) from None
    if json:
        print_json(_summary(result))
    else:
        _print_sweep(result, store)


def _summary(sweep: "Sweep") -> dict[str, Any]:
    return {
        "name": sweep.name,
        "store": sweep.store,
        "trials": len(sweep.trials),
        **{str(state): count for state, count in sweep.counts.items()},
        "objectives": [objective.metric for objective in sweep.objectives],
        "best": sweep.front[0].summary() if sweep.front else None,
        "front": [trial.summary() for trial in sweep.front],
        "contradicted": [trial.number for trial in sweep.trials if trial.signoff == "contradicted"],
        "failures": [{"trial": t.number, "reason": t.reason} for t in sweep.trials if t.state == "failed"],
    }


def _print_sweep(sweep: "Sweep", store: Path) -> None:
    from dse.search.driver import commonest

    counts = sweep.counts
    reasons = commonest([trial.reason or "" for trial in sweep.trials if trial.state == "failed"])
    out.print(
        f"Sweep '{sweep.name}': {len(sweep.trials)} trials; {counts['scored']} scored, "
        f"{counts['stopped']} stopped early, {counts['failed']} failed.{reasons}\n"
    )
    if sweep.front:
        print_designs(sweep, sweep.front, "The Pareto front, best first")
    else:
        print_designs(sweep, sweep.ranking[:5], "No design qualifies. The nearest misses")
    for trial in sweep.trials:
        if trial.signoff == "contradicted":
            out.print(f"Simulation contradicts trial {trial.label}. {trial.signoff_note}", style="bold red")
    name = shlex.quote(sweep.name)
    option = "" if store == DEFAULT_STORE else f" --store {shlex.quote(str(store))}"
    for line in (
        f"\nCompare the runs:  dse ui{option}",
        f"Pick a design:     dse pick {name}{option} -o design.json",
        f"Write a report:    dse report {name}{option} -o report.html",
    ):
        out.print(line, soft_wrap=True)
