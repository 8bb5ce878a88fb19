"""Fit an imported network's currents into a cell's range: by its unit current, else by scaling its layers."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dse.arrays import Floats
from dse.cell.model import CODES_PER_UNIT, CellModel
from dse.errors import DseError, DseWarning, warn
from dse.network.design import Design
from dse.network.evaluate import Chip, evaluate, predictions
from dse.network.headroom import fit_unit_current, range_used, round_down
from dse.network.importing.network import FloatNetwork
from dse.network.importing.rescale import Rescaled, is_on_grid, rescale
from dse.network.layers import AveragePool

HALVINGS = 6  # of the unit current, each tried with its own scaling of the layers
ROUNDS_PER_LAYER = 4
COMPARED_PATTERNS = 128
COMPARED_CORNERS = 8
# From a scaled network, a unit current in nA and each layer's least bias step to the design.
Builder = Callable[[Rescaled, float, list[float]], Design]


@dataclass(frozen=True)
class Fitted:
    design: Design
    rescaled: Rescaled
    scaled_layers: tuple[int, ...] = ()  # those scaled down for the cell's range, from 1


@dataclass(frozen=True)
class RangeFit:
    """`features` (pattern, feature) are to leave the share `headroom` of each range free, on 3σ chips."""

    network: FloatNetwork
    fill_range: bool
    build: Builder
    cell: CellModel
    features: Floats
    headroom: float

    def at_most(self, unit_na: float) -> Fitted:
        """With this unit current or a lower one."""
        plain = self._built(unit_na)
        lowered = self._lowered(plain.design)
        choices = [] if lowered is None else [self._built(lowered)]
        if choices and self._may_scale and lowered != unit_na and self._lowered(choices[0].design) != lowered:
            choices, lowered = [], None  # with coarser bias steps, its layers have grown
        # Below this, biases need coarser steps, and signals near the cells' leakage.
        if lowered is not None and (lowered == unit_na or lowered >= max(self._least_references_na)):
            return choices[0]
        inputs_used = range_used(plain.design, self.cell, self.features)[0] / (1 - self.headroom)
        start_na = unit_na if inputs_used <= 1 else round_down(unit_na / inputs_used)
        if self._may_scale:
            units = (round_down(start_na / 2**halving) for halving in range(HALVINGS + 1))
            choices += self._scaled_fits(unit for unit in units if unit > (lowered or 0))
        return min(choices, key=self._error) if choices else self._unfitted(self._built(start_na))

    def exactly(self, unit_na: float) -> Fitted:
        """With this unit current, and a warning if that is too large."""
        plain = self._built(unit_na)
        lowered = self._lowered(plain.design)
        if lowered is None:
            return next(self._scaled_fits(iter([unit_na] * self._may_scale)), None) or self._unfitted(plain)
        if lowered < unit_na:
            warn(
                f"At {unit_na:g} nA a unit, currents leave the range of the cell '{self.cell.name}', "
                f"and such patterns cannot be verified. They fit at {lowered:g} nA."
            )
        return plain

    @property
    def _may_scale(self) -> bool:
        """Weights that are on the grid were meant as they are."""
        return self.fill_range or not is_on_grid(self.network)

    def _built(self, unit_na: float, ceilings: dict[int, Floats] | None = None) -> Fitted:
        steps = [low / CODES_PER_UNIT / unit_na for low in self._least_references_na]
        rescaled = rescale(self.network, self.fill_range, ceilings, steps)
        return Fitted(self.build(rescaled, unit_na, steps), rescaled)

    @cached_property
    def _least_references_na(self) -> list[float]:
        """For each layer, the lower end of its bias cells' range."""
        return [
            self.cell.stage("bias", layer.cell_size).range_na[0]
            if self.cell.bias is not None and not isinstance(layer, AveragePool)
            else 0.0
            for layer in self.build(rescale(self.network), 1.0, []).layers
        ]

    def _lowered(self, design: Design) -> float | None:
        """The unit current at which `design` fits as it is, if there is one."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DseWarning)  # of bias references, which are raised afterwards
            try:
                return fit_unit_current(design, self.cell, self.features, self.headroom).unit_current_na
            except DseError:
                return None

    def _scaled_fits(self, units_na: Iterator[float]) -> Iterator[Fitted]:
        return (fit for unit_na in units_na if (fit := self._scaled(unit_na)) is not None)

    def _scaled(self, unit_na: float) -> Fitted | None:
        """From the inputs on, scale down each layer whose outputs overdrive the fronts after it."""
        layers, ceilings = self.network.layers, dict[int, Floats]()
        for _ in range(ROUNDS_PER_LAYER * len(layers) + 1):
            fit = self._built(unit_na, ceilings)
            excess = range_used(fit.design, self.cell, self.features) / (1 - self.headroom)
            if (excess <= 1).all():
                fits = self._lowered(fit.design) == unit_na and fit.rescaled.keeps_weights
                return replace(fit, scaled_layers=tuple(sorted(at + 1 for at in ceilings))) if fits else None
            over = int(np.argmin(excess <= 1))
            source = max((at for at in range(over) if not layers[at].pools), default=None)
            if source is None or not np.isfinite(excess[over]):
                return None
            # A tenth more, as rounding and leakage do not scale.
            ceilings[source] = fit.rescaled.scales[source] / (1.1 * excess[over])
        return None

    def _error(self, fit: Fitted) -> tuple[float, float]:
        """How often the nominal chip, and some corners of the 3σ box, give another class than the source;
        then the mean square error of the nominal chip's outputs."""
        features = self.features[:: -(-len(self.features) // COMPARED_PATTERNS)]
        design, cell, inputs_na = fit.design, self.cell, fit.design.input_currents_na(features)
        signs = np.random.RandomState(0).choice((-1.0, 1.0), (COMPARED_CORNERS // 2, len(cell.parameters)))
        corners = np.vstack([signs, -signs]) * cell.radius(min(3.0, cell.valid_sigma))
        source_na = fit.rescaled.network.outputs(features) * design.unit_current_na
        nominal_na = evaluate(design, cell, inputs_na)
        corners_na = np.array([evaluate(design, cell, inputs_na, Chip(z)) for z in corners])
        classes = predictions(design, source_na)
        wrong = sum(np.mean(predictions(design, each) != classes) for each in (nominal_na, corners_na))
        errors = (nominal_na - source_na) / design.unit_current_na / fit.rescaled.gain
        return float(wrong), float(np.mean(errors**2))

    def _unfitted(self, fit: Fitted) -> Fitted:
        idle = replace(fit.design, unit_current_na=fit.design.unit_current_na * 1e-6)
        used = range_used(idle, self.cell, self.features)
        layer = int(np.argmax(np.nan_to_num(used, nan=np.inf) >= min(np.nanmax(used), 1 - self.headroom)))
        cause = (
            f"on a 3σ chip, the leakage of the cells in layer {layer}{' and before it' * (layer > 1)} alone "
            f"takes {used[layer]:.0%} of the range of the cell '{self.cell.name}', at any unit current"
        )
        remedy = "Use a cell that leaks less, such as --cell matched or a larger --size, or narrower layers."
        if self._may_scale:
            raise DseError(f"The network cannot be scaled into the cell's range: {cause}. {remedy}")
        warn(
            f"The weights are on the cell's grid, and are kept. But {cause}, so patterns may not be "
            f"verified. {remedy} With --fill-range, layers may also be scaled."
        )
        return fit
