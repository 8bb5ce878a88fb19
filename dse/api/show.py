"""What a design is made of, and what it costs."""

from typing import Any

from dse.api.inputs import CellLike, DataLike, DesignLike, resolve_cell, resolve_design, resolve_patterns
from dse.chip.description import describe
from dse.data import DataSource
from dse.data.builtin import BUILT_IN
from dse.errors import DseError, warn


def describe_design(
    design: DesignLike, *, data: DataLike | None = None, cell: CellLike | None = None
) -> dict[str, Any]:
    """A design's layers, cells, devices, areas, power, latency and energy: the document of `dse show --json`.

    A figure that cannot be found is None, and `notes` says why. docs/formats.md lists the keys.

    Args:
        design: A design, its file or a built-in name.
        data: The patterns that power, latency and energy are found on. Default: the design's test split.
        cell: A cell model, its file or a built-in name. Default: the design's own.
    """
    design = resolve_design(design)
    model, patterns = resolve_cell(design, cell), None
    if data is not None:
        patterns = resolve_patterns(design, model, data)
    elif design.data is not None or design.patterns_file:
        try:
            patterns = resolve_patterns(design, model)
        except DseError as error:  # a design is often passed on without its data, and its area needs none
            warn(f"The design's own data cannot be used. {error}")
            if (known := BUILT_IN.get(design.data.name if design.data else "")) and known.stand_in:
                warn(f"Power and energy are found on the patterns of '{known.stand_in}' instead.")
                patterns = resolve_patterns(design, model, DataSource(known.stand_in).splits().test)
    return describe(design, model, patterns)
