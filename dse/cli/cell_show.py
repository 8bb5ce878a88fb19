"""`dse cell show`"""

import json as json_text
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich import box
from rich.markup import escape
from rich.table import Table

from dse.cli.common import ForceOption, JsonOption, err, out, print_json
from dse.cli.timing import print_dynamics

if TYPE_CHECKING:
    from dse.cell import CellModel

SHOWN_PARAMETERS = 8


def command(
    cell: Annotated[str, typer.Argument(metavar="CELL", help="A cell model, its folder or a built-in name.")],
    plot: Annotated[
        Path | None,
        typer.Option("--plot", help="Also draw sensitivity, transfer curves and fit: a .png, .svg or .pdf."),
    ] = None,
    force: ForceOption = False,
    json: JsonOption = False,
) -> None:
    """Show a cell model's sensitivity, fit quality, valid range and provenance."""
    from dse.api.cell_show import plot_cell
    from dse.cell import load_cell

    model = load_cell(cell)
    if plot is not None:
        plot_cell(model, plot, force=force)
    print_cell(model, json)
    if plot is not None:
        err.print(f"Wrote {plot}", soft_wrap=True)


def print_cell(model: "CellModel", json: bool) -> None:
    from dse.api.cell_show import describe_cell
    from dse.cell.conditions import conditions_text

    summary = describe_cell(model)
    if json:
        print_json(summary)
        return
    out.print(f"Cell {model.name}, {model.form} form, hash {model.sha256[:12]}", style="bold")
    out.print(_sensitivity(model))
    for name, size in (summary["sizes"] or {None: summary}).items():
        out.print(_weights(size["stages"], name, name == model.default_size, bool(model.is_range.any())))
    out.print(
        f"Valid range, for dominant parameters within {model.valid_sigma:g}σ, at {conditions_text(model)}",
        style="bold",
    )
    for size, name, stage in model.all_stages():
        low, high = stage.range_na
        fan_out = "no fan-out stated" if stage.fan_out is None else f"a fan-out of up to {stage.fan_out}"
        title = f"{size} {name}" if size else name
        out.print(f"  {title}: {low:g} to {high:g} nA, {len(stage.knots_na)} knot(s), {fan_out}")
    if not model.covers_switches:
        out.print("  It covers wired cells alone.")
    elif model.covers_builds:
        out.print("  It covers wired cells, and cells with fewer branches.")
    if model.bias is None:
        out.print("  There is no model of the bias cell: biases are taken as ideal.")
    if not model.has_mismatch:
        out.print("  There is no mismatch data: every figure from this model leaves mismatch out.")
    _print_quality(model)
    print_dynamics(summary["timing"])
    out.print("Provenance", style="bold")
    for key, value in model.provenance.items():
        out.print(f"  {key}: {value if isinstance(value, str) else json_text.dumps(value)}")


def _table(title: str, *columns: str) -> Table:
    table = Table(
        *columns, title=title, title_justify="left", title_style="bold", box=box.SIMPLE_HEAD, padding=0
    )
    for column in table.columns[1:]:
        column.justify = "right"
    return table


def _sensitivity(model: "CellModel") -> Table:
    table = _table("Sensitivity (* dominant)", "parameter", "share of variance", "nominal", "σ")
    dominant = {parameter.name: parameter for parameter in model.parameters}
    for name, share in list(model.sensitivity.items())[:SHOWN_PARAMETERS]:
        found = dominant.get(name)
        spread = (
            [f"{found.nominal:.4g}", "±" * (found.kind == "range") + f"{found.sigma:.3g}"] if found else []
        )
        table.add_row(name + " *" * bool(found), f"{share:.1%}", *spread)
    if rest := list(model.sensitivity.values())[SHOWN_PARAMETERS:]:
        table.add_row(f"{len(rest)} others", f"{sum(rest):.1%}")
    return table


def _weights(stages: dict[str, Any], size: str | None, is_default: bool, conditions: bool) -> Table:
    title = "Nominal weights, and the spread of a weight of 1"
    if size is not None:
        area = stages["hidden"]["cell_area_um2"]
        title += f": size {size}" + " (default)" * is_default + (f", {area:.3g} µm²" if area else "")
    spreads = ["process σ", *["T and V"] * conditions, "residual", "mismatch σ"]
    table = _table(escape(title), "stage", "input, nA", "monotonic", "error, codes", *spreads)
    for name, stage in stages.items():
        for row in stage["weights"]:
            table.add_row(
                name,
                f"{row['current_na']:g}",
                "yes" if row["monotonic"] else "NO",
                f"{row['max_error_codes']:.1f}",
                f"{row['process_sigma']:.2%}",
                *[f"±{row['conditions']:.2%}"] * conditions,
                f"±{row['residual']:.2%}",
                "no data" if row["mismatch_sigma"] is None else f"{row['mismatch_sigma']:.1%}",
            )
    return table


def _print_quality(model: "CellModel") -> None:
    if (held_out := model.quality.get("held_out")) is None:
        return
    out.print(f"Fit quality, from {model.quality['chips']} process samples", style="bold")
    out.print(f"  The dominant parameters explain {model.quality['variance_explained']:.1%} of the variance.")
    out.print(
        f"  Held-out error on {held_out['chips']} chips: {held_out['rms_error_na']:.3g} nA RMS, "
        f"against a process spread of {held_out['rms_spread_na']:.3g} nA.\n"
        f"  {held_out['inside']:.2%} of their {held_out['points']:,} points are inside the residual."
    )
    for assumption in model.quality["assumptions"]:
        out.print(f"  {assumption}")
