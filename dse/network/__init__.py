"""The design: its integer layers, its wiring on the chip, its evaluation and its file."""

from dse.network.design import CellRef, Design
from dse.network.file import load_design, save_design
from dse.network.layers import AveragePool, Conv, Dense, Layer
from dse.network.patterns import Patterns, to_patterns
from dse.network.wiring import Wiring, wire

__all__ = [
    "AveragePool",
    "CellRef",
    "Conv",
    "Dense",
    "Design",
    "Layer",
    "Patterns",
    "Wiring",
    "load_design",
    "save_design",
    "to_patterns",
    "wire",
]
