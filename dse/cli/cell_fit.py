"""`dse cell fit`"""

from pathlib import Path
from typing import Annotated

import typer

from dse.cli.cell_show import print_cell
from dse.cli.common import DecimalOption, EncodingOption, ForceOption, JsonOption, SheetOption, err
from dse.errors import DseError
from dse.files import check_output


def command(
    samples: Annotated[Path, typer.Argument(metavar="SAMPLES.csv", help="A row per simulated point.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The model file to write.")],
    form: Annotated[str, typer.Option(help="piecewise or paper.")] = "piecewise",
    name: Annotated[
        str | None, typer.Option(help="The cell's name. Default: the samples' file name.")
    ] = None,
    dominant: Annotated[
        int | None, typer.Option(help="How many dominant parameters. Default: as the variance asks.")
    ] = None,
    parameter: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=NOMINAL,SIGMA", help="State a parameter's distribution. Repeatable."),
    ] = None,
    mismatch: Annotated[
        Path | None, typer.Option(metavar="DRAWS.csv", help="Mismatch draws of the front and of the cells.")
    ] = None,
    valid_sigma: Annotated[
        float | None,
        typer.Option(
            metavar="SIGMA", help="State how far the model holds. Default: as far as the samples reach."
        ),
    ] = None,
    fan_out: Annotated[
        int | None,
        typer.Option(metavar="CELLS", help="State the most cells on a front. Default: the fan_out column's."),
    ] = None,
    drop: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN", help="Leave a column out. Repeatable.")
    ] = None,
    encoding: EncodingOption = None,
    decimal: DecimalOption = None,
    sheet: SheetOption = None,
    force: ForceOption = False,
    json: JsonOption = False,
) -> None:
    """Fit a cell model to another simulator's samples."""
    from dse.api.cell_fit import fit_cell
    from dse.cell import save_cell

    check_output(output, force)
    model = fit_cell(
        samples,
        name=name,
        form=form,
        dominant=dominant,
        parameters=dict(map(_stated, parameter or [])),
        mismatch=mismatch,
        valid_sigma=valid_sigma,
        fan_out=fan_out,
        drop=drop or (),
        encoding=encoding,
        decimal=decimal,
        sheet=sheet,
    )
    save_cell(model, output)
    print_cell(model, json)
    err.print(f"Wrote {output}")


def _stated(text: str) -> tuple[str, tuple[float, float]]:
    name, _, numbers = text.rpartition("=")
    try:
        nominal, sigma = map(float, numbers.split(","))
    except ValueError:
        raise DseError(
            f"--parameter takes NAME=NOMINAL,SIGMA, such as toxo=1.0,0.013; not '{text}'."
        ) from None
    return name.strip(), (nominal, sigma)
