"""`dse verify`"""

import math
from decimal import ROUND_CEILING, Context
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dse.cli.common import (
    CellOption,
    DataOption,
    DesignArgument,
    ForceOption,
    JsonOption,
    Reading,
    SigmaOption,
    SupplyOption,
    TemperatureOption,
    conditions,
    err,
    figure_table,
    out,
    print_json,
    progress_bar,
    sigma_levels,
)
from dse.errors import DseError
from dse.files import check_output

if TYPE_CHECKING:
    from dse.arrays import Floats
    from dse.cell import CellModel
    from dse.verify import Verification


def command(
    design: DesignArgument,
    data: DataOption = None,
    cell: CellOption = None,
    sigma: SigmaOption = "1,2,3",
    method: Annotated[str, typer.Option(help="split, or the paper's polyzonotope or zonotope.")] = "split",
    input_radius: Annotated[
        str,
        typer.Option(
            metavar="NA", help="Let the inputs vary by ± so many nA: one figure, or one for each: 5,0,0,2."
        ),
    ] = "0",
    mismatch: Annotated[
        bool,
        typer.Option("--mismatch", help="Also bound each pattern's chance to fail from device mismatch."),
    ] = False,
    noise: Annotated[
        bool,
        typer.Option("--noise", help="As --mismatch, with noise over a bandwidth that fits the latency."),
    ] = False,
    temperature: TemperatureOption = None,
    supply: SupplyOption = None,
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
    force: ForceOption = False,
    json: JsonOption = False,
    *,
    reading: Reading,
) -> None:
    """Prove a design's accuracy over process, temperature and supply, and with mismatch."""
    from dse.api.verify import BUDGET, MARGIN_TOLERANCE, save_bounds, verify

    if bounds is not None:
        check_output(bounds, force)
    with progress_bar("Verifying") as progress:
        result = verify(
            design,
            reading.source(data),
            cell,
            sigmas=sigma_levels(sigma),
            method=method,
            input_radius_na=_radii(input_radius),
            mismatch=mismatch,
            noise=noise,
            **conditions(temperature, supply),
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


def _radii(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise DseError(
            f"--input-radius takes a current in nA, or one for each input, such as 5,0,0,2; not '{text}'."
        ) from None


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
    for note in _notes(result):
        out.print(note)


def _notes(result: "Verification") -> list[str]:
    import numpy as np

    from dse.cell.conditions import conditions_text

    cell, radius_na = result.network.cell, np.ravel(result.input_radius_na)
    notes = [
        f"Method {result.method}, {result.seconds:.2f} s, at {conditions_text(cell)}. Coverage is the share "
        f"of chips whose {len(cell.process)} dominant parameters all lie within the level."
    ]
    if result.mismatch:
        sigmas = [level.sigma for level in result.levels]
        risks = ", ".join(f"{50 * math.erfc(sigma / math.sqrt(2)):.3g} % at {sigma:g}σ" for sigma in sigmas)
        notes.append(
            "Mismatch is included. At each such process point, the chance that it makes a "
            f"verified pattern fail is at most {risks}. The coverage counts that too, for each pattern alone."
        )
    else:
        how = "add --mismatch" if cell.has_mismatch else "this cell model has no mismatch data"
        notes.append(f"Device mismatch is left out ({how}).")
    if result.noise_bandwidth_hz is not None:
        notes.append(f"Noise up to {result.noise_bandwidth_hz / 1e3:.4g} kHz counts in that chance too.")
    if len(radius_na) > 1:
        notes.append(f"The inputs vary by ±{', '.join(f'{radius:g}' for radius in radius_na)} nA.")
    elif radius_na[0]:
        notes.append(f"Each input varies by ±{radius_na[0]:g} nA.")
    return [
        *notes,
        "The proof is about the fitted cell model; dse simulate checks it against the transistors.",
    ]


def _print_patterns(result: "Verification") -> None:
    from dse.verify.result import FALSIFIED, VERDICT_NAMES

    cell = result.network.cell
    columns = ["pattern", "label", "level", "verdict", "worst margin, nA", *["fails on"] * result.mismatch]
    table = figure_table(*columns, "corner, σ")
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
                *[f"≤ {_rounded_up(level.failure_probability[pattern])}"] * result.mismatch,
                _corner(cell, level.corners[pattern]) if verdict == FALSIFIED else "",
            )
    out.print(table)
    proved = "proved for all but the level's share of failing chips" if result.mismatch else "proved"
    names = ", ".join(parameter.name for parameter in cell.process)
    out.print(
        f"A margin's first figure is {proved}, and a chip reaches its second. Corners are in {names}.\n"
    )


def _corner(cell: "CellModel", z: "Floats") -> str:
    from dse.cell.quantities import CONDITIONS

    where = [f"{at:.4g} {CONDITIONS[name].unit}" for name, at in cell.conditions(z).items() if at is not None]
    return ", ".join([" ".join(f"{sigmas:+.2f}" for sigmas in z[: len(cell.process)]), *where])


def _rounded_up(probability: float) -> str:
    """To two digits, so that what is printed is still a bound."""
    return f"{Context(2, ROUND_CEILING).create_decimal_from_float(float(probability)):g}"
