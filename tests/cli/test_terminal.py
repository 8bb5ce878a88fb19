"""What reaches a terminal or a log: brief tables, the reason of a wait, and no control character."""

import logging
import re
import time
from dataclasses import replace

import pytest

from dse import progress
from dse.cli import common
from dse.cli.designs import print_designs
from dse.search.store.sweep import load_sweep
from tests.report.support import NAME, handmade_store
from tests.support import assert_refused, run_dse


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    return load_sweep(NAME, handmade_store(tmp_path_factory.mktemp("store")))


def test_the_table_has_one_accuracy_and_no_useless_design(sweep, capsys):
    useless = replace(sweep.trials[0], metrics={**sweep.trials[0].metrics, sweep.headline.name: 0.0})
    trials = [*sweep.pareto_set[:-1], useless]
    print_designs(sweep, trials, "Best")
    brief = capsys.readouterr().out
    assert re.search(r"trial +network +accuracy +µm² +nJ", brief)
    assert re.search(r"15 +2-8-2 +90.0 % +250 +0.123 +signed off", brief)
    assert " 0.0 %" not in brief and "left out" in " ".join(brief.split())
    print_designs(sweep, trials, "Best", full=True)
    assert re.search(r"0 +2-1-2 +0.0 % +95.0 % +97.0 % +99.0 % +100 +0.123 +4.56", capsys.readouterr().out)


def test_an_escape_in_a_name_does_not_reach_the_terminal(tmp_path, capsys):
    name = "a\x1b]0;title\x07\x9b2J"
    table = common.figure_table("class")
    table.add_row(name)
    common.out.print(name, table)
    refusal = run_dse("show", name, cwd=tmp_path)
    assert_refused(refusal, "title")
    printed = capsys.readouterr().out + refusal.stderr
    assert printed.count("title") == 3 and not set(printed) & set("\x1b\x07\x9b")


def test_only_a_long_wait_says_what_it_is_for(monkeypatch, caplog):
    caplog.set_level(logging.INFO, "dse")
    with progress.waiting("Quick"):
        pass
    monkeypatch.setattr(progress, "QUIET_S", 0.01)
    deadline = time.monotonic() + 30
    with progress.waiting("Slow"):
        while not caplog.messages and time.monotonic() < deadline:
            time.sleep(0.01)
    assert caplog.messages == ["Slow ..."]


def test_a_log_gets_lines_of_progress(monkeypatch, capsys):
    monkeypatch.setattr(common, "LOG_EVERY_S", -1.0)
    with common.progress_bar("Trials") as move:
        move(1, 3)
        assert capsys.readouterr().err == "Trials: 1 of 3\n"
