"""The shipped cell models against the real simulator."""

from dataclasses import replace

import numpy as np
import pytest

from dse.api.cell_show import describe_cell
from dse.cell import load_cell
from dse.cell.characterize.bench import Load
from dse.cell.characterize.rig import Rig
from dse.cell.circuit.placing import circuit_of, load_circuit
from dse.cell.fit import check
from dse.cell.model import to_register
from dse.kits import load_kit
from dse.resources import bundled
from dse.signoff.dies import Conditions, placed_chip
from dse.signoff.hunt import corner_of

CELLS = ["compact", "matched"]


@pytest.mark.parametrize("name", CELLS)
def test_fresh_chips_are_inside_both_forms(name):
    model, kit = load_cell(name), load_kit()
    z = np.random.default_rng(20260).standard_normal((24, len(kit.parameters)))
    registers = {
        "hidden": to_register([-22, 0, 7, 31]),
        "input": to_register([-9, 16]),
        "bias": to_register([-100, 3], 8),
    }
    samples = Rig(circuit_of(model), kit, workers=1).samples(z, registers)
    for form in (model, load_cell(f"{name}-paper")):
        found = check(form, samples)
        assert found.chips >= 22
        assert found.inside >= 0.99
    # The model must say something about the chip, and not only be wide.
    found = check(model, samples)
    assert found.rms_error_na < max(0.4 * found.rms_spread_na, 0.5)


@pytest.mark.parametrize("size", ["small", "medium", "large"])
def test_fresh_chips_of_every_size_are_inside_at_any_conditions_and_load(size):
    model, rng = load_cell("sized"), np.random.default_rng(20261)
    rig = Rig(circuit_of(model), load_kit(), workers=1, size=size)
    z = np.hstack([rng.standard_normal((6, 34)), rng.choice([-1.0, 1.0], (6, 2))])
    registers = {"hidden": to_register([-22, 0, 7, 31]), "bias": to_register([-100, 3], 8)}
    for load in rig.plain, Load(16, "whole", 0.04, -1e-4):
        found = check(model, rig.samples(z, registers, load=load), size=size)
        assert (found.chips, found.inside) == (6, 1.0)
        assert found.rms_error_na < found.rms_spread_na or load != rig.plain


@pytest.mark.parametrize(("size", "code"), [("small", 2), ("medium", -1), ("large", 19)])
def test_the_sigma_of_mismatch_is_a_close_upper_limit(size, code):
    """Against plain Monte Carlo on the slow, cold corner. 600 draws are within 9 % of the true σ."""
    model = load_cell("sized")
    rig, stage = Rig(circuit_of(model), load_kit(), workers=1, size=size), model.stage("hidden", size)
    die = placed_chip(rig.kit, model, corner_of(model, "slow", size), Conditions.of(model)).dies[0]
    currents_na, register = np.array([60.0, 150.0, 750.0]), to_register([code])
    dies = [replace(die, mismatch_seed=(5, draw)) for draw in range(600)]
    found_na = rig.transfer(rig.bench("hidden", register), currents_na, dies)[:, 0].std(axis=0)
    ratio = np.linalg.norm(stage.basis(currents_na) @ stage.deviations[register[0]], axis=1) / found_na
    assert (ratio > 0.96).all() and (ratio < 1.3).all()


def test_the_sizes_trade_a_tenfold_area_for_matching():
    sizes = [size["stages"]["hidden"] for size in describe_cell("sized")["sizes"].values()]
    assert sizes[-1]["cell_area_um2"] > 10 * sizes[0]["cell_area_um2"]
    spreads = [size["weights"][1]["mismatch_sigma"] for size in sizes]
    assert spreads[0] > 1.5 * spreads[1] > 1.5**2 * spreads[2]
    assert all(row["monotonic"] and row["max_error_codes"] < 0.6 for size in sizes for row in size["weights"])


@pytest.mark.parametrize("name", ["sized", "sky130", *CELLS, *(f"{name}-paper" for name in CELLS)])
def test_a_model_is_that_of_the_shipped_netlist(name):
    model = load_cell(name)
    circuit = load_circuit(bundled("circuits") / name.removesuffix("-paper"))
    assert model.provenance["circuit_sha256"] == circuit.digest()
    assert model.provenance["command"].startswith("dse cell characterize")
    assert "folder" not in model.provenance


@pytest.mark.parametrize("name", CELLS)
def test_weights_are_monotonic_and_near_their_codes(name):
    stages = describe_cell(name)["stages"]
    for row in stages["input"]["weights"] + stages["hidden"]["weights"]:
        assert row["monotonic"]
        assert row["max_error_codes"] < (0.6 if row["current_na"] >= 100 else 1.5)


def test_matched_is_larger_and_far_less_sensitive():
    compact, matched = (describe_cell(name)["stages"]["hidden"] for name in CELLS)
    assert matched["cell_area_um2"] > compact["cell_area_um2"]
    for key in ("process_sigma", "mismatch_sigma"):
        assert matched["weights"][1][key] < compact["weights"][1][key] / 5
