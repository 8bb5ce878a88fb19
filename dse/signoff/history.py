"""The transistor-level checks that this machine has run on a design, kept for its sign-off sheet."""

from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from pathlib import Path

from dse.cell import CellModel
from dse.cell.quantities import ranges_text
from dse.errors import DseError, warn
from dse.files import digest_of, format_document, read_document, record_of, write_atomic
from dse.network import Design
from dse.signoff.result import Simulation
from dse.spice.results import simulations_folder

FORMAT_VERSION = 3
NAMED_CHIPS = 5


@dataclass(frozen=True)
class Check:
    """One simulation, as a row of the sheet."""

    date: str
    chips: str
    conditions: str
    patterns: int
    result: str
    failed: bool
    timed: bool
    wake_us: float | None = None  # the longest, if it began at power-up


def failed_checks(simulation: Simulation) -> list[str]:
    """A sentence for each fault that the chips, their transients or their wires have shown."""
    contradicted = [f"Simulation contradicts the proof. {problem}" for problem in simulation.problems]
    others = [
        each.problems for each in (simulation.timing, simulation.power_up, simulation.chips.layout) if each
    ]
    return [*contradicted, *(problem for each in others for problem in each)]


def remember(simulation: Simulation) -> None:
    """The same simulation again takes the place of its earlier run."""
    now, faults = f"{datetime.now(UTC):%Y-%m-%d %H:%M}", failed_checks(simulation)
    chips, conditions = _chips(simulation), _conditions(simulation)
    result = " ".join(faults) or _passed(simulation)
    check = Check(
        now,
        chips,
        conditions,
        len(simulation.patterns),
        result,
        bool(faults),
        bool(simulation.timing),
        simulation.power_up.summary()["wake_us"] if simulation.power_up else None,
    )
    settle_to_na = simulation.timing and simulation.timing.settle_to_na
    same = [chips, conditions, simulation.z.tolist(), simulation.patterns.inputs_na.tolist(), settle_to_na]
    path = _folder(simulation.design, simulation.cell) / f"{digest_of(same)[:16]}.json"
    try:
        write_atomic(path, format_document("check", FORMAT_VERSION, {"check": asdict(check)}))
    except DseError as error:
        warn(f"A sign-off sheet will not list this simulation. {error}")


def checks_of(design: Design, cell: CellModel) -> list[Check]:
    """The oldest first. As with all of the cache, what is damaged counts as absent."""
    found = []
    for path in _folder(design, cell).glob("*.json"):
        with suppress(DseError):
            found.append(record_of(Check, read_document(path, "check", FORMAT_VERSION).get("check"), "check"))
    return sorted(found, key=lambda check: (str(check.date), str(check.chips)))


def _folder(design: Design, cell: CellModel) -> Path:
    return simulations_folder() / "checks" / digest_of([design.sha256, cell.sha256])[:24]


def _chips(simulation: Simulation) -> str:
    chips = simulation.chips
    # At the extremes, each chip comes once for each corner of the conditions.
    names = list(dict.fromkeys(name.partition(" at ")[0] for name in chips.names))
    is_named = len(names) <= NAMED_CHIPS and not names[0].isdecimal()
    text = ", ".join(names) if is_named else f"{len(names):,}"
    extremes = ", each at the extremes" * (len(names) < len(chips.names))
    extremes += ", after layout" * bool(chips.layout)
    return (
        text + ", with mismatch" * chips.mismatch + extremes + ", from power-up" * bool(simulation.power_up)
    )


def _conditions(simulation: Simulation) -> str:
    return ranges_text(simulation.conditions.ranges)


def _passed(simulation: Simulation) -> str:
    tested = simulation.tests_proof and simulation.checks_a_verdict
    parts = ["Agrees with the proof." if tested else "Does not test the proof."]
    parts.append(f"Accuracy is {simulation.accuracies.min():.1%} on the worst chip.")
    if simulation.unconverged:
        parts.append(f"{simulation.unconverged} sample(s) did not converge.")
    if simulation.timing and simulation.timing.settling_us is not None:
        parts.append(f"Settles in {simulation.timing.settling_us:.3g} µs.")
    if simulation.power_up:
        found = simulation.power_up.summary()
        parts.append(
            f"Wakes up in {found['wake_us']:.3g} µs, takes {found['energy_nj']:.3g} nJ in a period, and "
            f"draws {found['off_share']:.2%} of its running current while switched off."
        )
    return " ".join(parts)
