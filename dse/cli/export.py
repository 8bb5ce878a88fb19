"""`dse export`"""

from pathlib import Path
from typing import Annotated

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
    data_source,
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
        typer.Option(metavar="ACCURACY", help="The accuracy for the yield. Default: 3 points below nominal."),
    ] = None,
    samples: Annotated[int, typer.Option(min=0, help="Chips to simulate for the sign-off sheet.")] = 0,
    label: LabelOption = None,
    encoding: EncodingOption = None,
    decimal: DecimalOption = None,
    sheet: SheetOption = None,
    force: ForceOption = False,
    json: JsonOption = False,
) -> None:
    """Write the tape-out package: registers, netlists, testbench, golden vectors and sign-off sheet."""
    from dse.api.export import export

    contradictions: list[object] = []
    with terminate_as_interrupt(), progress_bar("Simulating") as progress:
        files = export(
            design,
            output,
            data_source(data, label, encoding, decimal, sheet),
            cell,
            vectors=vectors,
            target=target,
            samples=samples,
            force=force,
            progress=progress,
            on_simulated=lambda simulation: contradictions.extend(simulation.contradictions),
        )
    if json:
        print_json({"folder": output, "files": [path.name for path in files]})
    else:
        out.print(f"Wrote {len(files)} files into {output}. Start with {output / 'signoff.md'}.")
    if contradictions:
        raise typer.Exit(1)
