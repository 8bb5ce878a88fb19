"""A pick's decision, on stores that are made by hand."""

import html
import json
import re
from dataclasses import replace

import pytest

from dse.api.report import report
from dse.errors import DseError, DseWarning
from dse.scoring.metrics import Constraint, Objective
from dse.search.picking.deciding import decide
from dse.search.store.sweep import load_sweep, save_pick, save_record
from tests.report.support import NAME, handmade_store

ACCURACY = "verified_with_mismatch_3sigma"


@pytest.fixture
def sweep(tmp_path):
    return load_sweep(NAME, handmade_store(tmp_path / "store"))


def smallest_good_enough(sweep):
    return decide(sweep, [Objective("area_um2"), Objective(ACCURACY)], [Constraint(ACCURACY, least=0.7)])


def test_a_decision_has_its_limits_its_reason_and_the_runners_up(sweep):
    decision = smallest_good_enough(sweep)
    told = decision.told()
    assert (decision.trial, [each.trial for each in decision.runners_up]) == (3, [4, 5, 6])
    assert (
        "trial 3 has the lowest gate area (130 µm²)" in told["Why"] and "trial 4, has 140 µm²" in told["Why"]
    )
    assert told["Limits"] == "accuracy verified with mismatch at 3σ at least 70.0 %"
    assert "(75.0 %, 140 µm²)" in told["Runners-up"] and "Far cheaper" not in told
    save_pick(sweep, decision)
    assert load_sweep(NAME, sweep.store).decision == decision


@pytest.mark.parametrize(
    ("accuracy", "area", "named"), [(0.81, 125, True), (0.8, 125, False), (0.89, 126, False)]
)
def test_a_design_of_half_the_cost_within_the_noise_is_named(sweep, accuracy, area, named):
    # The best has 90 % of 20 patterns on 250 µm²; √(2 · 0.9 · 0.1 / 20) is 9.5 points.
    assert len(sweep.splits.validation) == 20
    rival = sweep.trials[2]
    save_record(sweep, replace(rival, metrics={**rival.metrics, ACCURACY: accuracy, "area_um2": area}))
    decision = decide(load_sweep(NAME, sweep.store), sweep.objectives, sweep.constraints)
    assert decision.trial == 15 and decision.noise == pytest.approx(0.0949, abs=1e-4)
    assert decision.advice.endswith("--trial 2.") == named and bool(decision.cheaper) == named


def test_the_report_opens_with_the_pick(sweep, tmp_path, monkeypatch):
    monkeypatch.setattr(
        "dse.report.sections.finalist_plots", lambda *_: {}
    )  # they are slow, and tested apart
    save_pick(sweep, replace(smallest_good_enough(sweep), note="<q>cheap</q>", trials=10))
    page = report(NAME, tmp_path / "page.html", store=sweep.store).read_text("utf-8")
    text = " ".join(
        html.unescape(re.sub("<[^>]*>", " ", page[page.index("<main") : page.index("<noscript")])).split()
    )
    assert re.search(r"The pick: #3 2-4-2 .* 70.0 % .* 130 µm² .* Note <q>cheap</q> .* Runners-up #4", text)
    assert "picked after 10 of these 25 trials" in text
    assert re.findall(r'id="trial-(\d+)"', page) == ["3", "15"]


def test_a_lost_or_damaged_record_has_a_remedy(sweep):
    save_pick(sweep, smallest_good_enough(sweep))
    sweep.record_path(3).write_text("")
    with pytest.warns(DseWarning) as caught:
        found = load_sweep(NAME, sweep.store)
    assert (len(found.trials), found.picked) == (len(sweep.trials) - 1, None)
    assert "runs that trial again" in str(caught[0].message) and "Pick again" in str(caught[1].message)
    sweep.record_path(3).write_text("{")
    with pytest.raises(DseError, match=r"00003\.json is damaged.*move that file away"):
        load_sweep(NAME, sweep.store)
    sweep.record_path(3).unlink()
    path = sweep.folder / "pick.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"limits": [{"metric": "x", "least": "a"}]}))
    with pytest.raises(DseError, match=r"pick\.json is damaged.*pick again"):
        load_sweep(NAME, sweep.store)
