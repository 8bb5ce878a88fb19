"""The fit against a made-up cell whose true response is known, and is not of the model's form."""

import json
from dataclasses import replace

import numpy as np
import pytest

from dse.api.cell_fit import fit_cell
from dse.cell import Parameter, load_cell
from dse.cell.characterize.bench import fit_currents_na
from dse.cell.circuit.placing import circuit_of
from dse.cell.fit import check, fit_model
from dse.cell.fit.samples import Points, Samples
from dse.cell.model import to_code
from dse.errors import DseError, DseWarning
from tests.support import assert_refused, run_dse

PARAMETERS = tuple(Parameter(name, 1.0, 0.1) for name in ("idle", "second", "minor", "first", "sign"))
CURRENTS = np.r_[0, np.geomspace(4, 400, 9)]


def response(z, code, current, signed=False):
    size = np.abs(current) if signed else np.maximum(current, 0)
    drift = np.exp(0.05 * z[..., 3] + 0.03 * z[..., 1] + 0.002 * z[..., 2] + 0.002 * z[..., 4] * (code > 0))
    return code / 16 * np.sign(current) * size * drift * (1 + 8 / (size + 40)) + 0.01 * code / 16


def simulate(chips, seed, currents=CURRENTS, stages=("input", "hidden")):
    z = np.random.default_rng(seed).standard_normal((chips, len(PARAMETERS)))
    registers, points = np.arange(64), {}
    for stage in stages:
        inputs = np.r_[-currents[currents > 0], currents] if stage == "input" else np.r_[-50, currents]
        outputs = response(z[:, None, None], to_code(registers)[:, None], inputs, stage == "input")
        points[stage] = Points.on_grid(registers, inputs, outputs)
    return Samples(PARAMETERS, z, points)


@pytest.fixture(scope="module")
def samples():
    return simulate(100, 0)


@pytest.fixture(scope="module")
def models(samples):
    return {form: fit_model(samples, "made-up", form=form) for form in ("piecewise", "paper")}


def test_ranking_finds_the_dominant_parameters(models):
    model = models["piecewise"]
    assert [parameter.name for parameter in model.parameters] == ["first", "second"]
    assert model.sensitivity["first"] == pytest.approx(25 / 34, abs=0.1)
    assert list(model.sensitivity)[-1] == "idle"


@pytest.mark.parametrize("form", ["piecewise", "paper"])
def test_residual_contains_the_samples_and_fresh_chips_at_other_currents(models, samples, form):
    assert check(models[form], samples, sigma=10).inside == 1
    assert check(models[form], simulate(60, 1, np.geomspace(1, 390, 12))).inside >= 0.99


def test_piecewise_form_follows_the_current_and_its_residual_is_small(models):
    errors = {form: model.quality["held_out"]["rms_error_na"] for form, model in models.items()}
    assert errors["piecewise"] < errors["paper"] / 5
    assert models["paper"].hidden.knots_na.tolist() == [0]
    stage = models["piecewise"].hidden
    assert stage.basis(100.0) @ stage.remainder[16] < 1.0


def soft_rectifier(chips, seed, currents):
    z, registers = np.random.default_rng(seed).standard_normal((chips, len(PARAMETERS))), np.arange(64)
    knee, gain = 1.5 * np.exp(0.1 * z[:, 3, None, None]), 1 + 0.01 * z[:, 1, None, None]
    currents = np.array(currents, float)
    outputs = to_code(registers)[:, None] / 16 * gain * knee * np.logaddexp(0, currents / knee)
    return Samples(PARAMETERS, z, {"hidden": Points.on_grid(registers, currents, outputs)})


def test_a_rectifier_that_is_off_does_not_carry_the_error_of_its_knee():
    currents = fit_currents_na(circuit_of(load_cell("compact")), "hidden")
    model = fit_model(soft_rectifier(100, 0, currents), "soft", segments=8)
    stage = model.hidden
    assert stage.knots_na[:3].tolist() == [-8, -1.5, 0]
    assert stage.basis(-100.0) @ stage.remainder[16] < 0.1  # it gives 1 nA at 0 nA
    assert check(model, soft_rectifier(40, 1, np.r_[-900, np.linspace(-12, 12, 49), 100, 700])).inside >= 0.99


@pytest.mark.parametrize("below", [[-200, -100], [-200, -8], [-200, -100, -50], [-200, -8, -1.5]])
def test_a_knee_that_the_samples_do_not_show_is_in_the_remainder(below):
    model = fit_model(soft_rectifier(60, 0, [*below, 0, 5, 20, 100, 1000]), "soft")
    assert check(model, soft_rectifier(20, 1, [-60, -10, -5, -3, -1, -0.5])).inside >= 0.99


def test_negative_currents_without_zero_keep_their_knots_and_are_warned_of():
    with pytest.warns(DseWarning, match="no samples at 0 nA"):
        model = fit_model(soft_rectifier(60, 0, np.arange(-250, 1000, 100)), "soft")
    assert model.hidden.knots_na[0] == 0 and len(model.hidden.knots_na) >= 5


def test_a_wrong_model_is_seen_to_miss(models):
    fresh = simulate(20, 2)
    shifted = replace(fresh, z=fresh.z * [1, 1, 1, -1, 1])
    assert check(models["piecewise"], shifted).inside < 0.5


def write_table(path, chips=100, currents=(0, 30, 100, 300), codes=range(-31, 32), edit=lambda rows: rows):
    z = np.random.default_rng(0).standard_normal((chips, len(PARAMETERS)))
    chip, code, current = (a.ravel() for a in np.meshgrid(range(chips), list(codes), currents, indexing="ij"))
    rows = np.column_stack([code, current, response(z[chip], code, current), 1 + 0.1 * z[chip]])
    header = "code,i_in_na,i_out_na," + ",".join(parameter.name for parameter in PARAMETERS)
    np.savetxt(path, edit(rows), fmt="%.7g", delimiter=",", header=header, comments="")
    return path


def test_fit_and_show_as_a_user(tmp_path):
    table, model = write_table(tmp_path / "spectre.csv"), tmp_path / "own.json"
    result = run_dse("cell", "fit", table, "-o", model, "--parameter", "first=1,0.1", "--json")
    summary = json.loads(result.stdout)
    assert summary["parameters"][0] == {"name": "first", "nominal": 1, "sigma": 0.1}
    assert summary["quality"]["held_out"]["inside"] >= 0.99
    assert not load_cell(model).signed_inputs
    assert "no mismatch data" in run_dse("cell", "show", model).stdout
    assert_refused(run_dse("cell", "fit", table, "-o", model), "--force")


def test_points_need_not_share_their_currents(tmp_path):
    def scatter(rows):
        rows[:, 1] = np.random.default_rng(1).uniform(-20, 300, len(rows))
        rows[:, 2] = response((rows[:, 3:] - 1) / 0.1, rows[:, 0], rows[:, 1])
        return rows

    with pytest.warns(DseWarning, match="no samples at 0 nA"):
        model = fit_cell(write_table(tmp_path / "s.csv", edit=scatter))
    assert model.shared_symbols == 0
    assert model.quality["held_out"]["inside"] > 0.95


def test_samples_without_zero_input_state_the_assumption(tmp_path):
    with pytest.warns(DseWarning, match="no samples below 30 nA"):
        model = fit_cell(write_table(tmp_path / "s.csv", chips=50, currents=(30, 100)))
    assert model.quality["assumptions"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"codes": [c for c in range(-31, 32) if c not in (-7, 30)]}, "Missing codes.*-7, 30"),
        ({"chips": 12}, "Too few samples.*12"),
        ({"edit": lambda rows: rows * [1, 1, 1, 1, 1, 0, 1, 1]}, "'minor'.*constant"),
        ({"edit": lambda rows: rows * [1, 1e-9, 1e-9, 1, 1, 1, 1, 1]}, "amperes"),
        ({"edit": lambda rows: rows * [1, 1, -1, 1, 1, 1, 1, 1]}, "sign reversed"),
        ({"edit": lambda rows: rows * [1, 1, 0, 1, 1, 1, 1, 1]}, "is zero"),
        ({"edit": lambda rows: rows * [2, 1, 1, 1, 1, 1, 1, 1]}, "code -62"),
    ],
)
def test_bad_samples_are_named(tmp_path, options, cause):
    with pytest.raises(DseError, match=cause):
        fit_cell(write_table(tmp_path / "s.csv", **{"chips": 40, "currents": (0, 100), **options}))
