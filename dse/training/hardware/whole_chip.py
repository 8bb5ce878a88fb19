"""What a whole chip asks of a design: a lead that its decision stage resolves, and a period."""

import math
from dataclasses import replace

import numpy as np

from dse.arrays import Floats
from dse.cell.model import CellModel
from dse.chip.period import with_period
from dse.network import Design, Patterns

PATTERNS = 200
USUAL_RIVAL_NA = 100.0


def decision_needs(blank: Design, cell: CellModel, unsettled: float) -> tuple[float, ...]:
    """In unit currents: what every lead must exceed, the σ that it gains, and the largest losing output."""
    if (periphery := cell.periphery_of(blank.layers[-1].cell_size)) is None:
        return 0.0, 0.0, 0.0
    unit_na, offset_na = blank.unit_current_na, math.sqrt(2) * float(periphery.offset_sigma(USUAL_RIVAL_NA))
    least_na = periphery.resolution(len(blank.classes))[0]
    return unsettled + least_na / unit_na, offset_na / unit_na, periphery.top_na / unit_na


def timed(design: Design, cell: CellModel, features: Floats, unsettled: float) -> Design:
    """With the estimated period after which all but `unsettled` unit currents of a lead have settled, on
    these patterns (pattern, feature). A core has neither."""
    if cell.periphery is None:
        return replace(design, period_us=None, unsettled_na=0.0)
    design = replace(design, unsettled_na=float(f"{unsettled * design.unit_current_na:.4g}"))
    inputs_na = design.input_currents_na(features[:PATTERNS])
    return with_period(design, cell, Patterns(inputs_na, np.zeros(len(inputs_na), np.int64)))
