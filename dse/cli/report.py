"""`dse report`"""

from pathlib import Path
from typing import Annotated

import typer

from dse.cli.common import DEFAULT_STORE, ForceOption, JsonOption, StoreOption, out, print_json, progress_bar
from dse.progress import waiting


def command(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The sweep's name.")],
    output: Annotated[Path, typer.Option("-o", "--output", help="The HTML file to write.")],
    store: StoreOption = DEFAULT_STORE,
    trial: Annotated[
        list[int] | None,
        typer.Option("--trial", help="A trial to give plots; repeat it for more. Default: the finalists."),
    ] = None,
    force: ForceOption = False,
    json: JsonOption = False,
) -> None:
    """Write one offline HTML page that compares a sweep's designs."""
    with waiting("Loading the libraries"):
        from dse.api.report import report

    with progress_bar("Plotting designs") as progress:
        path = report(name, output, store=store, trials=trial or (), force=force, progress=progress)
    if json:
        print_json({"name": name, "report": path})
    else:
        out.print(f"Wrote {path}. Open it in a browser; it needs no network.", soft_wrap=True)
