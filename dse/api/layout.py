"""Draw a design's chip, check it, and write its files."""

from pathlib import Path

from dse.api.inputs import CellLike, DataLike, DesignLike, resolve_cell, resolve_design, resolve_patterns
from dse.cell import CellModel
from dse.errors import DseError, warn
from dse.files import PathLike, check_output, write_atomic
from dse.layout.chip import FILES, ChipLayout, lay_out
from dse.network import Design


def lay_out_design(
    design: DesignLike,
    folder: PathLike,
    data: DataLike | None = None,
    cell: CellLike | None = None,
    *,
    check: bool = False,
    fill: bool = False,
    tiny_tapeout: bool = False,
    force: bool = False,
) -> ChipLayout:
    """Draw a design's chip, and write its GDS, LVS netlist, LEF, Verilog and picture (docs/layout.md).

    Args:
        design: A design, its file, or a built-in name.
        folder: Where to write.
        data: The patterns whose currents the rails must carry. None is the design's test split.
        cell: A characterized cell model, its file, or a built-in name. None is the design's own.
        check: Run the kit's DRC and LVS decks in KLayout, and check pin names and antennas.
        fill: Add fill on the routing metals.
        tiny_tapeout: Draw into an analog tile of Tiny Tapeout, and also write that project's files.
        force: Replace the files of an earlier layout.

    Returns:
        The layout. It is fit for use if it has `passed`; its `sentences` say what was found.
    """
    folder = Path(folder)
    if folder.exists() and not folder.is_dir():
        raise DseError(f"{folder} is a file; name a folder for the layout.")
    for name in FILES:
        check_output(folder / name, force)
    design = resolve_design(design)
    chip = drawn(design, resolve_cell(design, cell), data, tile=tiny_tapeout, fill=fill)
    files = chip.files()
    for name in files:
        check_output(folder / name, force)
    # The report comes first, so that an earlier layout's checks never stand beside this one.
    for name in sorted(files, key=lambda name: name != FILES[-1]):
        write_atomic(folder / name, files[name])
    if check:
        chip = chip.checked()
        write_atomic(folder / FILES[-1], chip.json())
    return chip


def drawn(design: Design, cell: CellModel, data: DataLike | None = None, **options: bool) -> ChipLayout:
    """For `data`, else for the design's own patterns if it has any. `options` are those of `lay_out`."""
    inputs_na = None
    if data is not None:
        inputs_na = resolve_patterns(design, cell, data).inputs_na
    elif design.data is not None or design.patterns_file:
        try:
            inputs_na = resolve_patterns(design, cell).inputs_na
        except DseError as error:  # a design is often passed on without its data
            warn(f"The design's own data cannot be used. {error}")
    return lay_out(design, cell, inputs_na, **options)
