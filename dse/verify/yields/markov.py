"""A proved lower bound of the yield with mismatch, from the patterns' failure probabilities."""

import numpy as np

from dse.arrays import Floats
from dse.cell import CellModel
from dse.network import Design, Patterns
from dse.verify.region import chips_covered
from dse.verify.verdicts import verify_patterns
from dse.verify.yields.proved import MASS_MARGIN, WIDEST_SIGMA

SHELLS = 3


def proved_curve(design: Design, cell: CellModel, patterns: Patterns, noise: bool) -> Floats:
    """(patterns + 1,): at each covered condition, at least this share of the chips wins so many patterns.

    The process space is cut into nested boxes, and each shell counts with the bounds of its own box.
    """
    sigmas = (min(float(cell.valid_sigma), WIDEST_SIGMA) * (np.arange(1, SHELLS + 1) / SHELLS)).tolist()
    levels = verify_patterns(
        design, cell, patterns, sigmas, mismatch=True, noise=noise, counterexamples=False
    ).levels
    masses = np.diff([0.0, *(chips_covered(cell, sigma, mismatch=False) for sigma in sigmas)])
    curve = masses @ np.array([1 - shortfall_risk(level.failure_probability) for level in levels])
    return np.r_[1.0, np.maximum(curve[1:] - MASS_MARGIN, 0.0)]


def shortfall_risk(failure_probability: Floats) -> Floats:
    """(patterns + 1,): bounds of the chance that a chip wins fewer than 0, 1, … patterns.

    With fewer than w wins, it loses more than n − w of the n safest patterns. Markov's inequality bounds that
    by their expected losses over n − w + 1, however their failures go together. The best n is taken.
    """
    expected, risk = np.cumsum(np.sort(failure_probability)), np.zeros(len(failure_probability) + 1)
    losses = np.arange(1, len(risk))
    for wins in losses:
        risk[wins] = np.min(expected[wins - 1 :] / losses[: len(risk) - wins])
    return np.minimum(risk, 1.0)
