import pickle
from dataclasses import replace

import numpy as np
import pytest

from dse.cell import save_cell
from dse.data.splits import folds
from dse.network import to_patterns, wire
from dse.network.file import parse_design
from dse.scoring.metrics import Constraint, Objective
from dse.search.experiment.file import load_experiment
from dse.search.experiment.plan import prepare
from dse.search.experiment.space import point, training_settings
from dse.search.trials.trial import Request, run_trial, scorer
from dse.training import train_many
from dse.verify import VERIFIED, verify_patterns
from tests.search.support import write_experiment
from tests.support import random_cell


def posed(folder, **changes):
    plan = prepare(load_experiment(write_experiment(folder, **changes)))
    return plan.task, point(plan.experiment.space, lambda key, dimension: dimension.extremes[-1])


def test_figures_are_those_of_the_stored_design_on_validation_data(tmp_path):
    task, params = posed(tmp_path, scoring={"sigmas": [1.5, 4]})
    outcome = run_trial(task, Request(0, params))
    design, figures = parse_design(outcome.design_text), outcome.record.metrics
    result = verify_patterns(design, task.cells["cell"], to_patterns(design, task.validation), (1.5, 4))
    assert figures["nominal_accuracy"] == result.nominal_accuracy > 0.8
    assert [figures["verified_accuracy_1.5sigma"], figures["verified_accuracy_4sigma"]] == [
        level.verified_accuracy for level in result.levels
    ]
    patterns = to_patterns(design, task.validation)
    widest = verify_patterns(design, task.cells["cell"], patterns, (1.5, 4), mismatch=True).levels[1]
    by_class = [np.mean(widest.verdicts[patterns.labels == label] == VERIFIED) for label in range(3)]
    assert figures["verified_with_mismatch_4sigma"] == widest.verified_accuracy > 0.3
    assert [figures[f"class_{label}_verified_with_mismatch_4sigma"] for label in range(3)] == by_class
    assert figures["balanced_verified_with_mismatch_4sigma"] == pytest.approx(np.mean(by_class))
    assert figures["weights"] == 4 * 12 + 12 * 3 and design.sha256 == outcome.record.design_sha256
    assert str(tmp_path) not in outcome.design_text


def test_a_design_depends_on_its_settings_and_seed_alone(tmp_path):
    task, params = posed(tmp_path)
    first = run_trial(task, Request(0, params))
    run_trial(task, Request(1, {**params, "width_1": 3}))
    assert run_trial(pickle.loads(pickle.dumps(task)), Request(9, params)).design_text == first.design_text
    assert (
        run_trial(replace(task, seed=1), Request(0, params)).record.design_sha256
        != first.record.design_sha256
    )


def test_seeds_give_the_mean_and_the_best_design(tmp_path):
    task, params = posed(tmp_path, scoring={"seeds": 6})  # as many runs as five folds: they share a program
    record, cell = run_trial(task, Request(0, params)).record, task.cells["cell"]
    runs = [(task.train, seed) for seed in range(6)]
    trained = train_many(
        training_settings(params), runs, cell, cell_ref=task.cell_refs["cell"], source=task.source
    )
    found = [scorer(each.design, cell, task.validation, task.scoring) for each in trained]
    figures = [(each.accuracy(3, mismatch=True).value, each.margin().value) for each in found]
    assert task.objectives[0].metric == "mean_verified_with_mismatch_3sigma"
    means = [record.metrics[name] for name in (task.objectives[0].metric, "mean_margin")]
    assert means == pytest.approx(np.mean(figures, axis=0))
    best = figures.index(max(figures))
    assert (record.seed, record.design_sha256) == (best, trained[best].design.sha256)


def test_folds_hold_out_each_pattern_once_and_keep_the_classes_even(tmp_path):
    task, params = posed(tmp_path, scoring={"folds": 5})
    pool = sorted(map(tuple, [*task.train.features, *task.validation.features]))
    parts = list(folds(task.train, task.validation, 5))
    assert sorted(tuple(row) for _, held in parts for row in held.features) == pool
    for part, held in parts:
        assert sorted(map(tuple, [*part.features, *held.features])) == pool
        assert np.bincount(held.labels).tolist() == [5, 5, 5]
    correct = 75 * run_trial(task, Request(0, params)).record.metrics["mean_nominal_accuracy"]
    assert correct == pytest.approx(round(correct)) and correct > 60


def test_a_hopeless_trial_stops_unless_it_may_win_in_some_objective(tmp_path):
    task, params = posed(tmp_path)
    cheap = {"checkpoint_verified_with_mismatch_3sigma": 1.0, "area_um2": 1.0}
    hopeless = {**params, "learning_rate": 1e-9}

    def state(params, rival, task=task):
        return run_trial(task, Request(0, params, (rival,))).record.state

    stopped = run_trial(task, Request(0, hopeless, (cheap,)))
    assert (stopped.record.state, stopped.design_text) == ("stopped", None)
    assert "100 of 200 steps" in stopped.record.reason
    assert set(stopped.record.metrics) == {"checkpoint_accuracy"}
    assert state(hopeless, {**cheap, "area_um2": 1e9}) == "scored"
    assert state(params, {**cheap, "checkpoint_verified_with_mismatch_3sigma": 0.8}) == "scored"
    # A rival that is ahead in nominal accuracy alone is no better by the sweep's objectives.
    nominal = {"checkpoint_accuracy": 1.0, "checkpoint_verified_with_mismatch_3sigma": 0.0, "area_um2": 1.0}
    assert state(hopeless, nominal) == "scored"
    three = replace(task, objectives=(*task.objectives, Objective("power_uw")))
    assert [state(hopeless, {**cheap, "power_uw": x}, three) for x in (1e9, 1e-9)] == ["scored", "stopped"]


def test_a_layer_that_is_still_being_thinned_to_the_fan_out_is_not_taken_for_hopeless(tmp_path):
    cell = random_cell(mismatch=0.02)
    narrow = replace(cell, input=replace(cell.input, fan_out=4), covers_builds=True)
    save_cell(narrow, tmp_path / "cell.json")
    training = {"steps": 1000, "learning_rate": 0.02}
    task, params = posed(tmp_path, circuit={"storage": "wired"}, training=training)
    rival = {"checkpoint_verified_with_mismatch_3sigma": 0.5, "area_um2": 1.0, "chip_area_um2": 1.0}
    outcome = run_trial(task, Request(0, params, (rival,)))
    assert outcome.record.state == "scored" and outcome.record.metrics["verified_with_mismatch_3sigma"] > 0.5
    assert wire(parse_design(outcome.design_text))[0].fan_out == 4
    assert run_trial(task, Request(0, {**params, "learning_rate": 1e-9}, (rival,))).record.state == "stopped"


def test_folds_are_not_verified_for_a_design_that_is_outdone_or_over_a_limit(tmp_path):
    task, params = posed(tmp_path, scoring={"folds": 5})
    rival = {"mean_verified_with_mismatch_3sigma": 0.95, "area_um2": 1.0}
    record = run_trial(task, Request(0, {**params, "learning_rate": 1e-9}, (rival,))).record
    assert record.state == "stopped" and "once trained" in record.reason
    assert record.estimates["verified_with_mismatch_3sigma"] < 0.7
    limited = replace(task, constraints=(Constraint("power_uw", most=1e-6),))
    assert "power_uw" in run_trial(limited, Request(0, params, ({**rival, "area_um2": 1e9},))).record.reason


def test_divergence_is_a_failed_trial(tmp_path):
    task, params = posed(tmp_path)
    record = run_trial(task, Request(0, {**params, "temperature": 1e-60})).record
    assert record.state == "failed" and "diverged" in record.reason
