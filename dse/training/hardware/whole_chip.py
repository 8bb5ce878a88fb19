"""What a whole chip asks of a design: a lead that its decision stage resolves, and a period."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dse.arrays import Floats
from dse.cell.model import CellModel
from dse.chip.period import with_period
from dse.network import Design, Patterns

PATTERNS = 200
USUAL_RIVAL_NA = 100.0


class Needs(NamedTuple):
    """Of a decision stage, in unit currents."""

    level: float  # what a single output is compared with, or else what the winner must exceed
    lead: float = 0.0  # what every lead must exceed
    offset: float = 0.0  # the σ that it adds to a lead
    ceiling: float = 0.0  # the largest output that can lose
    far: float = 0.0  # how much more it needs over all but the closest rivals
    slope: float = 0.0  # and how much more, as a share of the rival


def decision_needs(blank: Design, cell: CellModel, unsettled: float) -> Needs:
    if (periphery := cell.periphery_of(blank.layers[-1].cell_size)) is None:
        return Needs(blank.threshold)
    unit_na, offset_na = blank.unit_current_na, math.sqrt(2) * float(periphery.offset_sigma(USUAL_RIVAL_NA))
    least_na, slope = periphery.resolution
    far_na = max(periphery.far_lead_na(len(blank.classes)) - least_na, 0.0)
    level_na = 0.0 if blank.outputs == 1 or blank.final_relu else periphery.floor_na + far_na
    needs_na = level_na, least_na + unsettled * unit_na, offset_na, periphery.top_na, far_na
    return Needs(*(each / unit_na for each in needs_na))._replace(slope=slope * (blank.outputs > 1))


def timed(design: Design, cell: CellModel, features: Floats, unsettled: float) -> Design:
    """With the estimated period after which all but `unsettled` unit currents of a lead have settled, on
    these patterns (pattern, feature). A core has neither."""
    unsettled_na = 0.0 if cell.periphery is None else float(f"{unsettled * design.unit_current_na:.4g}")
    design = replace(design, unsettled_na=unsettled_na)
    inputs_na = design.input_currents_na(features[:PATTERNS])
    return with_period(design, cell, Patterns(inputs_na, np.zeros(len(inputs_na), np.int64)))
