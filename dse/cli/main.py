"""The `dse` command: its subcommands, and the one place where errors and warnings become messages."""

import importlib
import sys
import warnings
from typing import Annotated, Any

import typer

from dse import __version__
from dse.errors import DseError, DseWarning

# Each module has a function `command`.
COMMANDS = {
    "sweep": "sweep",
    "ui": "ui",
    "pick": "pick",
    "report": "report",
    "verify": "verify",
    "yield": "yield_",
    "simulate": "simulate",
    "export": "export",
    "import": "import_",
}
CELL_COMMANDS = {"characterize": "cell_characterize", "fit": "cell_fit", "show": "cell_show"}


def _group(commands: dict[str, str], help: str) -> typer.Typer:
    group = typer.Typer(help=help, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    for name, module in commands.items():
        group.command(name)(importlib.import_module(f"dse.cli.{module}").command)
    return group


app = _group(COMMANDS, "Explore, verify and sign off analog neural-network chips under process variation.")
app.add_typer(_group(CELL_COMMANDS, "Characterize, fit and inspect cell models."), name="cell")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"dse {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    show_others = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if issubclass(category, DseWarning):
            print(f"Warning: {message}", file=sys.stderr)
        else:
            show_others(message, category, *where, **more)

    warnings.showwarning = show
    try:
        app(prog_name="dse")
    except (DseError, OSError) as error:
        sys.exit(f"Error: {error}")
    except MemoryError:
        sys.exit("Error: the job needs more memory than this machine has.")
