"""`dse cell fit` on exports of a made-up cell, whose response and mismatch are known."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

from dse.api.cell_fit import fit_cell
from dse.cell import load_cell
from dse.cell.table.columns import read_export
from dse.cell.table.parameters import no_parameters
from dse.data.readers import read_table
from dse.errors import DseError, DseWarning
from tests.support import run_dse

STATED = {"a": (1, 0.1), "b": (1, 0.1)}
CURRENTS = (0, 30, 100, 300)
pytestmark = pytest.mark.filterwarnings("ignore::dse.errors.DseWarning")


def response(rows):
    warm, supply = rows.get("temp", 27) - 27, rows.get("vdd", 1.2) - 1.2
    gain = np.exp(0.5 * (rows.a - 1) + 0.2 * (rows.b - 1) + 1e-3 * warm + 0.3 * supply)
    return rows.code / 16 * rows.i_in_na * gain * (1 - 5e-4 * rows.get("fan_out", 0))


def points(chips, currents=CURRENTS, codes=range(-31, 32)):
    rows = chips.merge(pd.DataFrame({"code": codes}), "cross").merge(
        pd.DataFrame({"i_in_na": currents}), "cross"
    )
    return rows.assign(i_out_na=response(rows).round(4))


def chips(count=40, reach=1.25, **columns):
    z = np.random.default_rng(0).uniform(-reach, reach, (count, 2))
    z[:4] = reach * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    values = (1 + 0.1 * z).round(5)
    return pd.DataFrame({"sample": range(1, count + 1), "a": values[:, 0], "b": values[:, 1], **columns})


def saved(rows, folder, name="samples.csv"):
    rows.to_csv(folder / name, index=False)
    return folder / name


def test_a_model_is_valid_as_far_as_its_samples_reach_unless_the_user_says_more(tmp_path):
    table = saved(points(chips()), tmp_path)
    with pytest.warns(DseWarning, match="valid to 1.2σ"):
        assert fit_cell(table, parameters=STATED).valid_sigma == 1.2
    with pytest.warns(DseWarning, match="3σ on its user's word: its samples reach 1.2σ"):
        model = fit_cell(table, parameters=STATED, valid_sigma=3, fan_out=8)
    assert (model.valid_sigma, model.input.fan_out, model.hidden.fan_out) == (3, 8, 8)
    assert model.provenance["stated_by_user"]["valid_sigma"] == 3
    with warnings.catch_warnings(action="error"):
        assert fit_cell(saved(points(chips(reach=3)), tmp_path), parameters=STATED).valid_sigma == 3


def test_samples_that_move_together_do_not_cover_the_box(tmp_path):
    together = chips(reach=3)[4:].pipe(lambda rows: pd.concat([rows, rows.assign(a=2 - rows.a)]))
    together["b"] = together.a + 0.1 * (together.b - 1)
    assert (
        fit_cell(saved(points(together.drop(columns="sample")), tmp_path), parameters=STATED).valid_sigma
        < 0.5
    )


@pytest.mark.parametrize("has_sample", [True, False])
def test_counters_and_results_are_no_process_parameters(tmp_path, has_sample):
    rows = points(chips(vth_mv=np.random.default_rng(1).normal(450, 4, 40).round()))
    noise = np.random.default_rng(2).random(len(rows))
    extra = {"Point": rows.index + 1, "n": rows.index, "mc": rows["sample"] + 100, "k": rows.index % 4}
    extra |= {"v_out": noise, "v_in": 0.65 + 1e-4 * rows.i_in_na, "Test": "lib:bench:1"}
    rows = rows.assign(**extra).drop(columns=[] if has_sample else "sample")
    export = read_export(read_table(saved(rows, tmp_path)))
    assert set(no_parameters(export, ())) == set(extra)
    assert "mc" not in no_parameters(export, ["mc"])


def test_suffixes_a_counter_and_repeated_headers_give_the_same_model(tmp_path):
    rows = points(chips())
    plain = fit_cell(saved(rows, tmp_path))
    rows = rows.assign(i_out_na=[f"{x}n" if x else "0" for x in rows.i_out_na], Point=rows.index + 1)
    rows["i_in_na"] = rows.i_in_na.map({0: "0", 30: "30nA", 100: "0.1u", 300: "300000p"})
    pages = [page.to_csv(index=False) for _, page in rows.groupby(rows.index // 1000)]
    (tmp_path / "pages.csv").write_text("# page\n-----\n".join(pages))
    with pytest.warns(DseWarning, match="'Point' is an index"):
        model = fit_cell(tmp_path / "pages.csv")
    assert model.quality["chips"] == 40 and model.sha256 == plain.sha256


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("1,100,6.25n,1\n2,100,12.5,1", "Row 3.*seems to be in nA"),
        ("1,100,4k7,1\n2,100,12.5,2", "Row 2.*'4k7', not a finite number"),
        ("1,100,6,900k\n2,100,12,1.1M", "milli in SPICE and mega in Spectre"),
        ("1,100,6,1\n1,100,6,1\ncode,i_out_na,i_in_na,a\n2,12,100,2", "Row 4.*another order"),
    ],
)
def test_an_export_that_can_be_read_in_two_ways_is_refused(tmp_path, body, cause):
    (tmp_path / "s.csv").write_text(f"code,i_in_na,i_out_na,a\n{body}\n")
    with pytest.raises(DseError, match=cause):
        export = read_export(read_table(tmp_path / "s.csv"))
        export.currents_na("i_out_na"), export.numbers("a")


def over_conditions():
    rng = np.random.default_rng(3)
    columns = {"temp": np.linspace(-40, 85, 6), "vdd": [1.14, 1.2, 1.26], "fan_out": [1, 32]}
    drawn = chips(80, 3, **{name: rng.choice(values, 80) for name, values in columns.items()})
    corners = drawn[:4].drop(columns=["temp", "vdd"]).merge(pd.DataFrame({"temp": [-40, 85]}), "cross")
    corners = corners.merge(pd.DataFrame({"vdd": [1.14, 1.26]}), "cross").assign(sample=range(100, 116))
    return pd.concat([drawn, corners])


def draws(count=60, temperatures=((-40, 1.14), (85, 1.26))):
    """The front's gain has a σ of 2 %, and a cell 0.3·√(current·weight) nA. Both double in the cold."""
    rng, runs = np.random.default_rng(4), []
    for temp, vdd in temperatures:
        size = 2 if temp < 0 else 1
        run = pd.DataFrame({"sample": range(count), "a": 1, "b": 1, "temp": temp, "vdd": vdd})
        front, cell = points(run, (0, 300), (-16, 16)), points(run, (0, 300))
        front["i_out_na"] *= 1 + size * 0.02 * rng.standard_normal(count)[front["sample"]]
        cell["i_out_na"] += (
            size * 0.3 * np.sqrt(cell.i_in_na * abs(cell.code) / 16) * rng.normal(size=len(cell))
        )
        runs += [front.assign(varied="front"), cell.assign(varied="cell")]
    return pd.concat(runs)


def test_conditions_fan_out_and_mismatch_as_a_user(tmp_path):
    tables = saved(points(over_conditions()), tmp_path), "--mismatch", saved(draws(), tmp_path, "draws.csv")
    stated = "--parameter", "a=1,0.1", "--parameter", "b=1,0.1"
    result = run_dse("cell", "fit", *tables, *stated, "-o", tmp_path / "m.json", "--json")
    assert json.loads(result.stdout)["valid_sigma"] == 3 and "one process point" in result.stderr
    model = load_cell(tmp_path / "m.json")
    assert (model.temperature_range_c, model.supply_range_v) == ((-40, 85), (1.14, 1.26))
    assert model.has_mismatch and model.input.fan_out == 32

    stage, rng = model.hidden, np.random.default_rng(5)
    z = rng.uniform(-1, 1, (200, 4)) * model.radius(3)
    names = {"temperature_c": "temp", "supply_v": "vdd"}
    fresh = {
        names.get(p.name, p.name): p.nominal + p.sigma * z[:, at] for at, p in enumerate(model.parameters)
    }
    true_na = response(pd.DataFrame(fresh).assign(code=16, i_in_na=100, fan_out=rng.integers(1, 33, 200)))
    basis = stage.basis(100.0)
    radius = np.abs(basis @ stage.shared[16]).sum() + basis @ stage.remainder[16]
    assert np.abs(model.table("hidden", z)[:, 16] @ basis - true_na).max() <= radius < 3

    for current in (30.0, 100.0, 300.0):  # only the last was sampled
        basis = stage.basis(current)
        assert 0.95 < basis @ stage.mismatch.own[16] / (0.6 * np.sqrt(current)) < 1.2
    assert 0.9 < np.linalg.norm(basis @ stage.mismatch.front[16]) / (0.04 * 300 * 0.92) < 1.4


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (
            lambda rows: rows[rows.temp.isin([-40, 85])].pipe(lambda r: pd.concat([r, rows.assign(temp=85)])),
            "2 values of temperature_c",
        ),
        (lambda rows: rows.assign(temp=rows.temp + 273.15), "cannot be in °C"),
        (
            lambda rows: rows[(rows.temp > 0) | (rows.vdd > 1.15)],
            "near temperature_c = -40 and supply_v = 1.14",
        ),
    ],
)
def test_conditions_that_the_samples_do_not_cover_are_refused(tmp_path, edit, cause):
    with pytest.raises(DseError, match=cause):
        fit_cell(saved(points(edit(over_conditions()), (0, 100), (1, 2)), tmp_path))


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda rows: rows[rows.varied == "cell"], "varied = front: there are no such rows"),
        (lambda rows: rows.assign(temp=85), "needs runs at 27"),
        (lambda rows: rows[rows["sample"] < 10], "10 draw"),
        (lambda rows: rows[:-1], "each code at the same currents"),
        (lambda rows: rows.assign(i_in_na=rows.i_in_na / 2), "must span"),
        (lambda rows: rows.assign(i_out_na=rows.i_out_na * 1e-9), "far from the model's"),
        (lambda rows: rows.assign(i_out_na=response(rows)), "all draws are equal"),
    ],
)
def test_mismatch_draws_that_would_understate_it_are_refused(tmp_path, edit, cause):
    table = saved(points(chips(temp=27), (0, 300)), tmp_path)
    with pytest.raises(DseError, match=cause):
        fit_cell(table, mismatch=saved(edit(draws(30, [(27, 1.2)])), tmp_path, "draws.csv"))
