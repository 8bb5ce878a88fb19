"""The `dse` command: its subcommands, and the one place where errors and warnings become messages."""

import _thread
import importlib
import logging
import sys
import threading
import warnings
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup, TyperOption

from dse import __version__
from dse.cli.common import err
from dse.cli.groups import with_groups
from dse.cli.streams import tolerate_any_encoding
from dse.errors import DseError, DseWarning, printable
from dse.progress import log

# Each module has a function `command`.
COMMANDS = {
    "sweep": "sweep",
    "ui": "ui",
    "pick": "pick",
    "report": "report",
    "show": "show",
    "verify": "verify",
    "yield": "yield_",
    "simulate": "simulate",
    "layout": "layout",
    "export": "export",
    "import": "import_",
    "fine-tune": "fine_tune",
}
CELL_COMMANDS = {"characterize": "cell_characterize", "fit": "cell_fit", "show": "cell_show"}


class _BareFlags:
    """Typer's help shows a flag as if it took a `<bool>`."""

    def get_params(self, context: Any) -> Any:
        parameters = super().get_params(context)  # type: ignore[misc]
        for parameter in parameters:
            if isinstance(parameter, TyperOption) and parameter.is_flag:
                parameter.metavar = ""
        return parameters


class _Command(_BareFlags, TyperCommand):
    pass


class _Group(_BareFlags, TyperGroup):
    pass


def _group(commands: dict[str, str], help: str) -> typer.Typer:
    group = typer.Typer(
        cls=_Group, help=help, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )
    for name, module in commands.items():
        group.command(name, cls=_Command)(with_groups(importlib.import_module(f"dse.cli.{module}").command))
    return group


app = _group(COMMANDS, "Explore, verify and sign off analog neural-network chips under process variation.")
app.add_typer(_group(CELL_COMMANDS, "Characterize, fit and inspect cell models."), name="cell")
app.add_typer(_group({"check": "kit_check"}, "Check the description of a process kit."), name="kit")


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


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        err.print(record.getMessage(), style="dim", soft_wrap=True)


def _interrupt_again(lost: "sys.UnraisableHookArgs") -> None:
    """Python drops a Ctrl-C that arrives during a finalizer, and the command would run on."""
    if isinstance(lost.exc_value, KeyboardInterrupt):
        threading.Timer(0.05, _thread.interrupt_main).start()
    else:
        sys.__unraisablehook__(lost)


def main() -> None:
    sys.unraisablehook = _interrupt_again
    tolerate_any_encoding()
    log.handlers, log.propagate = [_Notices()], False
    log.setLevel(logging.INFO)
    show_others, said = warnings.showwarning, set[str]()

    def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if not issubclass(category, DseWarning):
            show_others(message, category, *where, **more)
        elif str(message) not in said:
            said.add(str(message))
            print(printable(f"Warning: {message}"), file=sys.stderr)

    warnings.showwarning = show
    try:
        app(prog_name="dse")
    except (DseError, OSError) as error:
        sys.exit(printable(f"Error: {error}"))
    except MemoryError:
        sys.exit("Error: the job needs more memory than this machine has.")
