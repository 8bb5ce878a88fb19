"""`dse yield`"""

import math
from typing import TYPE_CHECKING, Annotated

import typer
from rich.table import Table

from dse.cli.common import (
    CellOption,
    DataOption,
    DesignArgument,
    JsonOption,
    Reading,
    SupplyOption,
    TemperatureOption,
    conditions,
    figure_table,
    out,
    print_json,
    progress_bar,
)
from dse.errors import DseError

if TYPE_CHECKING:
    from dse.verify import Yield

CURVE_ROWS = 12


def command(
    design: DesignArgument,
    target: Annotated[
        str | None,
        typer.Option(metavar="ACCURACY", help="The accuracy to reach, such as 0.9. Default: the pick's."),
    ] = None,
    data: DataOption = None,
    cell: CellOption = None,
    mismatch: Annotated[
        bool,
        typer.Option("--mismatch", help="Include device mismatch: a Monte Carlo, and a proved lower bound."),
    ] = False,
    noise: Annotated[
        bool,
        typer.Option("--noise", help="As --mismatch, with noise over a bandwidth that fits the latency."),
    ] = False,
    temperature: TemperatureOption = None,
    supply: SupplyOption = None,
    chips: Annotated[
        int | None, typer.Option(help="Sample so many chips, in place of a proof. With --mismatch: 2000.")
    ] = None,
    seed: Annotated[int, typer.Option(help="Of the sampled chips.")] = 0,
    budget: Annotated[
        int | None,
        typer.Option(metavar="BOXES", help="The proof's most boxes, counted once per open pattern."),
    ] = None,
    json: JsonOption = False,
    *,
    reading: Reading,
) -> None:
    """Bound the share of chips that reach an accuracy."""
    from dse.api.yield_ import chip_yield

    source = reading.source(data)
    with progress_bar("Yield") as progress:
        result = chip_yield(
            design, _accuracy(target), source, cell, mismatch=mismatch, noise=noise, chips=chips, seed=seed,
            budget=budget, progress=progress, **conditions(temperature, supply),
        )  # fmt: skip
    if json:
        print_json(result.summary())
    else:
        _print(result)


def _accuracy(text: str | None) -> float | None:
    if text is None:
        return None
    try:
        number = float(text.rstrip("% "))
    except ValueError:
        raise DseError(
            f"--target takes an accuracy above 0 and at most 1, such as 0.9; not '{text}'."
        ) from None
    if "%" in text:
        raise DseError(
            f"--target takes a fraction, not a percentage. For {number:g} %, write {number / 100:g}."
        )
    return number


def _floor(share: float) -> str:
    return f"{math.floor(share * 1e4) / 1e4:.2%}"


def _span(lower: float, upper: float) -> str:
    """Rounded outwards, so that what is printed is still a bound."""
    return f"{_floor(lower)} to {math.ceil(upper * 1e4) / 1e4:.2%}"


def _print(result: "Yield") -> None:
    goal = f"an accuracy of at least {result.target:g} ({result.needed} of {result.patterns} patterns)"
    span = _span(result.lower, result.upper)
    if result.proved:
        out.print(f"Proved yield for {goal}: {span}", style="bold")
    else:
        out.print(f"Statistical yield for {goal}: {result.estimate:.2%}", style="bold")
        out.print(f"95 % confidence interval {span}, from {result.effort} chips. This is not a proof.")
        if result.proved_lower is not None:
            out.print(
                f"Proved, with the worst residuals: at least {_floor(result.proved_lower)}", style="bold"
            )
    out.print(_curve(result))
    _print_conditions(result)
    if result.proved:
        out.print(
            "The bounds hold for any values of the residuals: the lower one takes the worst for each "
            "pattern, the upper one the best. --chips samples them instead."
        )
    else:
        out.print("The model's residuals are sampled, as Gaussians with their bound at 3σ.")
    out.print(
        f"{result.outside_model:.2%} of the chips lie beyond the model's σ, and count against the yield."
    )
    out.print(f"Device mismatch is {'included' if result.mismatch else 'left out (see --mismatch)'}.")
    if result.noise_bandwidth_hz is not None:
        out.print(
            f"So is noise up to {result.noise_bandwidth_hz / 1e3:.4g} kHz, drawn anew for each pattern."
        )


def _print_conditions(result: "Yield") -> None:
    from dse.cell.quantities import ranges_text

    known = {name: (span[0], span[1]) for name, span in result.conditions.items() if span is not None}
    where = ranges_text(known)
    if any(low < high for low, high in known.values()):
        drawn = "" if result.proved else " A sampled chip gets one of them, at random."
        out.print(f"What is proved holds at each temperature and supply of {where}.{drawn}")
    elif known:
        out.print(f"The figures are for {where}.")


def _curve(result: "Yield") -> Table:
    """The part of the curve in which the yield falls, with the target in it."""
    lower, upper, estimate = result.curve_lower, result.curve_upper, result.curve_estimate
    first = max(1, min(result.needed, int((lower[1:] >= lower[1] - 0.005).sum())))
    last = max(result.needed, min(result.patterns, int((upper > upper[-1] + 0.001).sum())))
    step = math.ceil((last - first + 1) / CURVE_ROWS)
    columns = ["proved yield"] if estimate is None else ["yield", "95 % interval"]
    columns += [] if result.curve_proved is None else ["proved"]
    table = figure_table("accuracy", *columns)
    for wins in sorted({*range(last, first - 1, -step), result.needed}):
        middle = [] if estimate is None else [f"{estimate[wins]:.2%}"]
        style = "bold" if wins == result.needed else None
        proved = [] if result.curve_proved is None else [f"≥ {_floor(result.curve_proved[wins])}"]
        table.add_row(
            f"{wins / result.patterns:.1%}", *middle, _span(lower[wins], upper[wins]), *proved, style=style
        )
    return table
