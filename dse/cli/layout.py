"""`dse layout`"""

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
    err,
    out,
    print_json,
    terminate_as_interrupt,
)


def command(
    design: DesignArgument,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to write.")],
    check: Annotated[
        bool, typer.Option("--check", help="Run the kit's DRC and LVS in KLayout; check pins and antennas.")
    ] = False,
    fill: Annotated[bool, typer.Option("--fill", help="Add fill on the routing metals.")] = False,
    tiny_tapeout: Annotated[
        bool, typer.Option("--tiny-tapeout", help="Write a project for an IHP analog tile.")
    ] = False,
    data: DataOption = None,
    cell: CellOption = None,
    force: ForceOption = False,
    json: JsonOption = False,
    *,
    reading: Reading,
) -> None:
    """Draw the chip: GDS, LVS netlist, LEF, Verilog and a picture."""
    from dse.api.layout import lay_out_design

    with terminate_as_interrupt():
        chip = lay_out_design(
            design,
            output,
            reading.source(data),
            cell,
            check=check,
            fill=fill,
            tiny_tapeout=tiny_tapeout,
            force=force,
        )
    if json:
        print_json({"folder": output, **chip.document()})
    if not json or not chip.passed:
        hint = "" if check else " It is not checked: --check does that, with KLayout 0.30 or newer."
        for sentence in (*chip.sentences(), f"Wrote the layout into {output}.{hint}"):
            (err if json else out).print(sentence, soft_wrap=True)
    if not chip.passed:
        raise typer.Exit(1)
