import math

import numpy as np
import pytest

from dse.scoring.metrics import Objective
from dse.search.experiment.file import load_experiment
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


def run(experiment, trials, records=()):
    """A sweep in which accuracy peaks at a learning rate of 0.01."""
    proposer, records = Proposer(experiment, lambda params: True), list(records)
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
