"""`dse verify`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dse.cli.common import (
    CellOption,
    DataOption,
    DecimalOption,
    DesignArgument,
    EncodingOption,
    ForceOption,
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
)
from dse.files import check_output

if TYPE_CHECKING:
    from dse.verify import Verification


def command(
    design: DesignArgument,
    data: DataOption = None,
    cell: CellOption = None,
    sigma: SigmaOption = "1,2,3",
    method: Annotated[str, typer.Option(help="split, or the paper's polyzonotope or zonotope.")] = "split",
    input_radius: Annotated[
        float, typer.Option(metavar="NA", help="Also let each input vary by ± so many nA.")
    ] = 0.0,
    mismatch: Annotated[bool, typer.Option("--mismatch", help="Include device mismatch in the set.")] = False,
    budget: Annotated[
        int | None, typer.Option(metavar="BOXES", help="The most boxes per pattern and level. Default: 1000.")
    ] = None,
    margin_tolerance: Annotated[
        float | None,
        typer.Option(
            metavar="SHARE", help="How close proved margins must be. Default: 0.75; 1: only verdicts."
        ),
    ] = None,
    per_pattern: Annotated[
        bool, typer.Option("--per-pattern", help="List each pattern's verdict, margin and corner.")
    ] = False,
    bounds: Annotated[
        Path | None, typer.Option(metavar="FILE.npz", help="Write the enclosure of the output currents.")
    ] = None,
    label: LabelOption = None,
    encoding: EncodingOption = None,
    decimal: DecimalOption = None,
    sheet: SheetOption = None,
    force: ForceOption = False,
    json: JsonOption = False,
) -> None:
    """Prove a design's accuracy under process variation."""
    from dse.api.verify import BUDGET, MARGIN_TOLERANCE, save_bounds, verify

    if bounds is not None:
        check_output(bounds, force)
    with progress_bar("Verifying") as progress:
        result = verify(
            design,
            data_source(data, label, encoding, decimal, sheet),
            cell,
            sigmas=sigma_levels(sigma),
            method=method,
            input_radius_na=input_radius,
            mismatch=mismatch,
            budget=BUDGET if budget is None else budget,
            margin_tolerance=MARGIN_TOLERANCE if margin_tolerance is None else margin_tolerance,
            bounds=bounds is not None,
            progress=progress,
        )
    if bounds is not None:
        save_bounds(result, bounds)
        err.print(f"Wrote {bounds}")
    if json:
        print_json(result.summary(per_pattern=True))
        return
    if per_pattern:
        _print_patterns(result)
    _print_levels(result)


def _print_levels(result: "Verification") -> None:
    design, cell = result.network.design, result.network.cell
    out.print(
        f"{design.name} ({design.architecture}) on the cell {cell.name}, {result.patterns} patterns",
        style="bold",
    )
    low, high = result.nominal_interval
    out.print(f"Nominal accuracy {result.nominal_accuracy:.1%} (95 % interval {low:.1%} to {high:.1%})")
    table = figure_table("level", "coverage", "verified", "falsified", "unknown", "accuracy", "95 % interval")
    for level in result.levels:
        low, high = level.interval
        table.add_row(
            f"{level.sigma:g}σ",
            f"{level.coverage:.1%}",
            *map(str, (level.verified, level.falsified, level.unknown)),
            f"{level.verified_accuracy:.1%}",
            f"{low:.1%} to {high:.1%}",
        )
    out.print(table)
    notes = [
        f"Method {result.method}, {result.seconds:.2f} s. Coverage is the share of chips whose "
        f"{len(cell.parameters)} dominant parameters all lie within the level."
    ]
    if result.mismatch:
        limits = ", ".join(f"{level.mismatch_sigma:.2f}σ at {level.sigma:g}σ" for level in result.levels)
        notes.append(
            f"Mismatch is included, as Gaussian: each summing node's mismatch current is within {limits}. "
            "The coverage counts that too, and holds for each pattern on its own."
        )
    else:
        how = "add --mismatch" if cell.has_mismatch else "this cell model has no mismatch data"
        notes.append(f"Device mismatch is left out ({how}).")
    if result.input_radius_na:
        notes.append(f"Each input varies by ±{result.input_radius_na:g} nA.")
    notes.append("The proof is about the fitted cell model; dse simulate checks it against the transistors.")
    for note in notes:
        out.print(note)


def _print_patterns(result: "Verification") -> None:
    from dse.verify.result import FALSIFIED, VERDICT_NAMES

    names = ", ".join(parameter.name for parameter in result.network.cell.parameters)
    table = figure_table("pattern", "label", "level", "verdict", "worst margin, nA", "corner, σ")
    for pattern, label in enumerate(result.data.labels):
        for level in result.levels:
            verdict = level.verdicts[pattern]
            table.add_row(
                str(pattern + 1),
                result.network.design.classes[label],
                f"{level.sigma:g}σ",
                "out of range"
                if level.out_of_range[pattern] and verdict != FALSIFIED
                else VERDICT_NAMES[verdict],
                f"{level.margins_na[pattern]:.1f} to {level.found_margins_na[pattern]:.1f}",
                " ".join(f"{z:+.2f}" for z in level.corners[pattern]) if verdict == FALSIFIED else "",
            )
    out.print(table)
    out.print(f"A margin's first figure is proved, and a chip reaches its second. Corners are in {names}.\n")
