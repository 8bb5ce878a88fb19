"""Sign-off, in the real simulator."""

from dataclasses import replace

import pytest

from dse.api.pick import pick
from dse.cell import load_cell, save_cell
from dse.chip.cost import cost
from dse.errors import DseWarning
from dse.network import to_patterns
from dse.search.store.sweep import load_sweep
from tests.search.support import mlflow_runs, small_sweep

SMALLEST = {
    "network": {"width": 2},
    "training": {"learning_rate": 0.05},
    "search": {"sampler": "grid", "finalists": 1, "early_stopping": False},
    "signoff": {"samples": 2, "patterns": 6, "timing_steps": 0},
}


@pytest.fixture(autouse=True)
def no_plots(monkeypatch):
    monkeypatch.setattr("dse.report.finalist_plots", lambda sweep, trial: {})


@pytest.mark.parametrize(("gain", "note"), [(-1.0, "misclassified"), (0.9, "left their bounds")])
def test_a_finalist_that_simulation_contradicts_is_flagged_and_makes_way(tmp_path, gain, note):
    true = load_cell("matched")
    # A model that has the input gain wrong. It ranks first, since it claims to draw no current.
    free = replace(true.input.cost, cell_supply=0 * true.input.cost.cell_supply)
    stage = replace(true.input, coefficients=true.input.coefficients * gain, cost=free)
    save_cell(replace(true, input=stage, name="wrong", narrowed_from=None), tmp_path / "wrong.json")
    search = {**SMALLEST["search"], "objectives": ["power_uw"]}
    with pytest.warns(DseWarning, match=f"contradicts.*{note}"):
        found = small_sweep(
            tmp_path / "store", trials=2, cell=["wrong.json", "matched"], **SMALLEST | {"search": search}
        )
    assert {trial.cell: trial.signoff for trial in found.trials} == {
        "wrong": "contradicted",
        "matched": "confirmed",
    }
    assert [trial.cell for trial in found.front] == [trial.cell for trial in found.finalists] == ["matched"]
    for trial, run in zip(found.trials, mlflow_runs(found.store)[1], strict=True):
        assert run.data.tags["signoff"] == trial.signoff and run.data.metrics["signoff_chips"] == 2
        assert (run.data.metrics["signoff_contradictions"] > 0) == (trial.cell == "wrong" and gain < 0)


def test_a_sign_off_without_the_kit_fails_aloud_and_is_tried_again(tmp_path, monkeypatch):
    changes = SMALLEST | {"signoff": {"samples": 2, "patterns": 3, "mismatch": True, "timing_steps": 1}}
    with monkeypatch.context() as patch, pytest.warns(DseWarning, match="could not be simulated"):
        patch.setenv("PDK_ROOT", str(tmp_path))
        (trial,) = small_sweep(tmp_path / "store", trials=1, cell="matched", **changes).trials
    assert trial.signoff == "failed" and "PDK_ROOT" in trial.signoff_note
    (trial,) = small_sweep(tmp_path / "store", trials=1, cell="matched", **changes).trials
    assert trial.signoff == "confirmed" and trial.metrics["signoff_mismatch_chips"] == 2
    assert trial.metrics["signoff_stable"] == 1 and 0.1 < trial.metrics["signoff_settling_us"] < 1000


@pytest.mark.slow
def test_a_whole_chip_gets_its_period_from_transients_once_there_is_a_kit(tmp_path, monkeypatch):
    changes = {
        "network": {"depth": 0, "width": 2},
        "quantization": {"input_bits": [3, "analog"], "unit_current_na": 600},
        "training": {"learning_rate": 0.05, "price": 0.01, "steps": 500},
        "search": {"sampler": "grid", "finalists": 1, "early_stopping": False},
    }
    with monkeypatch.context() as patch, pytest.warns(DseWarning, match="remain estimates.*PDK_ROOT"):
        patch.setenv("PDK_ROOT", str(tmp_path))
        found = small_sweep(tmp_path / "store", trials=2, cell="lean", **changes)
    assert [found.design(trial).input_bits for trial in found.trials] == [3, None]
    best = found.pareto_set[0]
    estimated, picked = found.design(best), pick("small", store=found.store)
    assert picked.trial.number == best.number and picked.trial.period_measured
    assert (
        picked.design.period_us
        == picked.design.provenance["measured_period"]["period_us"]
        != estimated.period_us
    )
    energy_nj = picked.trial.metrics["energy_nj"]
    assert (
        energy_nj
        == cost(
            picked.design, found.cells["lean"], to_patterns(picked.design, found.splits.validation)
        ).energy_nj
    )
    assert load_sweep("small", found.store).decision.design_sha256 == picked.design.sha256
    runs = mlflow_runs(found.store)[1]
    assert [run.data.params["input_bits"] for run in runs] == ["3", "analog"]
    assert runs[best.number].data.metrics["energy_nj"] == energy_nj != best.metrics["energy_nj"]
