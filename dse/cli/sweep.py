"""`dse sweep`"""

import shlex
from contextlib import ExitStack
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dse.cli.common import (
    DEFAULT_STORE,
    AllOption,
    ForceOption,
    JsonOption,
    Reading,
    Splitting,
    StoreOption,
    SupplyOption,
    TemperatureOption,
    conditions,
    err,
    out,
    print_json,
    progress_bar,
    terminate_as_interrupt,
)
from dse.cli.designs import print_baselines, print_classes, print_designs
from dse.progress import waiting
from dse.scoring.metrics import MEAN_PREFIX, TEST_PREFIX

if TYPE_CHECKING:
    from dse.search.store.sweep import Sweep


def command(
    experiment: Annotated[
        str,
        typer.Argument(
            metavar="EXPERIMENT",
            help="A TOML file or a built-in name such as iris; or data alone, for the default search space.",
        ),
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
    cell: Annotated[
        str | None, typer.Option(help="A cell model or a built-in name. Default: the experiment's own.")
    ] = None,
    balanced: Annotated[
        bool, typer.Option("--balanced", help="Rank and train with all classes weighed equally.")
    ] = False,
    temperature: TemperatureOption = None,
    supply: SupplyOption = None,
    write_experiment: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Run nothing: write the experiment, with all its defaults, to edit."
        ),
    ] = None,
    full: AllOption = False,
    force: ForceOption = False,
    json: JsonOption = False,
    *,
    reading: Reading,
    splitting: Splitting,
) -> None:
    """Search for robust designs. The same command resumes a sweep."""
    options: dict[str, Any] = {"trials": trials, "name": name, "cell": cell, "balanced": balanced}
    options |= conditions(temperature, supply)
    options |= {"data_options": reading.given() | splitting.given(), "announce": err.print}
    if write_experiment is not None:
        from dse.api.sweep import write_experiment as write

        write(experiment, write_experiment, force=force, **options)
        err.print(f"Wrote {write_experiment}. Run it with: dse sweep {shlex.quote(str(write_experiment))}")
        if json:
            print_json({"experiment": write_experiment})
        return
    try:
        with terminate_as_interrupt(), ExitStack() as bars:
            with waiting("Loading the libraries"):
                from dse.api.sweep import sweep

            moves = {}

            def advance(title: str, done: int, total: int) -> None:
                if title not in moves:
                    bars.close()
                    moves[title] = bars.enter_context(progress_bar(title))
                moves[title](done, total)

            result = sweep(
                experiment,
                workers=workers,
                scheduler=scheduler,
                store=store,
                optuna_storage=optuna_storage,
                progress=partial(advance, "Trials"),
                signoff_progress=partial(advance, "Sign-off"),
                begun=(lambda _: None) if json else _print_data,
                **options,
            )
    except KeyboardInterrupt:
        err.print("Stopped. Every ended trial is stored, and the same command resumes the sweep.")
        raise typer.Exit(130) from None
    if json:
        print_json(_summary(result))
    else:
        _print_sweep(result, store, full)


def _summary(sweep: "Sweep") -> dict[str, Any]:
    from dse.search.picking.per_class import class_accuracies
    from dse.search.picking.pick import caveats

    best = next(iter(sweep.pareto_set), None)
    return {
        "name": sweep.name,
        "store": sweep.store,
        "trials": len(sweep.trials),
        **{str(state): count for state, count in sweep.counts.items()},
        "duplicates": len(sweep.trials) - sum(sweep.counts.values()),
        "used_up": len(sweep.trials) < sweep.experiment["trials"],
        "data": sweep.data_summary.as_dict(),
        "baselines": [
            asdict(each)
            | {"metrics": {k: x for k, x in each.metrics.items() if not k.startswith(TEST_PREFIX)}}
            for each in sweep.baselines
        ],
        "objectives": [objective.metric for objective in sweep.objectives],
        "headline": sweep.headline.name,
        "best": best and best.summary(),
        "classes": best and class_accuracies(sweep, best),
        "warnings": [*filter(None, [sweep.caveat]), *(caveats(sweep, best) if best else ())],
        **{key: [trial.summary() for trial in sweep.pareto_set] for key in ("pareto_set", "front")},
        "contradicted": [trial.number for trial in sweep.trials if trial.signoff == "contradicted"],
        "failures": [{"trial": t.number, "reason": t.reason} for t in sweep.trials if t.state == "failed"],
    }


def _print_data(sweep: "Sweep") -> None:
    """Before the trials, so that a wrong label costs no sweep."""
    out.print("\n".join(sweep.data_summary.lines()))
    print_baselines(sweep, MEAN_PREFIX if sweep.experiment["scoring"]["folds"] > 1 else "")


def _print_sweep(sweep: "Sweep", store: Path, full: bool) -> None:
    from dse.search.picking.deciding import decide
    from dse.search.trials.driver import commonest

    counts = sweep.counts
    duplicates = len(sweep.trials) - sum(counts.values())
    repeated = f", {duplicates} duplicates" * bool(duplicates)
    reasons = commonest([trial.reason or "" for trial in sweep.trials if trial.state == "failed"])
    out.print(
        f"Sweep '{sweep.name}': {len(sweep.trials)} trials; {counts['scored']} scored, "
        f"{counts['stopped']} stopped early, {counts['failed']} failed{repeated}.{reasons}\n"
    )
    if sweep.pareto_set:
        print_designs(sweep, sweep.pareto_set, "The Pareto set, best first", full)
        print_classes(sweep, sweep.pareto_set[0])
        if advice := decide(sweep, sweep.objectives, sweep.constraints).advice:
            out.print(f"Far cheaper than the first: {advice}")
    else:
        print_designs(sweep, sweep.ranking[:5], "No design qualifies. The nearest misses", full)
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
