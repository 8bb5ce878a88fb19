"""What the transients of a whole network show: settling, decision time, energy and stability."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from dse.arrays import Floats, Ints
from dse.network import Design
from dse.network.evaluate import predictions
from dse.spice.waveform import last_outside_s

State = Literal["settled", "oscillates", "unsettled", "unconverged"]


@dataclass(frozen=True, eq=False)
class Step:
    """One chip's transient from a pattern to the next. It has times only if it has settled."""

    chip: str
    pattern: int  # the number of the one that it leads to
    state: State
    time_us: Floats  # (point,); empty if it did not converge
    outputs_na: Floats  # (point, output)
    power_uw: Floats  # (point,)
    final_na: Floats  # (output,): the DC solution
    oscillation: str = ""  # its frequency, and where it is largest
    classes: Ints | None = None  # (point,): of a whole chip's pins

    def settling_us(self, within_na: float) -> float | None:
        if self.state != "settled":
            return None
        return last_outside_s(self.time_us, self.outputs_na - self.final_na, within_na)

    def decision_us(self, design: Design) -> float | None:
        """From when the winning class no longer changes; None if that is after the transient's end."""
        if self.state != "settled":
            return None
        other = np.flatnonzero(predictions(design, self.outputs_na) != predictions(design, self.final_na))
        if self.classes is not None:
            if self.classes[-1] < 0:
                return None
            other = np.flatnonzero(self.classes != self.classes[-1])
        if not len(other):
            return 0.0
        return float(self.time_us[other[-1] + 1]) if other[-1] + 1 < len(self.time_us) else None

    def energy_nj(self, period_us: float) -> float:
        """Past the transient's end, the power stays at its last value."""
        time_us = np.r_[0.0, self.time_us[self.time_us < period_us], period_us]
        return float(np.trapezoid(np.interp(time_us, self.time_us, self.power_uw), time_us)) / 1000


@dataclass(frozen=True, eq=False)
class Timing:
    """The worst over all chips and steps. If any step has not settled, there are no times and no energy."""

    design: Design
    settle_to_na: float
    steps: tuple[Step, ...]
    estimate_us: float | None = None  # of the typical chip, from the cell model, for the same steps
    seconds: float = 0.0

    @property
    def stable(self) -> bool:
        """Whether every step was seen to come to rest."""
        return all(step.state == "settled" for step in self.steps)

    @property
    def settling_us(self) -> float | None:
        """The longest time until all outputs stay within `settle_to_na` of their final values."""
        return _most([step.settling_us(self.settle_to_na) for step in self.steps])

    @property
    def decision_us(self) -> float | None:
        return _most([step.decision_us(self.design) for step in self.steps])

    @property
    def energy_nj(self) -> float | None:
        """What a chip draws in its period, or a core in `settling_us`: on average, and the most of any."""
        if (period_us := self.settling_us) is None:
            return None
        if self.steps[0].classes is not None:
            period_us = self.design.period_us or period_us
        chips: dict[str, list[float]] = {}
        for step in self.steps:
            chips.setdefault(step.chip, []).append(step.energy_nj(period_us))
        return max(float(np.mean(energies)) for energies in chips.values())

    @property
    def problems(self) -> list[str]:
        """A sentence for each kind of fault. Without any, the timing check has passed."""
        return list(self._problems())

    def summary(self) -> dict[str, Any]:
        """As JSON values."""
        steps = [
            {
                "chip": step.chip,
                "to_pattern": step.pattern,
                "state": step.state,
                "settling_us": step.settling_us(self.settle_to_na),
                "decision_us": step.decision_us(self.design),
            }
            for step in self.steps
        ]
        return {
            "settling_us": self.settling_us,
            "decision_us": self.decision_us,
            "energy_nj": self.energy_nj,
            "stable": self.stable,
            "timing": {
                "settle_to_na": self.settle_to_na,
                "estimated_latency_us": self.estimate_us,
                "problems": self.problems,
                "seconds": self.seconds,
                "steps": steps,
            },
        }

    def _problems(self) -> Iterator[str]:
        for state in ("oscillates", "unsettled", "unconverged"):
            if not (steps := [step for step in self.steps if step.state == state]):
                continue
            first = steps[0]
            if state == "oscillates":
                what = f"The circuit oscillates {first.oscillation}"
            elif state == "unsettled":
                what = (
                    f"The circuit has not settled to {self.settle_to_na:g} nA in {first.time_us[-1]:.0f} µs"
                )
            else:
                what = "The transient does not converge"
            yield (
                f"{what}, on chip {first.chip} and the step to pattern {first.pattern} "
                f"({len(steps)} of {len(self.steps)} steps)."
            )


def _most(times_us: list[float | None]) -> float | None:
    known = [time_us for time_us in times_us if time_us is not None]
    return max(known) if len(known) == len(times_us) else None
