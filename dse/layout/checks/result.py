"""What the checks of a layout found."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

TITLES = {"drc": "DRC", "lvs": "LVS", "pins": "Pin names", "antennas": "Antennas", "density": "Density"}
MOST_LISTED = 100


@dataclass(frozen=True)
class Violation:
    rule: str
    text: str
    x_um: float | None = None
    y_um: float | None = None

    def __str__(self) -> str:
        place = "" if self.x_um is None else f" at ({self.x_um:.2f}, {self.y_um:.2f}) µm"
        return f"{self.rule}{place}: {self.text}"


@dataclass(frozen=True)
class Check:
    """`not_run` says why, and then nothing is known."""

    violations: tuple[Violation, ...] = ()
    not_run: str | None = None

    @property
    def count(self) -> int | None:
        return None if self.not_run else len(self.violations)

    @property
    def passed(self) -> bool | None:
        return None if self.not_run else not self.violations

    @property
    def rules(self) -> Counter[str]:
        return Counter(violation.rule for violation in self.violations)


@dataclass(frozen=True)
class Checks:
    """By the keys of TITLES. Density is met with the fill of the whole die, so it is only reported."""

    each: Mapping[str, Check]
    klayout: str | None = None  # its version

    @property
    def clean(self) -> bool:
        return all(check.passed for name, check in self.each.items() if name != "density")

    def sentences(self) -> list[str]:
        found = []
        for name, check in self.each.items():
            if check.not_run:
                said = f"not run. {check.not_run}"
            elif check.passed:
                said = "clean."
            elif name == "density":
                said = f"left to the fill of the top level are {', '.join(sorted(check.rules))}."
            else:
                firsts = {violation.rule: violation for violation in reversed(check.violations)}
                listed = (
                    f"{count} of {firsts[rule]}".rstrip(".") for rule, count in check.rules.most_common(10)
                )
                said = f"FAILED. {'. '.join(listed)}."
            found.append(f"{TITLES[name]}: {said}")
        return found

    def document(self) -> dict[str, Any]:
        """A figure is None where its check did not run."""
        each, density = self.each, self.each["density"]
        return {
            "drc_errors": each["drc"].count,
            "lvs_match": each["lvs"].passed,
            "pins_match": each["pins"].passed,
            "antenna_errors": each["antennas"].count,
            "density_left": None if density.not_run else sorted(density.rules),
            "not_run": {name: check.not_run for name, check in each.items() if check.not_run},
            "violations": [
                {"check": name, **asdict(violation)}
                for name, check in each.items()
                for violation in check.violations[:MOST_LISTED]
                if name != "density"
            ],
            "klayout": self.klayout,
        }
