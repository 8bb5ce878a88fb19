"""`Simulation`: transistor-level samples of a network, beside what the model proves and predicts."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from dse.arrays import Floats
from dse.cell import CellModel
from dse.cell.quantities import TOLERANCES
from dse.chip.supply import supply_currents_na
from dse.network import Design, Patterns
from dse.network.evaluate import margins_na
from dse.signoff.checks import Contradiction, FailureRate, LevelCheck, failure_rates
from dse.signoff.dies import Chips, Conditions
from dse.signoff.power_up import PowerUp
from dse.signoff.run import Measured
from dse.signoff.timing_result import Timing
from dse.verify import VERIFIED, Enclosure, Verification, estimate_yield, sample_chips, wilson_interval

MODEL_CHIPS = 4000


@dataclass(frozen=True, eq=False)
class Simulation:
    """`cell` is narrowed to the conditions of the chips, if it covers them."""

    design: Design
    cell: CellModel
    patterns: Patterns
    pattern_numbers: tuple[int, ...]  # in the user's data, from 1
    chips: Chips
    z: Floats  # (chip, parameter of the model)
    measured: Measured
    verification: Verification
    enclosure: Enclosure
    seconds: float
    timing: Timing | None = None
    power_up: PowerUp | None = None  # with it, the classes that count are those at the period

    @property
    def conditions(self) -> Conditions:
        return self.chips.conditions

    @property
    def outputs_na(self) -> Floats:
        """(chip, pattern, output); NaN where the simulation did not converge."""
        return self.measured.outputs_na

    @cached_property
    def converged(self) -> NDArray[np.bool_]:
        """(chip, pattern)"""
        followed = self.power_up.converged[:, None] if self.power_up else True
        return np.asarray(np.isfinite(self.outputs_na).all(axis=2) & followed)

    @property
    def unconverged(self) -> int:
        return int(np.sum(~self.converged))

    @cached_property
    def margins_na(self) -> Floats:
        """(chip, pattern)"""
        return margins_na(self.design, self.outputs_na, self.patterns.labels)

    @cached_property
    def right(self) -> NDArray[np.bool_]:
        """(chip, pattern): by a whole chip's class pins, or by the largest output of a core."""
        classes = self.power_up.classes if self.power_up else self.measured.classes
        return np.asarray(self.margins_na > 0 if classes is None else classes == self.patterns.labels)

    @property
    def late(self) -> int:
        """How many samples are right at rest, but not at the period."""
        return int(np.sum((self.measured.classes == self.patterns.labels) & self.converged & ~self.right))

    @property
    def accuracies(self) -> Floats:
        """(chip,). A sample that did not converge counts as wrong."""
        return np.mean(self.right, axis=1)

    @property
    def tests_proof(self) -> bool:
        """Whether the model covers the chips' conditions and errors."""
        return self.conditions.within(Conditions.of(self.cell))

    @cached_property
    def misclassified(self) -> tuple[Contradiction, ...]:
        """Every verified pattern that a chip inside the box got wrong, once for each level."""
        return tuple(
            Contradiction(
                self.chips.names[chip],
                self.pattern_numbers[pattern],
                level.sigma,
                float(self.margins_na[chip, pattern]),
            )
            for level in self.verification.levels
            for chip, pattern in np.argwhere(
                self._in_box(level.sigma) & (level.verdicts == VERIFIED) & ~self.right
            )
        )

    @cached_property
    def failure_rates(self) -> tuple[FailureRate, ...]:
        """With mismatch, one for each level and pattern that has a proved bound below 1; else none."""
        if not self.chips.mismatch:
            return ()
        bounds = np.array([level.failure_probability for level in self.verification.levels])
        return self._rates(~self.right, bounds)

    @property
    def contradictions(self) -> tuple[Contradiction, ...]:
        """With mismatch a verified pattern may fail rarely, so only those count that fail too often."""
        too_often = {(rate.pattern, rate.sigma) for rate in self.failure_rates if rate.too_high}
        return tuple(
            case
            for case in self.misclassified
            if self.tests_proof and (not self.chips.mismatch or (case.pattern, case.sigma) in too_often)
        )

    @cached_property
    def problems(self) -> tuple[str, ...]:
        """A sentence for each claim of the proof that the chips do not keep. The check fails with any."""
        if not self.tests_proof:
            return ()
        if self.chips.mismatch:
            return tuple(self._rates_too_high())
        found = [
            f"{level.outside} of {level.claimed} outputs of chips inside the {level.sigma:g}σ box left their "
            "bounds."
            for level in self.levels
            if level.leaves_bounds
        ]
        if wrong := {(case.chip, case.pattern) for case in self.contradictions}:
            found.insert(0, f"A chip inside the box misclassified a verified pattern {len(wrong)} time(s).")
        return tuple(found)

    @property
    def checks_a_verdict(self) -> bool:
        """Whether any verified pattern converged on a chip inside its box. If none did, none could fail."""
        return any(
            (self._in_box(level.sigma) & (level.verdicts == VERIFIED)).any()
            for level in self.verification.levels
        )

    @property
    def enclosed_share(self) -> float:
        """Of the samples that the widest level's bounds are a claim about; NaN if there are none."""
        widest = max(self.levels, key=lambda level: level.sigma)
        return 1 - widest.outside / widest.claimed if widest.claimed else float("nan")

    @cached_property
    def levels(self) -> tuple[LevelCheck, ...]:
        checks, bounds = [], self.enclosure
        for index, level in enumerate(self.verification.levels):
            lower, upper, in_box = bounds.lower_na[index], bounds.upper_na[index], self._in_box(level.sigma)
            inside = self._inside(index)
            claims = inside[in_box & bounds.in_range[index]].ravel()
            largest = np.where(in_box[..., None], self._held(self.outputs_na), -np.inf).max(axis=0)
            smallest = np.where(in_box[..., None], self._held(self.outputs_na), np.inf).min(axis=0)
            reached = bounds.reached_upper_na[index] - bounds.reached_lower_na[index]
            checks.append(
                LevelCheck(
                    sigma=level.sigma,
                    chips_in_box=int(in_box.any(axis=1).sum()),
                    inside=_mean(inside[self.converged]),
                    inside_in_box=_mean(inside[in_box]),
                    width_over_spread=_ratio(self._held(upper) - self._held(lower), largest - smallest),
                    width_over_true_range=_ratio(upper - lower, reached),
                    verified=level.verified,
                    verified_but_misclassified=sum(case.sigma == level.sigma for case in self.misclassified),
                    claimed=len(claims),
                    outside=int(np.sum(~claims)),
                )
            )
        return tuple(checks)

    def model_outputs_na(self, cell: CellModel | None = None, z: Floats | None = None) -> Floats:
        """(chip, pattern, output): the polynomial alone, at each chip's own dominant parameters."""
        at = self.z if z is None else z
        return sample_chips(
            self.design, cell or self.cell, self.patterns.inputs_na, z=at, residuals=False
        ).outputs_na

    @cached_property
    def figures(self) -> dict[str, float]:
        """NaN for what these chips cannot show, such as a spread of corners."""
        errors = (self._held(self.outputs_na) - self._held(self.model_outputs_na()))[self.converged]
        spread = model_spread = float("nan")
        if self.chips.drawn and (whole := self.converged.all(axis=1)).sum() > 1:
            spread = _spread(self._held(self.outputs_na[whole]))
            chips = sample_chips(
                self.design,
                self.cell,
                self.patterns.inputs_na,
                MODEL_CHIPS,
                residuals=False,
                mismatch=self.chips.mismatch,
            )
            model_spread = _spread(self._held(chips.outputs_na))
        return {
            "accuracy_mean": float(self.accuracies.mean()),
            "accuracy_min": float(self.accuracies.min()),
            "rms_error_na": float(np.sqrt(np.mean(errors**2))),
            "spread_na": spread,
            "model_spread_na": model_spread,
            "supply_na": _mean(self.measured.supply_na[self.converged]),
            "model_supply_na": _mean(supply_currents_na(self.design, self.cell, self.patterns.inputs_na)),
        }

    def yields(self, target: float) -> dict[str, Any]:
        """The share of chips that reach `target` on these patterns: simulated, and sampled on the model."""
        model = estimate_yield(
            self.design, self.cell, self.patterns, target, mismatch=self.chips.mismatch, chips=MODEL_CHIPS
        )
        good, count = int(np.sum(self.accuracies >= target - 1e-9)), len(self.z)
        return {
            "target": target,
            "simulated": good / count,
            "simulated_interval": list(wilson_interval(good, count)),
            "model": model.estimate,
            "model_interval": [model.lower, model.upper],
        }

    def metrics(self) -> dict[str, float]:
        counts = {"chips": len(self.z), "patterns": len(self.patterns), "unconverged": self.unconverged}
        flat: dict[str, float] = {**counts, "contradictions": len(self.contradictions), **self.figures}
        flat["problems"] = len(self.problems)
        for level in self.levels:
            flat[f"inside_{level.sigma:g}sigma"] = level.inside
            flat[f"inside_in_box_{level.sigma:g}sigma"] = level.inside_in_box
        return flat

    def summary(self) -> dict[str, Any]:
        """For JSON."""
        failed = np.argwhere(~self.converged)
        return {
            "design": self.design.name,
            "design_sha256": self.design.sha256,
            "cell": self.cell.name,
            "cell_sha256": self.cell.sha256,
            "samples": len(self.z),
            "patterns": len(self.patterns),
            "pattern_numbers": self.pattern_numbers,
            "mismatch": self.chips.mismatch,
            "temperature_c": self.conditions.temperature_c,
            "supply_v": self.conditions.supply_v,
            "temperature_range_c": self.conditions.temperature_range_c,
            "supply_range_v": self.conditions.supply_range_v,
            "error_ranges": {name: self.conditions.ranges[name] for name in TOLERANCES},
            "seconds": self.seconds,
            "reused": self.measured.reused,
            "retried": self.measured.retried,
            "unconverged": self.unconverged,
            "unconverged_samples": [
                {"chip": self.chips.names[chip], "pattern": self.pattern_numbers[pattern]}
                for chip, pattern in failed
            ],
            **self.figures,
            "levels": [asdict(level) for level in self.levels],
            **(self.timing.summary() if self.timing else {}),
            **({"power_up": self.power_up.summary() | {"late": self.late}} if self.power_up else {}),
            **({"layout": self.chips.layout.document()} if self.chips.layout else {}),
            "tests_proof": self.tests_proof,
            "contradictions": [asdict(case) for case in self.contradictions],
            "failure_rates": [asdict(rate) for rate in self.failure_rates],
            "problems": list(self.problems),
            "chips": [
                {
                    "name": name,
                    "z": z.tolist(),
                    **self.conditions.at(die),
                    **errors,
                    "accuracy": float(accuracy),
                    "least_margin_na": float(margins.min()),
                }
                for name, die, errors, z, accuracy, margins in zip(
                    self.chips.names,
                    self.chips.dies,
                    self.chips.errors,
                    self.z,
                    self.accuracies,
                    self.margins_na,
                    strict=True,
                )
            ],
        }

    def _rates(self, failed: NDArray[np.bool_], bounds: Floats) -> tuple[FailureRate, ...]:
        sigmas = [level.sigma for level in self.levels]
        in_box = np.array([self._in_box(sigma) for sigma in sigmas])
        return tuple(failure_rates(sigmas, self.pattern_numbers, in_box, failed, bounds))

    def _rates_too_high(self) -> Iterator[str]:
        """With mismatch, a pattern's kσ enclosure holds on all but a share 2Φ(−k) of the chips."""
        leaving = np.array([~self._inside(level).all(axis=2) for level in range(len(self.levels))])
        bounds = np.where(self.enclosure.in_range, [[2 * ndtr(-level.sigma)] for level in self.levels], 1.0)
        for fault, rates in ("failed", self.failure_rates), ("left its bounds", self._rates(leaving, bounds)):
            yield from (
                f"Pattern {rate.pattern} {fault} on {rate.failures} of {rate.chips} chips inside the "
                f"{rate.sigma:g}σ box, though the chance of that is proved to be {rate.bound_text} at most."
                for rate in rates
                if rate.too_high
            )

    def _inside(self, level: int) -> NDArray[np.bool_]:
        """(chip, pattern, output): the samples within that level's enclosure."""
        lower, upper = self.enclosure.lower_na[level], self.enclosure.upper_na[level]
        outputs_na = self._held(self.outputs_na)
        return np.asarray((outputs_na >= self._held(lower)) & (outputs_na <= self._held(upper)))

    def _held(self, outputs_na: Floats) -> Floats:
        """Past its range a decision lets an output's node go, so there only the side can be compared."""
        periphery = self.cell.periphery_of(self.design.layers[-1].cell_size)
        return outputs_na if periphery is None else np.clip(outputs_na, periphery.floor_na, periphery.top_na)

    def _in_box(self, sigma: float) -> NDArray[np.bool_]:
        """(chip, pattern): the converged samples of chips inside the box."""
        process = self.z[:, ~self.cell.is_range]
        return np.asarray(self.converged & (np.abs(process).max(axis=1, keepdims=True) <= sigma))


def _mean(values: NDArray[Any]) -> float:
    return float(values.mean()) if values.size else float("nan")


def _ratio(widths: Floats, ranges: Floats) -> float:
    known = ranges > 0
    return float(widths[known].sum() / ranges[known].sum()) if known.any() else float("nan")


def _spread(outputs_na: Floats) -> float:
    """The RMS of each output's standard deviation over the chips."""
    return float(np.sqrt(np.mean(outputs_na.var(axis=0, ddof=1))))
