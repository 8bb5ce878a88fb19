"""The options and tables of timing, for `dse simulate` and `dse cell show`."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dse.cli.common import figure_table, out

if TYPE_CHECKING:
    from dse.signoff.timing_result import Timing

MOST_ROWS = 12

TimingOption = Annotated[
    bool,
    typer.Option("--timing", help="Also step from each pattern to the next: settling, energy and stability."),
]
PowerUpOption = Annotated[
    bool,
    typer.Option("--power-up", help="Follow whole chips from power-up, and read their pins at the period."),
]
SettleToOption = Annotated[
    float | None,
    typer.Option(
        "--settle-to",
        metavar="NA",
        help="With --timing: the band around the final outputs, in nA. Default: unit current / 16.",
    ),
]


def print_timing(timing: "Timing") -> None:
    """The slowest steps, then the figures or what went wrong."""
    steps = timing.summary()["timing"]["steps"]
    steps.sort(key=lambda step: (step["settling_us"] is not None, -(step["settling_us"] or 0)))
    table = figure_table("chip", "to pattern", "state", "settling, µs", "decision, µs")
    for step in steps[:MOST_ROWS]:
        times = (_figure(step[key]) for key in ("settling_us", "decision_us"))
        table.add_row(step["chip"], str(step["to_pattern"]), step["state"], *times)
    out.print(table)
    if len(steps) > MOST_ROWS:
        out.print(f"These are the slowest {MOST_ROWS} of {len(steps)} steps.")
    for problem in timing.problems:
        out.print(problem)
    if not timing.stable:
        return
    held = "its period" if timing.steps[0].classes is not None and timing.design.period_us else "that time"
    out.print(
        f"Stable. The outputs settle to {timing.settle_to_na:.3g} nA in {_figure(timing.settling_us)} µs. "
        f"A classification in {held} takes {_figure(timing.energy_nj)} nJ."
    )
    if timing.decision_us is None:
        out.print("A decision is still open then: two classes are closer than that. Lower --settle-to.")
    else:
        out.print(f"The decision is final after {_figure(timing.decision_us)} µs.")
    if timing.estimate_us is not None:
        out.print(f"The cell model estimates {_figure(timing.estimate_us)} µs for the typical chip.")


def print_power_up(found: Mapping[str, Any]) -> None:
    """`found` is the `power_up` of a simulation's summary."""
    if found["load_us"]:
        out.print(f"The serial load takes {_figure(found['load_us'])} µs.")
    for problem in found["problems"]:
        out.print(problem, style="bold red")
    if found["problems"]:
        return
    low, high = map(_figure, found["energy_range_nj"])
    out.print(
        f"The slowest chip wakes up in {_figure(found['wake_us'])} µs. At the period of "
        f"{found['period_us']:g} µs, {found['late']} sample(s) are wrong that are right at rest."
    )
    out.print(
        f"A period takes {_figure(found['energy_nj'])} nJ on average ({low} to {high}); "
        f"the reported energy on these patterns is {_figure(found['reported_energy_nj'])} nJ."
    )
    out.print(
        f"Switched off, the typical chip draws {_figure(found['off_na'])} nA at 27 °C, which is "
        f"{found['off_share']:.2%} of its running current."
    )


def print_dynamics(fronts: Sequence[Mapping[str, Any]]) -> None:
    """`fronts` is what `dse.cell.dynamics.summary` gives."""
    if not fronts:
        out.print("The model has no timing or noise data.")
        return
    table = figure_table("size", "front", "stable", "fan-out", "least damping", "typical, µs", "slowest, µs")
    for front in fronts:
        figures = (
            _figure(front.get(key)) for key in ("fan_out", "least_damping", "typical_us", "slowest_us")
        )
        table.add_row(front["size"] or "-", front["stage"], "yes" if front["stable"] else "NO", *figures)
    out.print(table)
    out.print("The times are for a step from zero to a tenth of the range, at that fan-out, to within 2 %.")
    for front in fronts:
        if front["beyond_node_ff"]:
            out.print(f"{front['beyond_node_ff']} It is stable with up to {front['node_ff']:g} fF.")
    for problem in dict.fromkeys(problem for front in fronts for problem in front["problems"]):
        out.print(f"{problem} Do not tape it out.")


def _figure(value: float | None) -> str:
    return "-" if value is None else f"{float(f'{value:.3g}'):g}"
