"""The fitted model of a cell: its characterization, its fit and its file."""

from dse.cell.file import load_cell, save_cell
from dse.cell.model import CellModel, Mismatch, Parameter, Size, Stage, StageCost

__all__ = ["CellModel", "Mismatch", "Parameter", "Size", "Stage", "StageCost", "load_cell", "save_cell"]
