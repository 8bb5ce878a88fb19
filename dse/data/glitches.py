"""Values that must not set an input's scaling: a converter's glitches, and a logger's code for "no value"."""

import math

import numpy as np

from dse.arrays import Floats
from dse.data.dataset import Dataset

SAMPLE = 4096  # values of a signal from which its usual range is judged
ODD_SHARE = 0.05  # of the distinct values, on each side, that may be glitches
# How many widths of the usual range a value must lie outside it.
FAR, FAR_FROM_FEW, FAR_FOR_A_CODE = 10, 50, 2
FEW_VALUES = 20
LEAST_MARKED = 3


def glitches_in(data: Dataset) -> np.ndarray:
    """Shaped as `data.signals`: which values are far outside their signal's usual range."""
    signals = data.signals
    if data.holds_images:
        return np.zeros(signals.shape, bool)
    rows = np.arange(len(signals))
    if len(rows) > SAMPLE:  # not evenly, which could fall in step with an image's rows
        rows = np.random.RandomState(0).randint(len(rows), size=SAMPLE)
    low, high = np.array([_limits(values) for values in signals[rows].T]).T
    odd = (signals < low) | (signals > high)
    sizes = np.bincount(data.labels)
    for at in np.flatnonzero(odd.any(axis=0)):
        # What most patterns of a class have, at various heights, is its mark: a tap, or a fault's surge.
        marked = np.bincount(data.labels, odd[:, at].reshape(len(data), -1).any(axis=1))
        owners = np.flatnonzero((2 * marked > sizes) & (marked >= LEAST_MARKED))
        own = odd[:, at] & np.repeat(np.isin(data.labels, owners), len(signals) // len(data))
        if len(heights := np.unique(signals[own, at])) >= LEAST_MARKED:
            middle = np.median(signals[rows, at])
            odd[:, at] &= np.abs(signals[:, at] - middle) > FAR * np.median(np.abs(heights - middle))
    return odd


def _limits(values: Floats) -> tuple[float, float]:
    """By distinct values, so that a code counts once however many rows have it. So does a sparse 0."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) < 3:
        return -math.inf, math.inf
    odd, many = math.ceil(ODD_SHARE * len(distinct)), len(distinct) >= FEW_VALUES
    with np.errstate(over="ignore"):
        width = max(distinct[-1 - odd] - distinct[odd], np.diff(distinct).min())
        reach = (FAR if many else FAR_FROM_FEW) * width
        low, high = distinct[odd] - reach, distinct[-1 - odd] + reach
        # One value that comes again and again, well apart from all others, is a code.
        if many and counts[0] >= 3 and distinct[1] - distinct[0] > FAR_FOR_A_CODE * width:
            low = max(low, distinct[1] - FAR_FOR_A_CODE * width)
        if many and counts[-1] >= 3 and distinct[-1] - distinct[-2] > FAR_FOR_A_CODE * width:
            high = min(high, distinct[-2] + FAR_FOR_A_CODE * width)
    if not low <= 0 <= high and 2 * counts[distinct == 0].sum() >= len(values):  # it is mostly off
        return -math.inf, math.inf
    return low, high
