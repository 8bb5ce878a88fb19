"""`dse ui`"""

import os
import sys
import webbrowser
from contextlib import suppress
from typing import Annotated

import typer

from dse.cli.common import DEFAULT_STORE, StoreOption, out, terminate_as_interrupt


def command(
    store: StoreOption = DEFAULT_STORE,
    port: Annotated[int | None, typer.Option(help="Default: the first free one from 5000 up.")] = None,
    browser: Annotated[bool, typer.Option(help="Open the page in a browser.")] = True,
) -> None:
    """Open the MLflow UI on the store, to compare runs."""
    from dse.api.ui import ui

    def ready(address: str) -> None:
        out.print(f"The MLflow UI is at {address} (Ctrl-C stops it).", soft_wrap=True)
        # Without a screen, a text browser would take over the terminal.
        screen = sys.platform != "linux" or os.environ.keys() & {"DISPLAY", "WAYLAND_DISPLAY"}
        if browser and screen:
            webbrowser.open(address)

    with suppress(KeyboardInterrupt), terminate_as_interrupt():
        ui(store, port=port, ready=ready)
