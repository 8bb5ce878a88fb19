"""Where the shipped cells, designs and experiments are, and where the cache is."""

import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Literal

from dse.errors import DseError, suggest
from dse.files import PathLike


def bundled(folder: Literal["circuits", "models", "experiments"]) -> Path:
    """A shipped folder: inside the package when installed from a wheel, beside it in a checkout."""
    package = Path(__file__).resolve().parent
    packed = package / "_bundled" / folder
    return packed if packed.is_dir() else package.parent / folder


def locate(name: PathLike, kind: str, built_in: Mapping[str, Path]) -> Path:
    """The path that a command's argument means. A bare built-in name wins: write `./iris` for a file."""
    if isinstance(name, str) and name in built_in:
        return built_in[name]
    if os.path.exists(name):
        return Path(name)
    hint = "" if Path(name).suffix else " " + suggest(str(name), built_in)
    raise DseError(
        f"No {kind} '{name}': there is no such file, and the built-in names are "
        f"{', '.join(sorted(built_in))}.{hint}"
    )


def cache_dir() -> Path:
    """The folder for what can be fetched or compiled again. `DSE_CACHE` overrides it."""
    if override := os.environ.get("DSE_CACHE"):
        return Path(override)
    variable = "LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"
    return Path(os.environ.get(variable) or Path.home() / ".cache") / "analog-dse"
