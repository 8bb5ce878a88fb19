"""The process kits. A built-in one has a folder here, which alone knows its devices, rules and files."""

import os
from collections.abc import Iterable
from pathlib import Path

from dse.errors import DseError, suggest
from dse.files import PathLike, read_limited
from dse.kits.described import Described
from dse.kits.described.description import KIT_FILE, parse_description
from dse.kits.layout import LayoutKit
from dse.kits.sg13g2 import Sg13g2
from dse.kits.sg13g2.layout import LAYOUT
from dse.kits.sky130 import sky130
from dse.spice.kit import Kit, Technology
from dse.spice.netlist import Subcircuit
from dse.spice.simulators import chosen

DEFAULT_KIT = "sg13g2"
BUILT_IN: dict[str, Technology] = {DEFAULT_KIT: Sg13g2(), "sky130": sky130()}


def technology_named(
    name: PathLike = DEFAULT_KIT, folder: Path = Path(), text: str | None = None
) -> Technology:
    """A built-in kit, or the path from `folder` of a description. With its `text`, no file is read."""
    if isinstance(name, str) and name in BUILT_IN:
        return BUILT_IN[name]
    path = _kit_file(name, folder)
    description = parse_description(description_text(name, folder) if text is None else text, str(path))
    return Described(description, str(path), path.parent.absolute)


def layout_kit(technology: Technology) -> LayoutKit:
    if technology is not BUILT_IN[DEFAULT_KIT]:
        raise DseError(
            f"A cell on the kit {technology.title} cannot be drawn: only {BUILT_IN[DEFAULT_KIT].title} comes "
            "with its layers and rule decks."
        )
    return LAYOUT


def description_text(name: PathLike, folder: Path) -> str:
    if not os.path.isfile(path := _kit_file(name, folder)):
        raise DseError(
            f"No kit '{name}': there is no file {path}, and the built-in names are {', '.join(BUILT_IN)}. "
            f"{suggest(str(name), BUILT_IN)}".strip()
        )
    return read_limited(path, 2**20, f"a {KIT_FILE}").decode("utf-8-sig", "replace")


def load_kit(
    subcircuits: Iterable[Subcircuit] = (), technology: Technology | None = None, simulator: str | None = None
) -> Kit:
    """The models that `subcircuits` need. Without a `simulator`, for the best one that is installed."""
    technology = technology or technology_named()
    parts = [part for subcircuit in subcircuits for part in subcircuit.parts]
    return technology.load(parts, chosen(simulator, technology))


def _kit_file(name: PathLike, folder: Path) -> Path:
    path = folder / os.path.expanduser(name)
    return path if path.suffix == ".toml" else path / KIT_FILE
