"""`dse export`"""

from pathlib import Path
from typing import Annotated

import typer

from dse.cli.common import (
    CellOption,
    DataOption,
    DesignArgument,
    ForceOption,
    JsonOption,
    Reading,
    SupplyOption,
    TemperatureOption,
    conditions,
    out,
    print_json,
    progress_bar,
    terminate_as_interrupt,
)


def command(
    design: DesignArgument,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to write.")],
    data: DataOption = None,
    cell: CellOption = None,
    vectors: Annotated[int, typer.Option(help="How many patterns become golden vectors.")] = 100,
    target: Annotated[
        float | None,
        typer.Option(
            metavar="ACCURACY", help="For the yield. Default: the pick's, else 3 points below nominal."
        ),
    ] = None,
    samples: Annotated[int, typer.Option(min=0, help="Chips to simulate, with a check of the timing.")] = 0,
    layout: Annotated[bool, typer.Option("--layout", help="Also draw the chip, and check it.")] = False,
    temperature: TemperatureOption = None,
    supply: SupplyOption = None,
    force: ForceOption = False,
    json: JsonOption = False,
    *,
    reading: Reading,
) -> None:
    """Write the tape-out package: registers, netlists, testbench, golden vectors and sign-off sheet."""
    from dse.api.export import export
    from dse.signoff.history import failed_checks

    faults: list[str] = []
    with terminate_as_interrupt(), progress_bar("Simulating") as progress:
        files = export(
            design,
            output,
            reading.source(data),
            cell,
            vectors=vectors,
            target=target,
            samples=samples,
            layout=layout,
            force=force,
            on_drawn=lambda chip: faults.extend(chip.faults),
            progress=progress,
            on_simulated=lambda simulation: faults.extend(failed_checks(simulation)),
            **conditions(temperature, supply),
        )
    if json:
        print_json({"folder": output, "files": [path.name for path in files]})
    else:
        out.print(f"Wrote {len(files)} files into {output}. Start with {output / 'signoff.md'}.")
    if faults:
        raise typer.Exit(1)
