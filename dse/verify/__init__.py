"""Verdicts, enclosures and yield of a design on a cell model (docs/verification.md)."""

from dse.verify.box.counterexample import Counterexample
from dse.verify.enclosure import enclose, enclose_boxes
from dse.verify.layer_costs import LayerCost, margin_costs
from dse.verify.monte_carlo import ChipSamples, sample_chips
from dse.verify.preparation import METHODS
from dse.verify.region import coverage, wilson_interval
from dse.verify.result import FALSIFIED, UNKNOWN, VERIFIED, Enclosure, Level, Verification
from dse.verify.verdicts import verify_patterns
from dse.verify.warm import warm_up
from dse.verify.yields.proved import certify_yield
from dse.verify.yields.result import Yield
from dse.verify.yields.sampled import estimate_yield

__all__ = [
    "FALSIFIED",
    "METHODS",
    "UNKNOWN",
    "VERIFIED",
    "ChipSamples",
    "Counterexample",
    "Enclosure",
    "LayerCost",
    "Level",
    "Verification",
    "Yield",
    "certify_yield",
    "coverage",
    "enclose",
    "enclose_boxes",
    "estimate_yield",
    "margin_costs",
    "sample_chips",
    "verify_patterns",
    "warm_up",
    "wilson_interval",
]
