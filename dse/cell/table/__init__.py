"""A cell model from the tables of another simulator (docs/cells.md)."""

from dse.cell.table.model import model_from_tables

__all__ = ["model_from_tables"]
