"""What a design needs to be a whole chip, once its weights and its unit current are settled."""

from dataclasses import replace

import numpy as np

from dse.arrays import Floats
from dse.cell.model import CellModel
from dse.chip.period import with_period
from dse.network import Design, Patterns

PATTERNS = 200


def timed(design: Design, cell: CellModel, features: Floats, unsettled: float) -> Design:
    """With the estimated period after which all but `unsettled` unit currents of a lead have settled, on
    these patterns (pattern, feature). A core has neither."""
    if cell.periphery is None:
        return replace(design, period_us=None, unsettled_na=0.0)
    design = replace(design, unsettled_na=float(f"{unsettled * design.unit_current_na:.4g}"))
    inputs_na = design.input_currents_na(features[:PATTERNS])
    return with_period(design, cell, Patterns(inputs_na, np.zeros(len(inputs_na), np.int64)))
