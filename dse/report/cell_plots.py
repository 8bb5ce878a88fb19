"""A cell model in one picture: its sensitivity, transfer curves, fit, conditions and sizes."""

from itertools import cycle, product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, PercentFormatter

from dse.arrays import Floats
from dse.cell.conditions import conditions_text
from dse.cell.hardware import code_areas_um2
from dse.cell.model import (
    CODES_PER_UNIT,
    MAX_WEIGHT_CODE,
    CellModel,
    Stage,
    StageName,
    monomials,
    to_register,
)
from dse.report.figure import AMBER, BLUE, GREY, INK, PALE, SERIES, render, short
from dse.report.parameters import condition_corners, on_axis, parameter_label

SHOWN_PARAMETERS = 8
SHOWN_CODES = (31, 16, 4, -16, -31)
CHIPS = 400
PROBE = 0.1  # of the largest valid current
DASHES = ("-", "--", ":")


def cell_picture(model: CellModel, form: str = "png") -> bytes:
    rows = 3 if model.sizes or model.is_range.any() else 2
    return render(lambda figure: _draw(figure, model, rows), (13.5, 3.9 * rows), form, dpi=115)


def _draw(figure: Figure, model: CellModel, rows: int) -> None:
    title = f"Cell {short(model.name, 60)}, {model.form} form, at {conditions_text(model)}"
    figure.suptitle(title, x=0.005, ha="left", size=14, weight="bold")
    top, bottom, *more = figure.subplots(rows, 3)
    for row in more:
        free = list(row)
        for index in np.flatnonzero(model.is_range).tolist():
            _over_condition(free.pop(0), model, index)
        if model.sizes:
            _sizes(free.pop(0), model)
        for axes in free:
            axes.set_axis_off()
    _sensitivity(top[0], model)
    _transfer(top[1], model, "input")
    _transfer(top[2], model, "hidden")
    _weight_error(bottom[0], model)
    _spread(bottom[1], model)
    if probe := model.quality.get("probe"):
        _fit_to_chips(bottom[2], model, probe)
    else:
        _fit_summary(bottom[2], model)
    for axes in (*top[1:], *bottom[:2]):
        axes.grid()


def _sensitivity(axes: Axes, model: CellModel) -> None:
    axes.set_title("Sensitivity (blue: dominant)")
    if not model.sensitivity:
        return _say(axes, "This model records no sensitivity.")
    entries = sorted(model.sensitivity.items(), key=lambda entry: -entry[1])
    shown, rest = entries[:SHOWN_PARAMETERS], entries[SHOWN_PARAMETERS:]
    dominant = {parameter.name for parameter in model.parameters}
    colours = [BLUE if name in dominant else PALE for name, _ in shown] + [PALE] * bool(rest)
    if rest:
        shown.append((f"{len(rest)} others", sum(share for _, share in rest)))
    bars = axes.barh(range(len(shown)), [share for _, share in shown], color=colours)
    axes.bar_label(bars, [f"{share:.1%}" for _, share in shown], padding=3)
    axes.set_yticks(range(len(shown)), [short(name, 26) for name, _ in shown])
    axes.invert_yaxis()
    axes.margins(x=0.15)
    axes.xaxis.set_major_formatter(PercentFormatter(1.0, decimals=0))
    axes.set_xlabel("share of the output's variance")


def _responses(model: CellModel, stage: Stage, code: int, currents_na: Floats, z: Floats) -> Floats:
    """(chip, current), without the residual."""
    return (
        monomials(model.exponents, z) @ (stage.basis(currents_na) @ stage.coefficients[to_register(code)]).T
    )


def _residual_na(stage: Stage, code: int, currents_na: Floats) -> Floats:
    register, basis = to_register(code), stage.basis(currents_na)
    return np.abs(basis @ stage.shared[register]).sum(axis=-1) + basis @ stage.remainder[register]


def _mismatch_na(stage: Stage, code: int, currents_na: Floats) -> Floats:
    """One σ; NaN without mismatch data."""
    if stage.mismatch is None:
        return currents_na * np.nan
    parts = stage.basis(currents_na) @ np.c_[stage.mismatch.front[code], stage.mismatch.own[code]]
    return np.asarray(np.linalg.norm(parts, axis=1))


def _hidden_stages(model: CellModel) -> list[tuple[str, Stage, str]]:
    """Each size's name, hidden stage and colour. A cell without sizes has one, with an empty name."""
    stages = {short(name): size.hidden for name, size in model.sizes.items()} or {"": model.hidden}
    return [(*entry, colour) for entry, colour in zip(stages.items(), cycle(SERIES), strict=False)]


def _of_size(size: str | None) -> str:
    return f", size {short(size)}" if size else ""


def _transfer(axes: Axes, model: CellModel, name: StageName) -> None:
    stage = model.stage(name)
    low, high = stage.range_na
    currents = np.linspace(low if np.isfinite(low) else -0.2 * high, high, 241)
    sigma, count = min(3.0, model.valid_sigma), len(model.parameters)
    z = model.radius(sigma) * np.clip(np.random.default_rng(0).uniform(-3, 3, (CHIPS, count)), -1, 1)
    z[0] = 0
    for code, colour in zip(SHOWN_CODES, SERIES, strict=True):
        outputs, residual = _responses(model, stage, code, currents, z), _residual_na(stage, code, currents)
        band = outputs.min(axis=0) - residual, outputs.max(axis=0) + residual
        axes.fill_between(currents, *band, color=colour, alpha=0.2, linewidth=0)
        axes.plot(currents, outputs[0], color=colour, linewidth=1.3, label=f"{code}")
    axes.set(xlabel="input current (nA)", ylabel=f"output current{_of_size(model.default_size)} (nA)")
    axes.set_title(f"Transfer, {name} stage (band: {sigma:g}σ)")
    axes.legend(title="code", loc="upper center" if name == "input" else "upper left", ncols=2)


def _weight_error(axes: Axes, model: CellModel) -> None:
    """At four currents; or, of several sizes, each at one."""
    codes, stages = np.arange(-MAX_WEIGHT_CODE, MAX_WEIGHT_CODE + 1), _hidden_stages(model)
    shares = (0.02, PROBE, 0.4, 0.9) if len(stages) == 1 else (PROBE,)
    for ((name, stage, _), share), colour in zip(product(stages, shares), cycle(SERIES), strict=False):
        current = _current_na(model, share)
        weights = stage.coefficients[to_register(codes), :, 0] @ stage.basis(current) / current
        label = f"{name} at {current:g} nA" if name else f"{current:g} nA"
        axes.plot(codes, weights * CODES_PER_UNIT - codes, ".-", color=colour, lw=1, ms=3, label=label)
    axes.set(title="Nominal weight error, hidden stage", xlabel="code", ylabel="weight − ideal (codes)")
    axes.legend(ncols=2 if len(stages) == 1 else 1)


def _current_na(model: CellModel, share: float = PROBE) -> float:
    """A round current at which all sizes are compared."""
    tops = [stage.range_na[1] for _, stage, _ in _hidden_stages(model)]
    return min(float(f"{share * model.hidden.range_na[1]:.2g}"), *tops)


def _legend_on_top(axes: Axes, sizes: list[tuple[str, Stage, str]]) -> None:
    """In room of its own: the entries so far, and beside them the colour of each size."""
    for name, _, colour in sizes:
        axes.plot([], [], color=colour, linewidth=6, label=name)
    low, high = axes.get_ylim()
    axes.set_ylim(low, high + 0.25 * (high - low))
    axes.legend(loc="upper right", ncols=1 + bool(sizes[0][0]))


def _spread(axes: Axes, model: CellModel) -> None:
    """Each kind of spread has its dashes. Colours tell the sizes apart, if there are any."""
    one, stages = CODES_PER_UNIT, _hidden_stages(model)
    z = model.draw(np.random.default_rng(0), 5 * CHIPS) * ~model.is_range
    for name, stage, colour in stages:
        currents = np.geomspace(0.01, 1.0, 100) * stage.range_na[1]
        curves = {
            "mismatch, 1σ": _mismatch_na(stage, one, currents),
            "process, 1σ": _responses(model, stage, one, currents, z).std(axis=0),
            "residual, bound": _residual_na(stage, one, currents),
        }
        for (kind, spread_na), dashes, own in zip(curves.items(), DASHES, SERIES, strict=False):
            if not np.isnan(spread_na).all():
                axes.semilogx(currents, spread_na / currents, dashes, color=colour if name else own)
                if stage is stages[0][1]:
                    axes.plot([], [], dashes, color=INK if name else own, label=kind)
    title = "Spread of a weight of 1" + ("" if model.has_mismatch else " (no mismatch data)")
    axes.set(title=title, xlabel="input current (nA)", ylabel="share of the input current", ylim=(0, None))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    axes.yaxis.set_major_formatter(PercentFormatter(1.0))
    _legend_on_top(axes, stages)


def _over_condition(axes: Axes, model: CellModel, index: int) -> None:
    """The weights of 1 and −1 on the nominal process. The band spans the other condition."""
    steps, corners = np.linspace(-1, 1, 25), condition_corners(model)
    z = np.repeat(np.r_[0 * corners[:1], corners][:, None], len(steps), axis=1)
    z[..., index] = steps
    across = on_axis(model, index, steps)
    stages, current = _hidden_stages(model), np.array([_current_na(model)])
    for label, dashes in zip(("weight +1", "weight −1"), DASHES, strict=False):
        axes.plot([], [], dashes, color=INK, label=label)
    for _, stage, colour in stages:
        for sign, dashes in zip((1, -1), DASHES, strict=False):
            errors = sign * _responses(model, stage, sign * CODES_PER_UNIT, current, z)[..., 0] / current - 1
            axes.fill_between(across, errors.min(axis=0), errors.max(axis=0), color=colour, alpha=0.15, lw=0)
            axes.plot(across, errors[0], dashes, color=colour)
    axes.set_title(f"Gain error at {current[0]:g} nA")
    axes.set(xlabel=parameter_label(model, index), ylabel="gain − 1")
    axes.yaxis.set_major_formatter(PercentFormatter(1.0))
    _legend_on_top(axes, stages)
    axes.grid()


def _sizes(axes: Axes, model: CellModel) -> None:
    """What each size's area buys."""
    axes.set_title("Sizes: a whole hidden cell")
    current = np.array([_current_na(model)])
    for size, (name, stage, colour) in zip(model.sizes, _hidden_stages(model), strict=True):
        areas = code_areas_um2(model, "hidden", size, gate=True)
        if areas is None or stage.mismatch is None:
            return _say(axes, "This model has no areas, or no mismatch data.")
        spread = _mismatch_na(stage, CODES_PER_UNIT, current) / current
        axes.semilogx(areas[0], spread, "o", color=colour, markersize=9, label=f"{name}: {areas[0]:.3g} µm²")
    axes.set(xlabel="gate area (µm²)", ylim=(0, 1.1 * axes.get_ylim()[1]))
    axes.set_ylabel(f"mismatch σ of a weight of 1 at {current[0]:g} nA")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    axes.yaxis.set_major_formatter(PercentFormatter(1.0))
    axes.legend()
    axes.grid()


def _fit_to_chips(axes: Axes, model: CellModel, probe: dict[str, Any]) -> None:
    """What is left of simulated chips' deviation from nominal once the model has explained its part."""
    size = probe.get("size", model.default_size)
    stage, code, z = model.stage(probe["stage"], size), probe["code"], np.array(probe["z"])
    currents = np.array(probe["i_in_na"])
    top = stage.range_na[1]
    shown = (currents >= 0.01 * top) & (currents <= top)  # as a share of less, the leak would hide the rest
    currents, simulated = currents[shown], np.array(probe["i_out_na"])[:, shown]
    nominal = _responses(model, stage, code, currents, 0 * z[:1])
    residual = _residual_na(stage, code, currents) / currents
    around_model = (simulated - _responses(model, stage, code, currents, z)) / currents
    axes.semilogx(currents, ((simulated - nominal) / currents).T, color=PALE, lw=0.7)[0].set_label(
        "chip − nominal"
    )
    axes.fill_between(currents, -residual, residual, color=AMBER, alpha=0.3, lw=0, label="residual", zorder=2)
    axes.plot(currents, around_model.T, color=BLUE, lw=0.7, alpha=0.6)[0].set_label("chip − model")
    axes.set(xlabel="input current (nA)", ylabel=f"share of the input current{_of_size(size)}")
    axes.set_title(f"Fit to {len(z)} held-out chips, code {code}")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    axes.yaxis.set_major_formatter(PercentFormatter(1.0))
    axes.legend(loc="upper center")
    if held_out := model.quality.get("held_out"):
        note = f"all codes: {held_out['inside']:.2%} of {held_out['points']:,} points inside"
        axes.text(0.98, 0.02, note, transform=axes.transAxes, ha="right", color=INK, size=8.5)


def _fit_summary(axes: Axes, model: CellModel) -> None:
    if (held_out := model.quality.get("held_out")) is None:
        axes.set_title("Fit")
        return _say(axes, "This model records no fit quality.")
    names = {
        "rms_spread_na": "process spread,\nRMS",
        "rms_error_na": "fit error,\nRMS",
        "max_error_na": "fit error,\nlargest",
    }
    bars = axes.bar(list(names.values()), [held_out[key] for key in names], 0.6, color=[PALE, BLUE, AMBER])
    axes.bar_label(bars, fmt="{:.3g}", padding=2)
    axes.set(title=f"Fit to {held_out['chips']} held-out chips", ylabel="output current (nA)")
    axes.set_xlabel(f"{held_out['inside']:.2%} of {held_out['points']:,} points are inside the residual")


def _say(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", color=GREY)
    axes.set(xticks=[], yticks=[])
