import numpy as np

from dse.scoring import metrics
from dse.scoring.figures import means
from dse.scoring.metrics import Constraint, Objective
from dse.search.picking.ranking import pareto_front, rank
from tests.search.support import scored

OBJECTIVES = (Objective("verified_accuracy_3sigma"), Objective("area_um2"))


def test_the_pareto_set_is_what_brute_force_finds():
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


def test_ties_go_by_the_next_objective_then_by_margin_and_contradicted_designs_come_last():
    trials = [
        scored(0, 1.0, 5.0, 0.9, signoff="contradicted"),
        scored(1, 0.9, 5.0, 0.1),
        scored(2, 0.9, 9.0, 0.3),
        scored(3, 0.9, 9.0, 0.3, duplicate_of=2),
        scored(4, 0.9, 5.0, 0.2),
    ]
    assert [trial.number for trial in rank(trials, OBJECTIVES)] == [4, 1, 2, 0]
    assert [trial.number for trial in pareto_front(trials, OBJECTIVES)] == [4]


def test_the_noise_of_a_sum_neither_ranks_nor_disqualifies():
    trials = [scored(0, 0.9600000000000002, 1600.0), scored(1, 0.9599999999999999, 100.0)]
    limits = [Constraint("verified_accuracy_3sigma", least=0.96)]
    assert [trial.number for trial in pareto_front(trials, OBJECTIVES, limits)] == [1]


def test_a_mean_of_shares_is_exact():
    for counts in np.random.default_rng(0).integers(10, 16, (200, 5)):
        found = means([{metrics.NOMINAL: count / 15} for count in counts.tolist()])
        assert found == {"mean_nominal_accuracy": counts.sum() / 75}


def test_every_metric_is_found_by_its_name():
    for each in [*metrics.catalogue([0.5, 3]), *metrics.of_classes(2, 3, True)]:
        assert (metrics.metric(each.name).label, metrics.metric(each.name).direction) == (
            each.label,
            each.direction,
        )
        assert not metrics.can_rank(f"test_{each.name}") and not metrics.can_rank(f"{each.name}_low")
