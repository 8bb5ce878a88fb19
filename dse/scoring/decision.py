"""`Decision`: which design was picked, and why. The store, MLflow, the report and the sheet all tell it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from dse.arrays import check_number
from dse.files import decoding
from dse.network import Design
from dse.scoring.metrics import MEAN_PREFIX, Constraint, metric


@dataclass(frozen=True)
class Candidate:
    """A design that was not picked, with the validation figures that it was ranked by."""

    trial: int
    label: str
    figures: Mapping[str, float]

    def __str__(self) -> str:
        return f"{self.label} ({', '.join(metric(name).with_unit(x) for name, x in self.figures.items())})"


@dataclass(frozen=True)
class Decision:
    """The first two releases kept the `trial` alone."""

    trial: int
    design_sha256: str | None = None
    trials: int | None = None  # how many the sweep had then
    reason: str = "The release that picked it kept no reason."
    note: str = ""  # the user's own words
    limits: tuple[Constraint, ...] = ()
    runners_up: tuple[Candidate, ...] = ()
    cheaper: Candidate | None = None  # it costs at most half as much, and is as accurate within the `noise`
    noise: float = 0.0  # one standard error of a difference in accuracy
    yield_target: float | None = None  # the accuracy that the design's yields are for, unless told otherwise

    @property
    def advice(self) -> str:
        if self.cheaper is None:
            return ""
        return (
            f"{self.cheaper} is as accurate within the noise of the validation data, which is "
            f"{100 * self.noise:.1f} points. To take it, pick with --trial {self.cheaper.trial}."
        )

    def told(self) -> dict[str, str]:
        """Plain texts, by their titles."""
        means = [each for each in self.limits if each.metric.startswith(MEAN_PREFIX)]
        twins = {replace(each, metric=each.metric.removeprefix(MEAN_PREFIX)): each for each in means}
        repeated = [twins[each] for each in self.limits if each in twins]
        limits = [
            each.words + ", also in the mean" * (each in twins)
            for each in self.limits
            if each not in repeated
        ]
        texts = {
            "Why": self.reason,
            "Note": self.note,
            "Limits": "; ".join(limits) or "none" * (self.trials is not None),
            "Runners-up": "; ".join(map(str, self.runners_up)),
            "Far cheaper": self.advice,
        }
        return {title: text for title, text in texts.items() if text}


def recorded_in(design: Design) -> Decision | None:
    """The pick that gave this design. None if there was none, or if the design has changed since."""
    if "pick" not in design.provenance:
        return None
    with decoding(f"The pick in the provenance of the design '{design.name}'"):
        found = decision_of(design.provenance["pick"])
    return found if found.design_sha256 == design.sha256 else None


def decision_of(stored: Mapping[str, Any]) -> Decision:
    """From what `asdict` gave. Call it while `decoding` a file."""
    found = Decision(int(stored["trial"]))
    if "reason" not in stored:
        return found
    if (target := stored["yield_target"]) is not None:
        check_number(target, "yield_target", above=0.0)
    found = Decision(
        found.trial,
        str(stored["design_sha256"]),
        int(stored["trials"]),
        str(stored["reason"]),
        str(stored["note"]),
        tuple(Constraint(**entry) for entry in stored["limits"]),
        tuple(Candidate(**entry) for entry in stored["runners_up"]),
        None if stored["cheaper"] is None else Candidate(**stored["cheaper"]),
        float(stored["noise"]),
        target,
    )
    found.told()  # so that a figure of the wrong type shows here, as damage
    return found
