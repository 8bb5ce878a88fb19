"""What a verification returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dse.arrays import Floats, Ints
from dse.cell import CellModel
from dse.network import Patterns
from dse.verify.box.counterexample import Counterexample, Witness, replay
from dse.verify.box.flattening import Network
from dse.verify.kernels.arrays import Mask
from dse.verify.region import wilson_interval

VERIFIED, UNKNOWN, FALSIFIED = 1, 0, -1
VERDICT_NAMES = {VERIFIED: "verified", UNKNOWN: "unknown", FALSIFIED: "falsified"}
CHIP_FIELDS = (
    "found_margins_na",
    "corners",
    "chip_axes",
    "chip_signs",
    "chip_mismatch_sigmas",
    "chip_rivals",
)


@dataclass(frozen=True, eq=False)
class Enclosure:
    """Each (level, pattern, node). The true range contains the reached one, and lies within the other."""

    lower_na: Floats
    upper_na: Floats
    reached_lower_na: Floats
    reached_upper_na: Floats
    in_range: Mask  # (level, pattern); where it is false, the bounds are extrapolated


@dataclass(frozen=True, eq=False)
class Level:
    """One σ level. The arrays have a row per pattern.

    A pattern's worst-case margin lies from `margins_na` to `found_margins_na`. The first is proved, is
    positive exactly for the verified patterns, and is −inf outside the model's range. The second is that of
    a concrete chip, whose dominant parameters and conditions are `corners`.

    With mismatch, `margins_na` holds but for a chance of Φ(−sigma), and the concrete chip has draws only if
    the pattern is not verified. `mismatch_sigma` is about the enclosures alone.
    """

    sigma: float
    coverage: float
    mismatch_sigma: float
    verdicts: Ints
    out_of_range: Mask  # not proved to stay where the cell model is valid
    margins_na: Floats
    found_margins_na: Floats
    corners: Floats  # (pattern, parameter): the process in σ, then the conditions from −1 to 1
    boxes: Ints  # how many were bounded for it
    failure_probability: Floats  # a proved bound of the chance over mismatch; without it, 0 or 1
    chip_axes: Floats = field(repr=False)  # that chip's z and ε, and its inputs if they vary
    chip_signs: NDArray[np.int8] = field(repr=False)
    chip_mismatch_sigmas: Floats = field(repr=False)  # the length of its mismatch draws
    chip_rivals: Ints = field(repr=False)  # the one that those draws favour

    @property
    def verified(self) -> int:
        return int(np.sum(self.verdicts == VERIFIED))

    @property
    def falsified(self) -> int:
        return int(np.sum(self.verdicts == FALSIFIED))

    @property
    def unknown(self) -> int:
        return int(np.sum(self.verdicts == UNKNOWN))

    @property
    def verified_accuracy(self) -> float:
        return self.verified / len(self.verdicts)

    @property
    def interval(self) -> tuple[float, float]:
        """95 % confidence for the verified accuracy on further patterns from the same source."""
        return wilson_interval(self.verified, len(self.verdicts))

    def witness(self, network: Network, patterns: Patterns, pattern: int) -> Witness:
        symbols, inputs_na = np.split(self.chip_axes[pattern], [network.symbols])
        inputs_na = inputs_na if len(inputs_na) else patterns.inputs_na[pattern]
        label, rival = int(patterns.labels[pattern]), int(self.chip_rivals[pattern])
        length = float(self.chip_mismatch_sigmas[pattern])
        return Witness(symbols, inputs_na, self.chip_signs[pattern], label, length, rival)


@dataclass(frozen=True, eq=False)
class Verification:
    """`seconds` is the time for the verdicts at all levels, without compiling and without `bounds`."""

    method: str
    mismatch: bool
    input_radius_na: Floats | float  # one for each input, or for all
    nominal_margins_na: Floats  # (pattern,)
    levels: tuple[Level, ...]
    seconds: float
    bounds: Enclosure | None
    data: Patterns = field(repr=False)
    network: Network = field(repr=False)
    noise_bandwidth_hz: float | None = None  # None where noise is left out

    @property
    def patterns(self) -> int:
        return len(self.data)

    @property
    def nominal_accuracy(self) -> float:
        return float(np.mean(self.nominal_margins_na > 0))

    @property
    def nominal_interval(self) -> tuple[float, float]:
        return wilson_interval(int(np.sum(self.nominal_margins_na > 0)), self.patterns)

    def counterexample(self, level: int, pattern: int) -> Counterexample | None:
        """The chip that falsifies a pattern at `levels[level]`, if it is falsified."""
        if self.levels[level].verdicts[pattern] != FALSIFIED:
            return None
        witness = self.levels[level].witness(self.network, self.data, pattern)
        return replay(self.network, witness)

    def summary(self, per_pattern: bool = False) -> dict[str, Any]:
        """For JSON."""
        return {
            "design": self.network.design.name,
            "cell": self.network.cell.name,
            "method": self.method,
            "parameters": [parameter.name for parameter in self.network.cell.parameters],
            "mismatch": self.mismatch,
            "noise_bandwidth_hz": self.noise_bandwidth_hz,
            "input_radius_na": np.asarray(self.input_radius_na).tolist(),
            **covered_conditions(self.network.cell),
            "tolerances": dict(self.network.cell.tolerances),
            "uncovered": list(self.network.uncovered),
            "patterns": self.patterns,
            "nominal_accuracy": self.nominal_accuracy,
            "nominal_interval": list(self.nominal_interval),
            "seconds": self.seconds,
            "levels": [self._level_summary(level, per_pattern) for level in self.levels],
        }

    def _level_summary(self, level: Level, per_pattern: bool) -> dict[str, Any]:
        summary: dict[str, Any] = {
            "sigma": int(level.sigma) if level.sigma.is_integer() else level.sigma,
            "verified": level.verified,
            "falsified": level.falsified,
            "unknown": level.unknown,
            "verified_accuracy": level.verified_accuracy,
            "interval": list(level.interval),
            "coverage": level.coverage,
            "out_of_range": int(level.out_of_range.sum()),
            "boxes": int(level.boxes.sum()),
        }
        if self.mismatch:
            summary["mismatch_sigma"] = level.mismatch_sigma
        if per_pattern:
            summary["verdicts"] = [VERDICT_NAMES[verdict] for verdict in level.verdicts.tolist()]
            summary["margins_na"] = _finite(level.margins_na)
            summary["found_margins_na"] = _finite(level.found_margins_na)
            summary["corners"] = [
                corner.tolist() if verdict == FALSIFIED else None
                for corner, verdict in zip(level.corners, level.verdicts, strict=True)
            ]
            summary["conditions"] = [
                corner and self.network.cell.conditions(corner) for corner in summary["corners"]
            ]
            if self.mismatch:
                summary["failure_probability"] = level.failure_probability.tolist()
        return summary


def covered_conditions(cell: CellModel) -> dict[str, list[float] | None]:
    """For JSON: the two ends of each condition; None where the model does not say."""
    return {name: None if span is None else list(span) for name, span in cell.ranges.items()}


def _finite(values: Floats) -> list[float | None]:
    return [float(value) if np.isfinite(value) else None for value in values]
