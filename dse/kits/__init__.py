"""The process kits. Each has a folder here, and only that folder knows its devices, rules and files."""

from collections.abc import Iterable

from dse.errors import DseError, suggest
from dse.kits.sg13g2 import Sg13g2
from dse.spice.kit import Kit, Technology
from dse.spice.netlist import Subcircuit
from dse.spice.simulators import chosen

DEFAULT_KIT = "sg13g2"
BUILT_IN: dict[str, Technology] = {DEFAULT_KIT: Sg13g2()}


def technology_named(name: str = DEFAULT_KIT) -> Technology:
    if name not in BUILT_IN:
        raise DseError(f"There is no kit '{name}'. {suggest(name, BUILT_IN)}".strip())
    return BUILT_IN[name]


def load_kit(
    subcircuits: Iterable[Subcircuit] = (), technology: Technology | None = None, simulator: str | None = None
) -> Kit:
    """The models that `subcircuits` need. Without a `simulator`, for the best one that is installed."""
    technology = technology or technology_named()
    parts = [part for subcircuit in subcircuits for part in subcircuit.parts]
    return technology.load(parts, chosen(simulator, technology))
