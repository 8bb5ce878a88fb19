"""From samples to a `CellModel`: sensitivity ranking, curves, residual and held-out check."""

from dse.cell.fit.check import FitCheck, check
from dse.cell.fit.model import fit_model

__all__ = ["FitCheck", "check", "fit_model"]
