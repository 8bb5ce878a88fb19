"""A cell model in one picture: its sensitivity, its transfer curves and its fit."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from dse.arrays import Floats
from dse.cell.model import CODES_PER_UNIT, MAX_WEIGHT_CODE, CellModel, StageName, monomials, to_register
from dse.report.figure import AMBER, BLUE, GREY, INK, PALE, SERIES, render, short

SHOWN_PARAMETERS = 8
SHOWN_CODES = (31, 16, 4, -16, -31)
CHIPS = 400


def cell_picture(model: CellModel, form: str = "png") -> bytes:
    return render(lambda figure: _draw(figure, model), (13.5, 7.8), form, dpi=115)


def _draw(figure: Figure, model: CellModel) -> None:
    figure.suptitle(
        f"Cell {short(model.name, 60)}, {model.form} form", x=0.005, ha="left", size=14, weight="bold"
    )
    top, bottom = figure.subplots(2, 3)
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
    entries = list(model.sensitivity.items())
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


def _responses(model: CellModel, name: StageName, code: int, currents_na: Floats, z: Floats) -> Floats:
    """(chip, current), without the residual."""
    stage = model.stages[name]
    return (
        monomials(model.exponents, z) @ (stage.basis(currents_na) @ stage.coefficients[to_register(code)]).T
    )


def _residual_na(model: CellModel, name: StageName, code: int, currents_na: Floats) -> Floats:
    stage, register = model.stages[name], to_register(code)
    basis = stage.basis(currents_na)
    return np.abs(basis @ stage.shared[register]).sum(axis=-1) + basis @ stage.remainder[register]


def _transfer(axes: Axes, model: CellModel, name: StageName) -> None:
    low, high = model.stages[name].range_na
    currents = np.linspace(low if np.isfinite(low) else -0.2 * high, high, 241)
    sigma, count = min(3.0, model.valid_sigma), len(model.parameters)
    z = sigma * np.clip(np.random.default_rng(0).uniform(-3, 3, (CHIPS, count)), -1, 1)
    z[0] = 0
    for code, colour in zip(SHOWN_CODES, SERIES, strict=True):
        outputs, residual = (
            _responses(model, name, code, currents, z),
            _residual_na(model, name, code, currents),
        )
        band = outputs.min(axis=0) - residual, outputs.max(axis=0) + residual
        axes.fill_between(currents, *band, color=colour, alpha=0.2, linewidth=0)
        axes.plot(currents, outputs[0], color=colour, linewidth=1.3, label=f"{code}")
    axes.set(xlabel="input current (nA)", ylabel="output current (nA)")
    axes.set_title(f"Transfer, {name} stage (band: {sigma:g}σ)")
    axes.legend(title="code", loc="upper center" if name == "input" else "upper left", ncols=2)


def _weight_error(axes: Axes, model: CellModel) -> None:
    stage, codes = model.hidden, np.arange(-MAX_WEIGHT_CODE, MAX_WEIGHT_CODE + 1)
    for share, colour in zip((0.02, 0.1, 0.4, 0.9), SERIES, strict=False):
        current = float(f"{share * stage.range_na[1]:.2g}")
        weights = stage.coefficients[to_register(codes), :, 0] @ stage.basis(current) / current
        axes.plot(
            codes, weights * CODES_PER_UNIT - codes, ".-", color=colour, lw=1, ms=3, label=f"{current:g} nA"
        )
    axes.set(title="Nominal weight error, hidden stage", xlabel="code", ylabel="weight − ideal (codes)")
    axes.legend(ncols=2)


def _spread(axes: Axes, model: CellModel) -> None:
    stage, one = model.hidden, CODES_PER_UNIT
    currents = np.geomspace(0.01, 1.0, 100) * stage.range_na[1]
    z = np.random.default_rng(0).standard_normal((5 * CHIPS, len(model.parameters)))
    curves = {
        "process, 1σ": _responses(model, "hidden", one, currents, z).std(axis=0),
        "residual, bound": _residual_na(model, "hidden", one, currents),
    }
    if stage.mismatch is not None:
        parts = stage.basis(currents) @ np.c_[stage.mismatch.front[one], stage.mismatch.own[one]]
        curves["mismatch, 1σ"] = np.linalg.norm(parts, axis=1)
    for (label, spread_na), colour in zip(curves.items(), SERIES, strict=False):
        axes.semilogx(currents, spread_na / currents, color=colour, label=label)
    title = "Spread of a weight of 1" + ("" if stage.mismatch else " (no mismatch data)")
    axes.set(title=title, xlabel="input current (nA)", ylabel="share of the input current", ylim=(0, None))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    axes.yaxis.set_major_formatter(PercentFormatter(1.0))
    axes.legend()


def _fit_to_chips(axes: Axes, model: CellModel, probe: dict[str, Any]) -> None:
    """What is left of simulated chips' deviation from nominal once the model has explained its part."""
    name, code, z = probe["stage"], probe["code"], np.array(probe["z"])
    currents = np.array(probe["i_in_na"])
    top = model.stages[name].range_na[1]
    shown = (currents >= 0.01 * top) & (currents <= top)  # as a share of less, the leak would hide the rest
    currents, simulated = currents[shown], np.array(probe["i_out_na"])[:, shown]
    nominal = _responses(model, name, code, currents, 0 * z[:1])
    residual = _residual_na(model, name, code, currents) / currents
    around_model = (simulated - _responses(model, name, code, currents, z)) / currents
    axes.semilogx(currents, ((simulated - nominal) / currents).T, color=PALE, lw=0.7)[0].set_label(
        "chip − nominal"
    )
    axes.fill_between(currents, -residual, residual, color=AMBER, alpha=0.3, lw=0, label="residual", zorder=2)
    axes.plot(currents, around_model.T, color=BLUE, lw=0.7, alpha=0.6)[0].set_label("chip − model")
    axes.set(xlabel="input current (nA)", ylabel="share of the input current")
    axes.set_title(f"Fit to {len(z)} held-out chips, code {code}")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    axes.yaxis.set_major_formatter(PercentFormatter(1.0))
    axes.legend(loc="upper right")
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
