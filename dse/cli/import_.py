"""`dse import`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from dse.cli.common import ForceOption, JsonOption, err, out, print_json
from dse.cli.groups import Reading, image_shape
from dse.files import check_output

if TYPE_CHECKING:
    from dse.api.import_ import Imported


def command(
    model: Annotated[
        Path, typer.Argument(metavar="MODEL", help="A .keras, .h5, .onnx, .tflite or .npz file.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The design file to write.")],
    unit_current: Annotated[
        float | None,
        typer.Option(
            metavar="NA", help="The current of an input of 1.0. Default: 100, or what fits the data."
        ),
    ] = None,
    cell: Annotated[str, typer.Option(help="A cell model or a built-in name.")] = "sized",
    size: Annotated[
        str | None,
        typer.Option(
            metavar="A,B,...", help="The cell's size, or one for each layer. Default: the cell's own."
        ),
    ] = None,
    storage: Annotated[
        Literal["latch", "wired", "external"] | None,
        typer.Option(help="How the chip holds its weights. Default: external, in registers of yours."),
    ] = None,
    unsigned_inputs: Annotated[
        bool,
        typer.Option("--unsigned-inputs", help="No input is negative: give the first layer smaller cells."),
    ] = False,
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
    force: ForceOption = False,
    json: JsonOption = False,
    *,
    reading: Reading,
) -> None:
    """Quantize a trained network into a design."""
    from dse.api.import_ import import_network
    from dse.network import save_design

    check_output(output, force)
    imported = import_network(
        model,
        cell=cell,
        unit_current_na=unit_current,
        data=reading.source(data),
        classes=None if classes is None else [name.strip() for name in classes.split(",")],
        threshold=threshold,
        fill_range=fill_range,
        input_shape=None if input_shape is None else image_shape(input_shape, "--input-shape"),
        sizes=None if size is None else [name.strip() for name in size.split(",")],
        storage=storage,
        unsigned_inputs=unsigned_inputs,
    )
    save_design(imported.design, output)
    if json:
        print_json(imported.summary())
    else:
        _print(imported)
    err.print(f"Wrote {output}", soft_wrap=True)


def _print(imported: "Imported") -> None:
    design, rescaled, found = imported.design, imported.rescaled, imported.accuracies
    out.print(
        f"{design.architecture}: {design.weight_count:,} weights on the cell '{design.cell.name}', "
        f"{design.unit_current_na:g} nA a unit."
    )
    if sizes := [layer.cell_size for layer in design.layers if layer.cell_size]:
        out.print(f"The layers' cell sizes: {', '.join(sizes)}.")
    if rescaled.network.squash:
        out.print(
            f"The final {rescaled.network.squash} is dropped: the outputs before it give the same class."
        )
    if design.omit_zero_cells:
        out.print("Groups or dilation put zeros into the kernels, so weights of zero get no cell.")
    if (order := design.source_order) and len(order.shape) > 1 and not order.is_plain:
        rows = ", and rows that are flattened from it," if order.in_rows else ""
        shape = " × ".join(map(str, order.shape))
        out.print(f"Every command reorders patterns of the source's shape {shape}{rows} to fit.")
    if agreement := imported.agreement:
        out.print(
            f"Before quantization, it gives the class that {agreement.runtime} gives on "
            f"{agreement.same:,} of {agreement.patterns:,} patterns."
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
