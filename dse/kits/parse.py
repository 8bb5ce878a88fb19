"""Reads a netlist on a kit that is given by its name."""

from collections.abc import Mapping

from dse.kits import DEFAULT_KIT, technology_named
from dse.spice.netlist import Subcircuit
from dse.spice.subcircuits import read_subcircuits
from dse.spice.syntax import split, statements

__all__ = ["parse_subcircuits", "split", "statements"]


def parse_subcircuits(
    text: str, source: str, overrides: Mapping[str, float | str] | None = None, kit: str = DEFAULT_KIT
) -> tuple[Subcircuit, ...]:
    """As `read_subcircuits`."""
    return read_subcircuits(text, source, technology_named(kit), overrides)
