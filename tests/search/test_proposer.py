import math

import numpy as np
import optuna
import pytest

from dse.errors import DseError
from dse.scoring.metrics import Objective
from dse.search.experiment.file import load_experiment
from dse.search.samplers.passed_in import PassedInProposer
from dse.search.samplers.proposer import Proposer
from dse.search.samplers.surrogate import _expected_gain
from dse.search.store.record import LOST, TIMED_OUT, TrialRecord
from tests.search.support import scored, write_experiment

OBJECTIVES = (Objective("verified_accuracy_3sigma"), Objective("area_um2"))


def experiment(folder, sampler, **changes):
    search = {"sampler": sampler, "objectives": [each.metric for each in OBJECTIVES]}
    return load_experiment(write_experiment(folder, search=search, **changes))


def miss(params):
    return abs(math.log(params["learning_rate"] / 0.01))


def run(experiment, trials, records=(), sampler=None):
    """A sweep in which accuracy peaks at a learning rate of 0.01."""
    proposer = PassedInProposer(experiment, bool, sampler) if sampler else Proposer(experiment, bool)
    records = list(records)
    for record in records:
        proposer.remember(record)
    for number in range(len(records), trials):
        params = proposer.propose(number)
        records.append(scored(number, 1 - miss(params) / 3, 100.0, params=params))
        proposer.remember(records[-1])
    return records


@pytest.mark.parametrize("sampler", ["tpe", "nsga2"])
def test_samplers_learn_and_resume_exactly_past_their_memory(tmp_path, sampler):
    chosen = experiment(tmp_path, sampler)
    records = run(chosen, 100)
    assert run(chosen, 100, records[:97]) == records
    blind = run(experiment(tmp_path, "random"), 100)
    late, late_blind = (np.median([miss(each.params) for each in part[50:]]) for part in (records, blind))
    assert late < late_blind / 2


def test_the_gaussian_process_learns_quickly_and_resumes_exactly(tmp_path):
    chosen = experiment(tmp_path, "gp")
    records = run(chosen, 14)
    assert run(chosen, 14, records[:13]) == records
    assert min(miss(each.params) for each in records[7:]) < 0.05
    blind = run(experiment(tmp_path, "random"), 40)
    assert (
        np.median([miss(each.params) for each in records[7:]])
        < np.median([miss(x.params) for x in blind]) / 2
    )


@pytest.mark.parametrize("sampler", ["gp", "tpe"])
def test_a_time_out_or_lost_worker_teaches_the_sampler_nothing(tmp_path, sampler):
    chosen = experiment(tmp_path, sampler)
    records = run(experiment(tmp_path, "random"), 12)
    best = min(records, key=lambda each: miss(each.params)).params

    def after(*reasons):
        failed = [TrialRecord(12 + n, "failed", best, reason=reason) for n, reason in enumerate(reasons)]
        proposer = Proposer(chosen, lambda params: True)
        for record in records + failed:
            proposer.remember(record)
        return proposer.propose(20)

    assert after(*[f"{TIMED_OUT} after 5 s.", f"{LOST}: killed."] * 4) == after() != after(*["Diverged."] * 8)


def test_the_expected_gain_is_that_of_the_hypervolume():
    known = np.array([[0.0, 1.0], [1.0, 0.0]])
    sure = np.array([[0.5, 0.5], [0.0, 0.0], [0.2, 0.8], [1.05, 0.5]])
    rng = np.random.default_rng(0)
    gains = np.mean(
        [_expected_gain(known, [True, True], 1.1, sure, 0 * sure, rng) for _ in range(40)], axis=0
    )
    # In two dimensions, an area is π/4 times the mean of the squared reach.
    np.testing.assert_allclose(gains * math.pi / 4, [0.25, 1.0, 0.16, 0.0], atol=0.01)


def test_another_seed_gives_another_sweep(tmp_path):
    assert run(experiment(tmp_path, "tpe"), 3) != run(experiment(tmp_path, "tpe", seed=1), 3)


def test_an_inadmissible_point_is_drawn_again(tmp_path):
    proposer = Proposer(experiment(tmp_path, "tpe"), lambda params: params["width_1"] < 6)
    assert all(proposer.propose(number)["width_1"] < 6 for number in range(20))


def test_grid_has_each_point_once_and_leaves_out_settings_without_effect(tmp_path):
    training = {
        "learning_rate": {"min": 0.1, "max": 0.3, "step": 0.1},
        "method": ["variation-aware", "post-training"],
        "margin": [1, 2],
    }
    proposer = Proposer(experiment(tmp_path, "grid", training=training, network={"width": 4}), bool)
    points = [proposer.propose(number) for number in range(proposer.limit)]
    assert sorted((each["learning_rate"], each.get("margin", 0)) for each in points) == [
        (rate, margin) for rate in (0.1, 0.2, 0.3) for margin in (0, 1, 2)
    ]


@pytest.mark.parametrize("sampler", ["gp", "tpe", "nsga2", "random", "grid"])
def test_every_proposal_comes_from_a_study(tmp_path, monkeypatch, sampler):
    asked, ask = [], optuna.Study.ask
    monkeypatch.setattr(optuna.Study, "ask", lambda study: asked.append(ask(study)) or asked[-1])
    records = run(experiment(tmp_path, sampler, training={"learning_rate": [0.005, 0.01, 0.1]}), 9)
    given = [trial.params for trial in asked if trial.params]
    assert given == [{key: each.params[key] for key in ("width_1", "learning_rate")} for each in records]


PASSED_IN = {
    "qmc": lambda: optuna.samplers.QMCSampler(seed=1, scramble=True),
    "tpe": lambda: optuna.samplers.TPESampler(seed=1, n_startup_trials=4),
    "nsga2": lambda: optuna.samplers.NSGAIISampler(seed=1, population_size=4),
}


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
@pytest.mark.parametrize("name", PASSED_IN)
def test_a_sampler_that_is_passed_in_proposes_as_in_plain_optuna_and_resumes_exactly(tmp_path, name):
    chosen = experiment(tmp_path, "gp", training={"learning_rate": [0.005, 0.01, 0.02, 0.05, 0.1]})

    def objective(trial):
        trial.suggest_int("width_1", 2, 12)
        trial.suggest_categorical("learning_rate", [0.005, 0.01, 0.02, 0.05, 0.1])
        return 1 - miss(trial.params) / 3, 100.0

    study = optuna.create_study(sampler=PASSED_IN[name](), directions=["maximize", "minimize"])
    study.optimize(objective, 16)
    records = run(chosen, 16, sampler=PASSED_IN[name]())
    assert all(x.params.items() <= y.params.items() for x, y in zip(study.trials, records, strict=True))
    assert run(chosen, 16, records[:11], PASSED_IN[name]()) == records


def test_a_sampler_that_is_passed_in_learns_from_stored_trials_that_it_did_not_propose(tmp_path):
    stored, told = run(experiment(tmp_path, "random"), 5), []

    class Listening(optuna.samplers.RandomSampler):
        def after_trial(self, study, trial, state, values):
            told.extend([(trial.params["learning_rate"], values[0])] if values else [])

    records = run(experiment(tmp_path, "gp"), 5, stored, Listening(seed=7))
    assert told == [(each.params["learning_rate"], each.metrics[OBJECTIVES[0].metric]) for each in records]


def test_optunas_grid_ends_with_its_points_and_takes_up_an_interrupted_one(tmp_path):
    chosen, points = experiment(tmp_path, "gp"), {"width_1": [2, 3], "learning_rate": [0.01, 0.02]}
    records = run(chosen, 4, sampler=optuna.samplers.GridSampler(points, seed=0))
    assert len({tuple(each.params.values()) for each in records}) == 4
    proposer = PassedInProposer(chosen, bool, optuna.samplers.GridSampler(points, seed=0))
    for record in (records[0], *records[2:]):
        proposer.remember(record)
    assert proposer.propose(1) == records[1].params
    proposer.remember(records[1])
    assert proposer.propose(4) is None


def test_a_sampler_that_fails_is_named(tmp_path):
    lacking = optuna.samplers.GridSampler({"width_1": [2]})
    with pytest.raises(DseError, match=r"GridSampler failed.*learning_rate"):
        run(experiment(tmp_path, "gp"), 1, sampler=lacking)
