"""`dse simulate`"""

import math
from collections import Counter
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dse.cli.common import (
    CellOption,
    DataOption,
    DecimalOption,
    DesignArgument,
    EncodingOption,
    JsonOption,
    LabelOption,
    SheetOption,
    SigmaOption,
    data_source,
    err,
    figure_table,
    out,
    print_json,
    progress_bar,
    sigma_levels,
    terminate_as_interrupt,
)

if TYPE_CHECKING:
    from dse.signoff.result import Simulation


def command(
    design: DesignArgument,
    data: DataOption = None,
    cell: CellOption = None,
    samples: Annotated[int | None, typer.Option(help="Chips to draw from the process. Default: 50.")] = None,
    patterns: Annotated[int, typer.Option(help="How many patterns, from the first on.")] = 6,
    tightest: Annotated[
        bool, typer.Option("--tightest", help="Take the verified patterns with the least margin.")
    ] = False,
    mismatch: Annotated[
        bool, typer.Option("--mismatch", help="Also draw each transistor's mismatch.")
    ] = False,
    corners: Annotated[
        str | None, typer.Option(metavar="tt,ss,ff,sf,fs", help="The kit's corners, in place of drawn chips.")
    ] = None,
    replay: Annotated[
        int | None,
        typer.Option(metavar="PATTERN", help="Only the corner that falsifies this pattern, from 1."),
    ] = None,
    temperature: Annotated[float, typer.Option(metavar="CELSIUS", help="The chip's temperature.")] = 27.0,
    supply: Annotated[float | None, typer.Option(metavar="VOLTS", help="Default: the cell's own.")] = None,
    target: Annotated[
        float | None, typer.Option(metavar="ACCURACY", help="Also give the yield at this accuracy.")
    ] = None,
    sigma: SigmaOption = "1,2,3",
    seed: Annotated[int, typer.Option(min=0, help="The seed of the drawn chips.")] = 0,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Simulators at once. Default: all cores.")
    ] = None,
    label: LabelOption = None,
    encoding: EncodingOption = None,
    decimal: DecimalOption = None,
    sheet: SheetOption = None,
    json: JsonOption = False,
) -> None:
    """Simulate a whole design at transistor level, against its proof. Run it again to resume."""
    from dse.api.simulate import simulate
    from dse.errors import DseError
    from dse.verify.yield_result import check_target

    if target is not None:
        check_target(target)
        if corners is not None or replay is not None:
            raise DseError("A yield needs drawn chips: --target does not go with --corners or --replay.")
    with terminate_as_interrupt(), progress_bar("Simulating") as progress:
        result = simulate(
            design,
            data_source(data, label, encoding, decimal, sheet),
            cell,
            samples=samples,
            patterns=patterns,
            tightest=tightest,
            mismatch=mismatch,
            corners=[] if corners is None else [name.strip().lower() for name in corners.split(",")],
            replay=replay,
            temperature_c=temperature,
            supply_v=supply,
            sigmas=sigma_levels(sigma),
            seed=seed,
            workers=workers,
            progress=progress,
            announce=_announce,
        )
    yields = None if target is None else result.yields(target)
    if json:
        print_json(result.summary() | ({"yield": yields} if yields else {}))
    else:
        _print(result, yields)
    if result.contradictions:
        raise typer.Exit(1)


def _announce(transistors: int, seconds: float) -> None:
    duration = f"{math.ceil(seconds)} s" if seconds < 100 else f"{seconds / 60:.0f} min"
    err.print(f"{transistors:,} transistors: about {duration}, less what earlier runs have solved.")


def _shown(value: float, form: str) -> str:
    return format(value, form) if math.isfinite(value) else "-"


def _print(result: "Simulation", yields: dict[str, Any] | None) -> None:
    design, figures, chips = result.design, result.figures, result.chips
    out.print(
        f"{design.name} ({design.architecture}) on the cell {result.cell.name}: {len(chips.names)} chip(s), "
        f"{len(result.patterns)} pattern(s), {result.seconds:.1f} s",
        style="bold",
    )
    if chips.drawn:
        counts = sorted(Counter(result.accuracies.tolist()).items(), reverse=True)
        out.print(
            "Simulated accuracy: " + ", ".join(f"{share:.1%} on {count} chip(s)" for share, count in counts)
        )
    else:
        table = figure_table("chip", "accuracy", "least margin, nA", "dominant parameters, σ")
        for name, accuracy, margins, z in zip(
            chips.names, result.accuracies, result.margins_na, result.z, strict=True
        ):
            table.add_row(
                name, f"{accuracy:.1%}", _shown(margins.min(), ".1f"), " ".join(f"{at:+.2f}" for at in z)
            )
        out.print(table)
    table = figure_table(
        "level", "chips in box", "inside, all", "inside, in box", "width/spread", "verified", "yet wrong"
    )
    for level in result.levels:
        table.add_row(
            f"{level.sigma:g}σ",
            str(level.chips_in_box),
            _shown(level.inside, ".2%"),
            _shown(level.inside_in_box, ".2%"),
            _shown(level.width_over_spread, ".2f"),
            str(level.verified),
            str(level.verified_but_misclassified),
        )
    out.print(table)
    if math.isfinite(figures["spread_na"]):
        out.print(
            f"Output spread (σ): {figures['spread_na']:.3g} nA; "
            f"the model's is {figures['model_spread_na']:.3g} nA."
        )
    if result.tests_proof:
        out.print(
            f"The model's RMS error, at each chip's dominant parameters, is {figures['rms_error_na']:.3g} nA."
        )
    out.print(
        f"Supply current: {figures['supply_na']:.0f} nA; the estimate is {figures['model_supply_na']:.0f} nA."
    )
    if yields:
        (low, high), (least, most) = yields["simulated_interval"], yields["model_interval"]
        out.print(
            f"Yield at {yields['target']:.1%} on these patterns: {yields['simulated']:.1%} "
            f"(95 % interval {low:.1%} to {high:.1%}); "
            f"the model's is {yields['model']:.1%} ({least:.1%} to {most:.1%})."
        )
    _print_verdict(result)


def _print_verdict(result: "Simulation") -> None:
    out.print(f"{result.measured.retried} sample(s) were retried, and {result.unconverged} did not converge.")
    for entry in result.summary()["unconverged_samples"]:
        out.print(f"  Unconverged: chip {entry['chip']}, pattern {entry['pattern']}")
    if not result.chips.mismatch:
        out.print("Device mismatch is left out (add --mismatch).")
    if result.chips.names == ("counterexample",):
        out.print("Only the corner is replayed: a counterexample also sets every residual to its worst.")
    for case in result.misclassified:
        out.print(
            f"Pattern {case.pattern} is verified at {case.sigma:g}σ, but chip {case.chip} misclassifies it "
            f"(margin {case.margin_na:.1f} nA).",
            style="bold red" if result.tests_proof else "",
        )
    if not result.tests_proof:
        out.print("These chips need not meet the proof's assumptions (mismatch, temperature or supply).")
    elif not result.checks_a_verdict:
        out.print(
            "This run does not test the proof: no verified pattern was solved on a chip inside the box."
        )
    elif not result.misclassified:
        out.print("No verified pattern was misclassified by a chip inside the box.")
