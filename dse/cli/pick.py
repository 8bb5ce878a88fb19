"""`dse pick`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dse.cli.common import (
    DEFAULT_STORE,
    AllOption,
    ForceOption,
    JsonOption,
    StoreOption,
    err,
    out,
    print_json,
)
from dse.cli.designs import print_baselines, print_classes, print_decision, print_designs
from dse.files import check_output
from dse.progress import waiting
from dse.scoring import metrics

if TYPE_CHECKING:
    from dse.api.pick import Pick


def command(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The sweep.")],
    store: StoreOption = DEFAULT_STORE,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="The design file to write.")] = None,
    min_accuracy: Annotated[
        float | None,
        typer.Option(
            help="The least verified accuracy at --sigma, as a fraction; with mismatch in new sweeps."
        ),
    ] = None,
    sigma: Annotated[
        float | None, typer.Option(help="The level to rank at, and of --min-accuracy. Default: the highest.")
    ] = None,
    max_area: Annotated[float | None, typer.Option(help="The most gate area, in µm².")] = None,
    max_power: Annotated[float | None, typer.Option(help="The most static power, in µW.")] = None,
    max_chip_area: Annotated[float | None, typer.Option(help="The most estimated chip area, in µm².")] = None,
    max_latency: Annotated[float | None, typer.Option(help="The most estimated latency, in µs.")] = None,
    max_energy: Annotated[float | None, typer.Option(help="The most estimated energy, in nJ.")] = None,
    min_yield: Annotated[
        float | None, typer.Option(help="The least yield, as a fraction: with mismatch, if the cell has it.")
    ] = None,
    prefer: Annotated[
        str | None,
        typer.Option(
            metavar="METRIC", help="Rank by this, such as chip_area_um2. Default: the first objective."
        ),
    ] = None,
    trial: Annotated[int | None, typer.Option(help="Take this trial, whatever its rank.")] = None,
    note: Annotated[str, typer.Option(metavar="TEXT", help="Your own reason, to record with the pick.")] = "",
    full: AllOption = False,
    force: ForceOption = False,
    json: JsonOption = False,
) -> None:
    """Rank a sweep's designs under constraints, score the best on the test split, and record why."""
    with waiting("Loading the libraries"):
        from dse.api.pick import NothingQualifies, pick
        from dse.network import save_design

    if output is not None:
        check_output(output, force)
    try:
        result = pick(
            name,
            store=store,
            min_accuracy=min_accuracy,
            sigma=sigma,
            max_area_um2=max_area,
            max_power_uw=max_power,
            min_yield=min_yield,
            prefer=prefer,
            trial=trial,
            max_chip_area_um2=max_chip_area,
            max_latency_us=max_latency,
            max_energy_nj=max_energy,
            note=note,
        )
    except NothingQualifies as error:
        if json:
            misses = [{**miss.summary(), "shortfalls": missed} for miss, missed in error.near_misses]
            print_json({"sweep": name, "pick": None, "near_misses": misses})
        raise
    if json:
        print_json(result.summary())
    else:
        _print_pick(result, full)
    if output is not None:
        save_design(result.design, output)
        err.print(f"Wrote {output}")


def _print_pick(result: "Pick", full: bool) -> None:
    if result.front:
        title = f"The Pareto set{' under the limits' * bool(result.constraints)}, best first"
        print_designs(result.sweep, result.front, title, full)
    out.print(f"\nPicked {result.trial.label}.", style="bold")
    print_decision(result.decision)
    test = result.test
    out.print(f"\nOn {test['patterns']} test patterns, with 95 % confidence intervals:")
    sweep = result.sweep
    catalogue = [each for each in metrics.catalogue(sweep.sigmas) if f"{each.name}_low" in test]
    # The plain or the balanced accuracies, whichever the sweep goes by; then the figures without a level.
    rows = [each for each in catalogue if each.sigma is not None and each.minor == sweep.balanced]
    rows += [each for each in catalogue if each.sigma is None]
    if not full:
        rows = [each for each in catalogue if each.name == sweep.headline.name or "yield" in each.name][:2]
    for each in sorted(rows, key=lambda each: each.name != sweep.headline.name):
        value, low, high = (each.show(test[each.name + end]) for end in ("", "_low", "_high"))
        out.print(f"  {each.label:<{max(len(row.label) for row in rows)}}{value:>9}   ({low} to {high})")
    print_classes(sweep, result.trial, metrics.TEST_PREFIX)
    print_baselines(sweep, metrics.TEST_PREFIX)
    if sweep.conditions:
        out.print("These figures hold over the experiment's conditions; give `dse verify` the same ones.")
    if metrics.YIELD_TARGET in test:
        target = metrics.shown(metrics.YIELD_TARGET, test[metrics.YIELD_TARGET])
        out.print(
            f"Yield is the share of sampled chips with an accuracy of {target} or more; it is not proved."
        )
    if result.trial.signoff is None:
        out.print("It has not been simulated at transistor level: `dse simulate` does that.")
    else:
        out.print(f"Sign-off: {result.trial.signoff}. {result.trial.signoff_note}")
