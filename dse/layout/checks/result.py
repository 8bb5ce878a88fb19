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
        if len(reasons := {check.not_run for check in self.each.values()}) == 1 and None not in reasons:
            return [f"DRC, LVS, pin names, antennas and density: not run. {reasons.pop()}"]
        return [self._sentence(name) for name in self.each]

    @property
    def faults(self) -> list[str]:
        return [
            self._sentence(name)
            for name, check in self.each.items()
            if check.violations and name != "density"
        ]

    def _sentence(self, name: str) -> str:
        check = self.each[name]
        if check.not_run or check.passed:
            return f"{TITLES[name]}: {f'not run. {check.not_run}' if check.not_run else 'clean.'}"
        if name == "density":
            return f"{TITLES[name]}: left to the fill of the top level are {', '.join(sorted(check.rules))}."
        firsts = {violation.rule: violation for violation in reversed(check.violations)}
        listed = (f"{count} of {firsts[rule]}".rstrip(".") for rule, count in check.rules.most_common(10))
        return f"{TITLES[name]}: FAILED. {'. '.join(listed)}."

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
