"""`dse import`"""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dse.cli.common import (
    DecimalOption,
    EncodingOption,
    ForceOption,
    JsonOption,
    LabelOption,
    SheetOption,
    data_source,
    err,
    out,
    print_json,
)
from dse.errors import DseError
from dse.files import check_output

if TYPE_CHECKING:
    from dse.api.import_ import Imported


def command(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="A .keras, .onnx or .npz file.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The design file to write.")],
    unit_current: Annotated[
        float | None,
        typer.Option(
            metavar="NA", help="The current of an input of 1.0. Default: 100, or what fits the data."
        ),
    ] = None,
    cell: Annotated[str, typer.Option(help="A cell model or a built-in name.")] = "compact",
    data: Annotated[
        str | None, typer.Option(help="A data file or a built-in set: report accuracy before and after.")
    ] = None,
    classes: Annotated[
        str | None, typer.Option(metavar="A,B,...", help="The class of each output. Default: 0,1,...")
    ] = None,
    threshold: Annotated[
        float | None, typer.Option(help="A single output says the second class above this value.")
    ] = None,
    fill_range: Annotated[
        bool,
        typer.Option("--fill-range", help="Also scale small weights up, so that they round more finely."),
    ] = False,
    input_shape: Annotated[
        str | None, typer.Option(metavar="H,W,C", help="The image size of a convolutional .npz.")
    ] = None,
    label: LabelOption = None,
    encoding: EncodingOption = None,
    decimal: DecimalOption = None,
    sheet: SheetOption = None,
    force: ForceOption = False,
    json: JsonOption = False,
) -> None:
    """Quantize a trained network into a design."""
    from dse.api.import_ import import_network
    from dse.network import save_design

    check_output(output, force)
    imported = import_network(
        model,
        cell=cell,
        unit_current_na=unit_current,
        data=data_source(data, label, encoding, decimal, sheet),
        classes=None if classes is None else [name.strip() for name in classes.split(",")],
        threshold=threshold,
        fill_range=fill_range,
        input_shape=None if input_shape is None else _shape(input_shape),
    )
    save_design(imported.design, output)
    if json:
        print_json(imported.summary())
    else:
        _print(imported)
    err.print(f"Wrote {output}", soft_wrap=True)


def _shape(text: str) -> tuple[int, ...]:
    sizes = re.split(r"\s*[,x×]\s*", text.strip())
    if len(sizes) not in (2, 3) or not all(size.isdecimal() for size in sizes):
        raise DseError(f"--input-shape takes height, width and channels, such as 14,14,1; not '{text}'.")
    return (*map(int, sizes), 1)[:3]


def _print(imported: "Imported") -> None:
    design, rescaled, found = imported.design, imported.rescaled, imported.accuracies
    out.print(
        f"{design.architecture}: {design.weight_count:,} weights on the cell '{design.cell.name}', "
        f"{design.unit_current_na:g} nA a unit."
    )
    if rescaled.network.squash:
        out.print(
            f"The final {rescaled.network.squash} is dropped: the outputs before it give the same class."
        )
    if rescaled.neurons:
        effect = "are unchanged" if rescaled.gain == 1 else f"are {rescaled.gain:.4g} times the source's"
        out.print(f"{rescaled.neurons} neuron(s) are rescaled; the outputs {effect}.")
    out.print(f"Rounding changes a layer's weights by at most {imported.rounding_error:.1%} (RMS).")
    if found is None:
        out.print("With --data, accuracy is reported, and the signals are checked against the cell's range.")
    else:
        out.print(
            f"Accuracy on {found.patterns:,} patterns: {found.before:.1%} before quantization, "
            f"{found.after:.1%} after, {found.nominal:.1%} on the nominal chip."
        )
