"""An estimate of a whole chip's period, for designs that no transient has been run for (docs/chips.md)."""

from dataclasses import replace

from dse.cell.model import CellModel
from dse.chip.timing import estimate_latency_us
from dse.network.coverage import ESTIMATED, MEASURED
from dse.network.design import Design
from dse.network.patterns import Patterns

# From the typical core's settling time to the slow corners' class pins. Both were chosen by hand.
# `benchmarks/period.py` holds them against transients.
SLOW_CORNER, DECISION_US = 0.4, 1.5
# The band of that settling time, in unit currents and in reserves. A narrower one follows the small currents
# that turn on late, which seldom move a class, and predicts worse.
BAND_UNITS, BAND_RESERVES = 0.5, 2.0


def estimate_period_us(design: Design, cell: CellModel, patterns: Patterns) -> float | None:
    """None for a core, and where `cell` has no timing data."""
    if cell.periphery is None:
        return None
    within_na = BAND_UNITS * design.unit_current_na + BAND_RESERVES * design.unsettled_na
    settled_us = estimate_latency_us(design, cell, patterns, within_na)
    return None if settled_us is None else float(f"{SLOW_CORNER * settled_us + DECISION_US:.3g}")


def with_period(design: Design, cell: CellModel, patterns: Patterns) -> Design:
    """`design` with its estimated period. A core has none."""
    period_us = estimate_period_us(design, cell, patterns)
    record = {key: value for key, value in design.provenance.items() if key not in (MEASURED, ESTIMATED)}
    return replace(
        design, period_us=period_us, provenance=record | ({ESTIMATED: period_us} if period_us else {})
    )
