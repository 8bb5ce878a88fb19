"""Options and output that the commands share."""

import json
import math
import signal
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer
from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.segment import Segment
from rich.table import Table

from dse.cli.groups import DecimalOption, EncodingOption, Reading, SheetOption, Splitting
from dse.errors import DseError, printable

__all__ = ["DecimalOption", "EncodingOption", "Reading", "SheetOption", "Splitting"]


class _Terminal(Console):
    def render(self, *arguments: Any, **options: Any) -> Iterator[Segment]:
        """Only Rich's own segments may control the terminal: a name in a user's file must not."""
        for segment in super().render(*arguments, **options):
            yield segment if segment.control else segment._replace(text=printable(segment.text))


# Markup is off, so that a user's "[red]" stays text. Style with rich.text.Text instead.
out = _Terminal(markup=False, highlight=False, emoji=False)
err = _Terminal(markup=False, highlight=False, emoji=False, stderr=True)
LOG_EVERY_S = 15.0

DesignArgument = Annotated[str, typer.Argument(metavar="DESIGN", help="A design file or a built-in name.")]
CellOption = Annotated[
    str | None, typer.Option("--cell", help="A cell model or a built-in name. Default: the design's own.")
]
DataOption = Annotated[
    str | None,
    typer.Option(
        "--data", help="A data file, or a built-in set's test split. Default: the design's test split."
    ),
]
TemperatureOption = Annotated[
    str | None,
    typer.Option(
        "--temperature",
        metavar="LOW:HIGH",
        help="A range or one value, in °C. Default: all that the cell covers.",
    ),
]
SupplyOption = Annotated[
    str | None,
    typer.Option(
        "--supply", metavar="LOW:HIGH", help="A range or one value, in V. Default: all that the cell covers."
    ),
]
SigmaOption = Annotated[str, typer.Option("--sigma", help="The σ levels, separated by commas.")]
StoreOption = Annotated[Path, typer.Option("--store", help="The folder that holds the sweeps.")]
SimulatorOption = Annotated[
    str | None,
    typer.Option(metavar="vacask|ngspice", help="Default: the first that is installed and serves the kit."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
AllOption = Annotated[bool, typer.Option("--all", help="Show every design of the table, with all figures.")]
ForceOption = Annotated[bool, typer.Option("--force", help="Replace an existing output.")]
DEFAULT_STORE = Path("mlruns")


def conditions(temperature: str | None, supply: str | None) -> dict[str, Any]:
    """`--temperature` and `--supply` as the arguments `temperature_c` and `supply_v`."""
    from dse.cell.conditions import parse_range

    return {
        "temperature_c": None if temperature is None else parse_range(temperature, "--temperature"),
        "supply_v": None if supply is None else parse_range(supply, "--supply"),
    }


def sigma_levels(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise DseError(f"--sigma takes numbers separated by commas, such as 1,2,3; not '{text}'.") from None


def figure_table(*columns: str) -> Table:
    table = Table(*columns, box=box.SIMPLE_HEAD, padding=(0, 1, 0, 0), pad_edge=False)
    for column in table.columns:
        column.justify = "right"
    return table


def print_json(document: Mapping[str, Any]) -> None:
    """Strict JSON: a number that is not finite becomes null."""
    print(json.dumps(_strict(document), indent=2, allow_nan=False))


def _strict(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, Path):
        return str(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on standard error, and the function (done, total) that moves it. A log gets lines instead."""
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn()
    with Progress(*columns, TimeRemainingColumn(), console=err, redirect_stdout=False) as bar:
        task = bar.add_task(title, total=None, visible=False)
        logged = time.monotonic()

        def move(done: int, total: int) -> None:
            nonlocal logged
            bar.update(task, completed=done, total=total, visible=True)
            if not err.is_interactive and done < total and time.monotonic() - logged > LOG_EVERY_S:
                err.print(f"{title.strip()}: {done:,} of {total:,}")
                logged = time.monotonic()

        yield move


@contextmanager
def terminate_as_interrupt() -> Iterator[None]:
    """Let SIGTERM, as batch systems send it, stop a job as cleanly as Ctrl-C does."""
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
