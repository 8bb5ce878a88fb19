"""`dse fine-tune`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dse.cli.common import (
    CellOption,
    DesignArgument,
    ForceOption,
    JsonOption,
    Reading,
    Splitting,
    err,
    figure_table,
    out,
    print_json,
    progress_bar,
)
from dse.errors import DseError
from dse.files import check_output

if TYPE_CHECKING:
    from dse.api.fine_tune import FineTuned

PER_LAYER = "one for each layer with weights, or one for all"


def command(
    design: DesignArgument,
    output: Annotated[Path, typer.Option("--output", "-o", help="The design file to write.")],
    data: Annotated[
        str | None, typer.Option(help="A data file or a built-in set, to split. Default: the design's own.")
    ] = None,
    cell: CellOption = None,
    sigma: Annotated[float, typer.Option(help="The σ level to train for and to verify at.")] = 3.0,
    sizes: Annotated[
        str | None, typer.Option(metavar="A,B,...", help=f"Sizes of the cell: {PER_LAYER}.")
    ] = None,
    weight_bits: Annotated[
        str | None, typer.Option(metavar="N,M,...", help=f"Bits of a weight, with its sign: {PER_LAYER}.")
    ] = None,
    input_bits: Annotated[
        str | None, typer.Option(metavar="N|analog", help="Bits of a digital input. Default: the design's.")
    ] = None,
    storage: Annotated[
        str | None, typer.Option(metavar="latch|wired|external", help="Default: the design's.")
    ] = None,
    price: Annotated[
        float, typer.Option(help="Trade accuracy for area; try 0.03 to 0.3. Not with external storage.")
    ] = 0.0,
    pruning: Annotated[float, typer.Option(help="The share of each layer's weights that get no cell.")] = 0.0,
    unit_current: Annotated[
        float | None, typer.Option(metavar="NA", help="The most current for an input of 1.0.")
    ] = None,
    steps: Annotated[
        int | None,
        typer.Option(help="Default: follows from the number of patterns. 0 only moves the design to --cell."),
    ] = None,
    shift: Annotated[float, typer.Option(help="Move images by up to this many pixels in training.")] = 0.0,
    balanced: Annotated[
        bool, typer.Option("--balanced", help="Train as if all classes were equally frequent.")
    ] = False,
    seed: Annotated[int, typer.Option(min=0, help="The seed of the order of the patterns.")] = 0,
    force: ForceOption = False,
    json: JsonOption = False,
    *,
    reading: Reading,
    splitting: Splitting,
) -> None:
    """Train an imported design further, so that it holds under mismatch."""
    from dse.api.fine_tune import fine_tune
    from dse.network import save_design

    check_output(output, force)
    stated: Any = storage  # the training settings check these
    bits: Any = int(input_bits) if input_bits and input_bits.isdecimal() else input_bits
    with progress_bar("Training") as progress:
        tuned = fine_tune(
            design,
            reading.source(data, splitting),
            cell=cell,
            sigma=sigma,
            sizes=None if sizes is None else [name.strip() for name in sizes.split(",")],
            weight_bits=None if weight_bits is None else _bits(weight_bits),
            storage=stated,
            price=price,
            pruning=pruning,
            unit_current_na=unit_current,
            steps=steps,
            shift=shift,
            balanced=balanced,
            seed=seed,
            progress=progress,
            input_bits=bits,
        )
    save_design(tuned.design, output)
    if json:
        print_json(tuned.summary())
    else:
        _print(tuned)
    err.print(f"Wrote {output}", soft_wrap=True)


def _bits(text: str) -> list[int]:
    try:
        return [int(part) for part in text.split(",")]
    except ValueError:
        raise DseError(f"--weight-bits takes whole numbers, such as 4 or 4,6; not '{text}'.") from None


def _print(tuned: "FineTuned") -> None:
    design, level = tuned.design, f"{tuned.sigma:g}σ"
    out.print(
        f"{design.architecture} on the cell '{design.cell.name}', {design.unit_current_na:g} nA a unit. "
        f"On the {tuned.after.patterns:,} patterns of the test split:"
    )
    table = figure_table("", "before", "after")
    for title, name, form in (
        (f"verified with mismatch, {level}", "verified_with_mismatch", ".1%"),
        (f"verified without, {level}", "verified_accuracy", ".1%"),
        ("nominal accuracy", "nominal_accuracy", ".1%"),
        ("chip area, µm²", "chip_area_um2", ",.0f"),
    ):
        values = [getattr(figures, name) for figures in (tuned.before, tuned.after)]
        if None not in values:
            table.add_row(title, *(format(value, form) for value in values))
    out.print(table)
