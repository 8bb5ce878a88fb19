"""The tails of mismatch. A mirror's gain is the exponential of a Gaussian, so it errs further up than down.

With a relative σ of s, a cell's current f becomes f · exp(s·w). The model has f + σ'·w + shift·w² in its
place, which is at least as far from f out to past the model's widest level (docs/mathematics.md).
"""

from dataclasses import replace

import numpy as np

from dse.arrays import Floats
from dse.cell.stage import Mismatch, Stage

BEYOND = 0.5  # σ past the model's widest level: a pattern's allowed chance is shared among its rivals
RESTING = 0.005  # of the largest current. Below it a cell mostly leaks, of which the nominal chip says little
WIDEST_AT_REST, WIDEST = 0.5, 2.0  # of s. Past the second, the parabola is so wide that it verifies nothing
RELEASED_SHORTFALL = 1.3  # the most by which a σ of a model of format 1 or 2 was measured to be low


def skewed(stage: Stage, valid_sigma: float, factor: float, offset_na: Floats | float = 0.0) -> Stage:
    """A stage whose mismatch is Gaussian, with its σ times `factor`, and with the real tails.

    `offset_na` (register, node) is the part of σ that is no error of a gain, and stays Gaussian.
    """
    if stage.mismatch is None:
        return stage
    deviations = stage.at_nodes(stage.deviations) * factor
    whole_na = np.linalg.norm(deviations, axis=2)
    plain_na = np.minimum(offset_na * factor, whole_na)
    sigma_na = np.sqrt(whole_na**2 - plain_na**2)
    nominal_na = np.abs(stage.at_nodes(stage.coefficients[..., 0]))
    conducts = np.arange(len(sigma_na)) % (len(sigma_na) // 2) > 0
    driven = np.abs(stage.nodes_na) if (stage.directions < 0).any() else stage.nodes_na
    widest = np.where(np.outer(conducts, driven > RESTING * driven.max()), WIDEST, WIDEST_AT_REST)
    s = np.clip(np.arcsinh(sigma_na / np.maximum(nominal_na, 1e-30)), 1e-4, widest)
    # Both as shares of s. The parabola meets the exponential at `far`.
    far, bend = max(valid_sigma, 3.0) + BEYOND, (np.expm1(2 * s) - 2 * s) / (4 * s)
    widening = np.expm1(far * s) / (far * s) - far * bend
    widening = np.hypot(plain_na, sigma_na * widening) / np.maximum(whole_na, 1e-150)
    # Leakage flows as a code's current would. The two halves of a signed cell leak in opposite directions.
    direction = np.repeat([[1.0], [-1.0]], len(s) // 2, axis=0)
    direction = direction * (np.sign(stage.nodes_na) if (stage.directions < 0).any() else 1.0)
    shift = stage.from_nodes(direction * sigma_na * bend)
    if (stage.directions < 0).any():
        shift[:, 0] = 0.0
    wider = stage.from_nodes(deviations * widening[..., None])
    return replace(stage, mismatch=Mismatch(wider[..., 1:], wider[..., 0], shift))


def as_gaussian(stage: Stage, sigmas: float) -> Stage:
    """Gaussian mismatch that covers the stage's: a sum of cells leaves `sigmas` of it with a chance of at
    most exp(−sigmas²/2) a side. The mean's shift joins the remainder."""
    if stage.mismatch is None or stage.mismatch.shift is None:
        return stage
    shift_na = np.abs(stage.at_nodes(stage.shift))
    variance = (stage.at_nodes(stage.deviations) ** 2).sum(axis=2) + 2 * shift_na**2
    sigma_na: Floats = sigmas * shift_na + np.sqrt((sigmas * shift_na) ** 2 + variance)
    return replace(
        stage,
        remainder=stage.remainder + stage.bound_from_nodes(shift_na),
        mismatch=Mismatch(
            np.zeros((*shift_na.shape[:1], stage.remainder.shape[1], 1)), stage.bound_from_nodes(sigma_na)
        ),
    )
