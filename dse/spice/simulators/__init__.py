"""The circuit simulators. Each has a folder here, and only that folder knows its syntax."""

from dse.errors import DseError, InstallationError, suggest
from dse.spice.bench import Bench
from dse.spice.kit import Kit, Technology
from dse.spice.psp import model_digest
from dse.spice.simulators import ngspice, vacask
from dse.spice.simulators.interface import Problem, Simulator

SIMULATORS: dict[str, Simulator] = {"vacask": vacask, "ngspice": ngspice}


def simulator_of(kit: Kit) -> Simulator:
    return SIMULATORS[kit.simulator]


def chosen(wanted: str | None, technology: Technology) -> str:
    """`wanted`, or else the first that is installed of those that can simulate the kit."""
    able, title = technology.simulators, technology.title
    if wanted is not None and wanted not in SIMULATORS:
        hint = suggest(wanted, SIMULATORS)
        raise DseError(f"There is no simulator '{wanted}', only {' and '.join(SIMULATORS)}. {hint}".strip())
    if wanted is not None and wanted not in able:
        raise DseError(f"The kit {title} can be simulated with {' or '.join(able)}, not with {wanted}.")
    reasons = []
    for name in able if wanted is None else [wanted]:
        try:
            SIMULATORS[name].version(technology.uses_psp)
            return name
        except InstallationError as error:
            reasons.append(str(error))
    raise InstallationError(" ".join(reasons))


def problem_of(bench: Bench, kit: Kit, patience_seconds: float | None = None) -> Problem:
    """A simulator that gives no result for `patience_seconds` is stopped; the default grows with the size."""
    model_sha256 = "" if kit.psp_source is None else model_digest(kit.psp_source)
    return Problem(bench, kit, model_sha256, patience_seconds or 120 + len(bench.devices) * 0.1)


def identity(problem: Problem) -> list[str]:
    """All that a result depends on, besides the bench and the sample."""
    simulator = simulator_of(problem.kit)
    return [simulator.version(), simulator.OPTIONS, problem.model_sha256, problem.kit.identity]
