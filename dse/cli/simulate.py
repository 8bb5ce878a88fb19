"""`dse simulate`"""

import math
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dse.cli.common import (
    CellOption,
    DataOption,
    DesignArgument,
    JsonOption,
    Reading,
    SigmaOption,
    SimulatorOption,
    SupplyOption,
    TemperatureOption,
    conditions,
    err,
    figure_table,
    out,
    print_json,
    progress_bar,
    sigma_levels,
    terminate_as_interrupt,
)
from dse.cli.timing import PowerUpOption, SettleToOption, TimingOption, print_power_up, print_timing
from dse.errors import DseError

if TYPE_CHECKING:
    from dse.signoff.result import Simulation

MOST_LISTED = 20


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
        str | None,
        typer.Option(
            metavar="tt,ss,ff,sf,fs",
            help="The kit's corners, in place of drawn chips. ss_hl has high resistors and low capacitors.",
        ),
    ] = None,
    replay: Annotated[
        int | None,
        typer.Option(metavar="PATTERN", help="Only the corner that falsifies this pattern, from 1."),
    ] = None,
    temperature: TemperatureOption = None,
    supply: SupplyOption = None,
    source_drop: Annotated[
        float | None,
        typer.Option(
            metavar="MV", help="The cells' source rail above their fronts'. Default: the tolerance."
        ),
    ] = None,
    reference_error: Annotated[
        float | None,
        typer.Option(
            metavar="FRACTION", help="Of the bias references against the inputs. Default: the tolerance."
        ),
    ] = None,
    extremes: Annotated[
        bool, typer.Option("--extremes", help="Each chip at the four corners of temperature and supply.")
    ] = False,
    timing: TimingOption = False,
    settle_to: SettleToOption = None,
    power_up: PowerUpOption = False,
    post_layout: Annotated[
        bool, typer.Option("--post-layout", help="Draw the chip, and add the R and C of its wires.")
    ] = False,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="With --timing: draw the waveforms, as png, svg or pdf."),
    ] = None,
    target: Annotated[
        float | None, typer.Option(metavar="ACCURACY", help="Also give the yield at this accuracy.")
    ] = None,
    sigma: SigmaOption = "1,2,3",
    seed: Annotated[int, typer.Option(min=0, help="The seed of the drawn chips.")] = 0,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Simulators at once. Default: all cores.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Simulate on the workers of this Dask scheduler.")
    ] = None,
    simulator: SimulatorOption = None,
    json: JsonOption = False,
    *,
    reading: Reading,
) -> None:
    """Simulate a whole design at transistor level, against its proof. Run it again to resume."""
    from dse.api.simulate import simulate
    from dse.signoff.history import failed_checks
    from dse.verify.yields.result import check_target

    if target is not None:
        check_target(target)
        if (
            corners is not None
            or replay is not None
            or extremes
            or ((timing or power_up) and samples is None and not mismatch)
        ):
            raise DseError(
                "A yield needs drawn chips: --target takes --samples, not --corners, --replay or --extremes."
            )
    if plot is not None:
        _check_plot(plot, timing)
    with terminate_as_interrupt(), progress_bar("Simulating") as progress:
        result = simulate(
            design,
            reading.source(data),
            cell,
            samples=samples,
            patterns=patterns,
            tightest=tightest,
            mismatch=mismatch,
            corners=[] if corners is None else [name.strip().lower() for name in corners.split(",")],
            replay=replay,
            **conditions(temperature, supply),
            source_drop_mv=source_drop,
            reference_error=reference_error,
            extremes=extremes,
            timing=timing,
            settle_to_na=settle_to,
            power_up=power_up,
            post_layout=post_layout,
            sigmas=sigma_levels(sigma),
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            simulator=simulator,
            progress=progress,
            announce=_announce,
        )
    yields = None if target is None else result.yields(target)
    if json:
        print_json(result.summary() | ({"yield": yields} if yields else {}))
    else:
        _print(result, yields)
        for sentence in result.chips.layout.sentences() if result.chips.layout else ():
            out.print(sentence, soft_wrap=True)
        if result.power_up:
            print_power_up(result.summary()["power_up"])
        if result.timing:
            print_timing(result.timing)
    if plot is not None and result.timing:
        from dse.report.waveforms import save_waveforms

        save_waveforms(result.timing, plot)
        err.print(f"Wrote {plot}.")
    if failed_checks(result):
        raise typer.Exit(1)


def _check_plot(plot: Path, timing: bool) -> None:
    """Before the run, whose transients are not kept."""
    from dse.report.waveforms import FORMS

    if not timing:
        raise DseError("--plot draws the waveforms of --timing. Add that.")
    if plot.suffix.lower()[1:] not in FORMS or plot.is_dir():
        raise DseError(f"--plot takes a file name that ends in .png, .svg or .pdf, not {plot}.")


def _announce(transistors: int, seconds: float) -> None:
    duration = f"{math.ceil(seconds)} s" if seconds < 100 else f"{seconds / 60:.0f} min"
    err.print(f"{transistors:,} transistors: about {duration}, less what earlier runs have solved.")


def _shown(value: float, form: str) -> str:
    return format(value, form) if math.isfinite(value) else "-"


def _print(result: "Simulation", yields: dict[str, Any] | None) -> None:
    from dse.cell.quantities import ranges_text

    design, figures, chips = result.design, result.figures, result.chips
    out.print(
        f"{design.name} ({design.architecture}) on the cell {result.cell.name}: {len(chips.names)} chip(s), "
        f"{len(result.patterns)} pattern(s), {result.seconds:.1f} s",
        style="bold",
    )
    places = [chips.conditions.at(die) | errors for die, errors in zip(chips.dies, chips.errors, strict=True)]
    reached = {name: (min(at[name] for at in places), max(at[name] for at in places)) for name in places[0]}
    out.print(f"At {ranges_text(chips.conditions.ranges if chips.drawn else reached)}.")
    if result.measured.classes is not None:
        out.print(f"Classes are those of the pins, {'at the period' if result.power_up else 'at rest'}.")
    if chips.drawn or len(chips.names) > MOST_LISTED:
        counts = sorted(Counter(result.accuracies.tolist()).items(), reverse=True)
        out.print(
            "Simulated accuracy: " + ", ".join(f"{share:.1%} on {count} chip(s)" for share, count in counts)
        )
    else:
        table = figure_table("chip", "accuracy", "least margin, nA", "dominant parameters, σ")
        for name, accuracy, margins, z in zip(
            chips.names, result.accuracies, result.margins_na, result.z[:, ~result.cell.is_range], strict=True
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
    if result.tests_proof and not chips.mismatch:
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
    if result.chips.mismatch:
        _print_failure_rates(result)
    else:
        for case in result.misclassified[:MOST_LISTED]:
            out.print(
                f"Pattern {case.pattern} is verified at {case.sigma:g}σ, but chip {case.chip} "
                f"misclassifies it (margin {case.margin_na:.1f} nA)."
            )
    for problem in result.problems:
        out.print(problem, style="bold red")
    out.print(_conclusion(result), style="bold red" if result.problems else "")


def _print_failure_rates(result: "Simulation") -> None:
    widest = max(level.sigma for level in result.levels)
    if rates := [rate for rate in result.failure_rates if rate.sigma == widest]:
        table = figure_table("pattern", f"chips in the {widest:g}σ box", "wrong", "rate", "proved bound")
        for rate in sorted(rates, key=lambda rate: (-rate.failures, -rate.bound))[:MOST_LISTED]:
            share = f"{rate.failures / rate.chips:.2g}" if rate.chips else "-"
            table.add_row(str(rate.pattern), str(rate.chips), str(rate.failures), share, rate.bound_text)
        out.print(table)


def _conclusion(result: "Simulation") -> str:
    from dse.cell.conditions import coverage_text
    from dse.signoff.checks import LEAST_INSIDE

    if not result.tests_proof:
        return f"This run does not test the proof, which holds at {coverage_text(result.cell)}."
    if result.problems and result.late:
        return "The check failed, and some classes come only after the period. Do not rely on that period."
    if result.problems:
        return "The check failed: the cell model does not describe this circuit. Do not rely on its proof."
    if not result.checks_a_verdict:
        return "This run does not test the proof: no verified pattern was solved on a chip inside the box."
    if result.chips.mismatch:
        return "No pattern failed significantly more often than its proved bound allows."
    passed = "No verified pattern was misclassified by a chip inside the box."
    level = max(result.levels, key=lambda level: level.outside)
    if level.outside:
        passed += (
            f" {level.outside} of {level.claimed} outputs left their {level.sigma:g}σ bounds; "
            f"the check allows {1 - LEAST_INSIDE:.1%}."
        )
    return passed
