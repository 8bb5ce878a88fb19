import math

import numpy as np
import pytest

from dse.search.experiment_file import load_experiment
from dse.search.metrics import Constraint, Objective
from dse.search.ranking import pareto_front, rank
from dse.search.sampling import Proposer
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


def test_front_is_what_brute_force_finds():
    random = np.random.default_rng(0)
    trials = [scored(n, random.integers(10) / 10, float(random.integers(1, 12))) for n in range(60)]
    points = {t.number: (-t.metrics["verified_accuracy_3sigma"], t.metrics["area_um2"]) for t in trials}
    allowed = {number: point for number, point in points.items() if point[1] >= 3}
    expected = {
        own
        for own in allowed.values()
        if not any(other != own and other[0] <= own[0] and other[1] <= own[1] for other in allowed.values())
    }
    front = pareto_front(trials, OBJECTIVES, [Constraint("area_um2", least=3)])
    assert [points[trial.number] for trial in front] == sorted(expected)


def test_ties_go_by_margin_and_contradicted_designs_come_last():
    trials = [
        scored(0, 1.0, 5.0, 0.9, signoff="contradicted"),
        scored(1, 0.9, 5.0, 0.1),
        scored(2, 0.9, 9.0, 0.3),
        scored(3, 0.9, 9.0, 0.3, duplicate_of=2),
    ]
    assert [trial.number for trial in rank(trials, OBJECTIVES)] == [2, 1, 0]
    assert [trial.number for trial in pareto_front([*trials, scored(4, 0.9, 5.0, 0.2)], OBJECTIVES)] == [4]
