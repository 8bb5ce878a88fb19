"""`dse show`"""

from typing import Any

from rich.table import Table

from dse.cli.common import (
    CellOption,
    DataOption,
    DesignArgument,
    JsonOption,
    Reading,
    figure_table,
    out,
    print_json,
)


def command(
    design: DesignArgument,
    data: DataOption = None,
    cell: CellOption = None,
    json: JsonOption = False,
    *,
    reading: Reading,
) -> None:
    """Show a design's layers and cells, and where its area and power go."""
    from dse.api.show import describe_design
    from dse.chip.description_text import cost_rows, layer_rows, sentences

    found = describe_design(design, data=reading.source(data), cell=cell)
    if json:
        print_json(found)
        return
    title = f"Design {found['name']}: {found['architecture']} on {found['cell']}, hash {found['sha256'][:12]}"
    out.print(title, style="bold")
    out.print(_table(layer_rows(found)))
    out.print(_table(cost_rows(found)))
    for sentence in sentences(found):
        out.print(sentence, soft_wrap=True)


def _table(rows: list[list[Any]]) -> Table:
    heads, *body = rows
    table = figure_table(*heads)
    for column in table.columns[:2]:
        column.justify = "left"
    for column in table.columns:
        column.overflow = "fold"
    for row in body:
        table.add_row(*row, style="bold" if row[0] == "all" else None)
    return table
