"""What mismatch-aware training looks up for each entry of the vector: its code's figures, and their slopes.

An entry is a real number. Its place, in steps of half a code, selects the code that it stands for. That is
the nearest code of its grid; or, with a price, the one for which rounding error and area together cost least.
Tables have no gradient, so each figure comes with the slope of a smooth fit.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from dse.arrays import Floats, Ints
from dse.network import AveragePool
from dse.network.quantize import Grid, Quantization
from dse.training.compiled.weight_vector import Packing
from dse.training.hardware.price import Areas
from dse.training.hardware.tail_tables import ByCode

PLACES_PER_CODE = 2
SIGN, VARIANCE = map(ByCode._fields.index, ("sign", "variance"))
# A cell's area comes all at once when its code leaves zero. For the gradient, half of it has come here.
HALF_AREA_CODES = 4.0
# Rounding to a cheaper code moves a weight by about this many codes at most.
FURTHEST_ROUNDING = 4.0


class Lookup(NamedTuple):
    """An entry's place is floor(entry · scale) + offset. The figures are those of `ByCode`, then the area."""

    scale: Floats  # (entry,)
    offset: Ints  # (entry,)
    values: Floats  # (figure, place)
    slopes: Floats  # (figure, place)


@dataclass(frozen=True, eq=False)
class _Segment:
    """One layer's weights, or its biases."""

    entries: Ints
    grid: Grid
    figures: Floats  # (figure, code)

    @property
    def most(self) -> int:
        return self.figures.shape[1] // 2

    @property
    def places(self) -> Floats:
        """The middle of each place, in codes. One more at each end is there for round-off."""
        reach = PLACES_PER_CODE * self.most + 1
        return (np.arange(-reach, reach) + 0.5) / PLACES_PER_CODE

    def codes(self, worth: float = 0.0) -> Ints:
        """(place,), where a µm² is worth a squared error of `worth` codes²."""
        options = self.grid.all_codes
        areas = self.figures[-1, options + self.most]
        if not worth or not areas.any():
            return self.grid.codes(self.places * self.grid.unit)
        worth = min(worth, FURTHEST_ROUNDING**2 / areas.mean())
        return options[np.argmin((self.places[:, None] - options) ** 2 + worth * areas, axis=1)]

    def slopes(self) -> Floats:
        """(figure, place), for a change of the entry."""
        places, sizes = self.places, np.arange(self.grid.stride, self.grid.top + 1, self.grid.stride)
        slopes = np.zeros((len(self.figures), len(places)))
        for side in (-1, 1):
            rises = self.figures[:, self.most + side * sizes] - self.figures[:, [self.most]]
            on_side = np.sign(places) == side
            slopes[:, on_side] = side * (rises @ sizes / (sizes @ sizes))[:, None]
            # A variance grows with the code where branches vary apart, and with its square where together.
            (linear, square), _ = nnls(np.stack([sizes, sizes**2], axis=1), rises[VARIANCE])
            slopes[VARIANCE, on_side] = side * linear + 2 * square * places[on_side]
            half = max(HALF_AREA_CODES, self.grid.stride)
            shape = sizes / (sizes + half)
            slopes[-1, on_side] = (
                side * rises[-1] @ shape / (shape @ shape) * half / (np.abs(places[on_side]) + half) ** 2
            )
        slopes[SIGN] = 0
        return slopes / self.grid.unit


class CodeTable:
    """The `lookup` of one run."""

    def __init__(
        self,
        packing: Packing,
        weights: list[ByCode],
        biases: list[ByCode],
        areas: Areas,
        zeros_have_cells: bool,
    ) -> None:
        self._segments = []
        for index, (layer, grids, kernel, bias) in enumerate(packing.parts):
            figures = np.vstack([*weights[index], areas.weights[index]])
            figures[:, figures.shape[1] // 2] *= zeros_have_cells
            grid = Quantization().weights if isinstance(layer, AveragePool) else grids.weights
            self._segments += [
                _Segment(kernel.ravel(), grid, figures),
                _Segment(bias, grids.biases, np.vstack([*biases[index], areas.biases[index]])),
            ]
        scale, offset, first = np.zeros(packing.size), np.zeros(packing.size, np.int64), 0
        for segment in self._segments:
            scale[segment.entries] = PLACES_PER_CODE / segment.grid.unit
            offset[segment.entries] = first + len(segment.places) // 2
            first += len(segment.places)
        slopes = np.hstack([segment.slopes() for segment in self._segments])
        self.lookup = Lookup(scale, offset, 0 * slopes, slopes)
        self._choose([segment.codes() for segment in self._segments])

    def prefer_cheap_codes(self, curvatures: Floats, loss_per_um2: float) -> None:
        """`curvatures` (entry,) are the loss's second derivatives: an error e costs curvature · e² / 2."""
        costs = (curvatures[each.entries].mean() * each.grid.unit**2 / 2 for each in self._segments)
        self._choose(
            [
                each.codes(loss_per_um2 / max(cost, 1e-30))
                for each, cost in zip(self._segments, costs, strict=True)
            ]
        )

    def rounded(self, vector: Floats) -> Floats:
        """The weights and biases that the entries stand for."""
        # In single precision, as the compiled loop does it.
        places = np.floor(vector.astype(np.float32) * self.lookup.scale.astype(np.float32))
        return self._stands_for[places.astype(np.int64) + self.lookup.offset]

    def _choose(self, codes: list[Ints]) -> None:
        pairs = list(zip(self._segments, codes, strict=True))
        self._stands_for = np.concatenate([chosen * segment.grid.unit for segment, chosen in pairs])
        values = np.hstack([segment.figures[:, chosen + segment.most] for segment, chosen in pairs])
        self.lookup = self.lookup._replace(values=values)
