"""`dse cell characterize`"""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dse.cli.cell_show import print_cell
from dse.cli.common import ForceOption, JsonOption, SimulatorOption, err, progress_bar, terminate_as_interrupt
from dse.files import check_output

if TYPE_CHECKING:
    from dse.progress import Progress


def command(
    cell: Annotated[
        str, typer.Argument(metavar="CELL", help="A folder with a cell.toml, or a built-in name.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The model file to write.")],
    form: Annotated[str, typer.Option(help="piecewise or paper.")] = "piecewise",
    chips: Annotated[int, typer.Option(help="Process samples to fit to.", max=5000)] = 200,
    dominant: Annotated[
        int | None, typer.Option(help="How many dominant parameters. Default: as the variance asks.")
    ] = None,
    sigma: Annotated[float, typer.Option(help="The largest level that the model can verify.")] = 3.0,
    mismatch: Annotated[bool, typer.Option(help="Also characterize device mismatch.")] = True,
    timing: Annotated[bool, typer.Option(help="Also measure settling, stability and noise.")] = True,
    size: Annotated[
        list[str] | None, typer.Option(help="A size to characterize besides the default one. Default: all.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="The seed of the process samples.")] = 0,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Simulators at once. Default: all cores.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Simulate on the workers of this Dask scheduler.")
    ] = None,
    simulator: SimulatorOption = None,
    force: ForceOption = False,
    json: JsonOption = False,
) -> None:
    """Simulate a cell at transistor level, and fit its model. Run it again to resume."""
    from dse.api.cell_characterize import characterize_cell
    from dse.cell import save_cell

    check_output(output, force)
    with terminate_as_interrupt(), ExitStack() as bars:

        def next_bar(step: str) -> "Progress":
            bars.close()
            return bars.enter_context(progress_bar(f"{step:<22}"))

        model = characterize_cell(
            cell,
            form=form,
            chips=chips,
            dominant=dominant,
            valid_sigma=sigma,
            mismatch=mismatch,
            timing=timing,
            sizes=size or None,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            simulator=simulator,
            announce=lambda seconds: err.print(
                f"This takes about {seconds / 60:.1f} minutes, unless cached."
            ),
            progress=next_bar,
        )
    save_cell(model, output)
    print_cell(model, json)
    err.print(f"Wrote {output}")
