"""A real Dask scheduler and workers, each a process of its own."""

import json
import os
import sys
import threading
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

from dse.cluster import run_batches, run_jobs
from dse.dask_driver import connect
from dse.errors import DseError
from dse.kits import load_kit, technology_named
from dse.spice.bench import Die, Stimulus
from dse.spice.solve import solve
from tests.spice.test_solve import MIRROR


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dask")
    file, environment = (
        folder / "scheduler.json",
        {**os.environ, "PYTHONPATH": str(Path(__file__).parents[1])},
    )
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", "--no-nanny", "--nthreads", "1", "--local-directory", folder]
    with (folder / "log").open("w") as log:
        processes = [
            psutil.Popen(
                [sys.executable, "-m", "dask", *map(str, command), *local, "--scheduler-file", str(file)],
                env=environment,
                stderr=log,
            )
            for command in (["scheduler", "--port", "0"], worker, worker)
        ]
    try:
        while not (file.exists() and file.read_text().endswith("}")):
            assert processes[0].poll() is None
            time.sleep(0.1)
        yield json.loads(file.read_text())["address"]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def squares_until_death(folder, items, report, stop):
    for place, item in enumerate(items):
        with (folder / "started").open("a") as log:
            log.write(f"{item}\n")
        if item == 2 and not (folder / "died").exists():
            (folder / "died").touch()
            psutil.Process().kill()
        report(place, item**2)


def refuse(item):
    raise DseError(f"No {item}.")


@pytest.mark.parametrize(
    ("name", "simulator"), [("sg13g2", "vacask"), ("sg13g2", "ngspice"), ("sky130", "ngspice")]
)
def test_a_scheduler_gives_the_local_results_to_the_last_digit(scheduler, name, simulator, request):
    if simulator == "ngspice":
        request.getfixturevalue("ngspice")
    kit = load_kit((), technology_named(name), simulator)
    dies = [
        Die(row, (1, at))
        for at, row in enumerate(kit.values(np.random.default_rng(1).normal(size=(3, len(kit.parameters)))))
    ]
    problem = MIRROR, kit, [Stimulus({"iin": -1e-7}), Stimulus(swept="iin", steps=(-4e-7, -2e-7))], dies
    remote = solve(*problem, scheduler=scheduler)
    for there, here in zip(remote.currents_a, solve(*problem, cached=False).currents_a, strict=True):
        assert np.isfinite(there).all() and (there == here).all()
    assert (remote.reused, solve(*problem).reused) == (0, 6)


def test_a_killed_worker_loses_nothing_that_it_finished(scheduler, tmp_path):
    kept = []
    run_batches(
        squares_until_death, tmp_path, range(5), [range(5)], lambda *pair: kept.append(pair), None, scheduler
    )
    assert kept == [(item, item**2) for item in range(5)]
    assert (tmp_path / "started").read_text().split() == ["0", "1", "2", "2", "3", "4"]
    with connect(scheduler) as client:
        assert len(client.nthreads()) == 1


@pytest.mark.parametrize("remote", [False, True])
def test_jobs_return_in_order_and_their_errors_reach_the_caller(scheduler, remote):
    where = {"scheduler": scheduler if remote else None, "workers": 2}
    assert run_jobs(abs, [-3, 1, -2], **where) == [3, 1, 2]
    with pytest.raises(DseError, match="No 7"):
        run_jobs(refuse, [7], **where)


def test_an_address_that_is_none_is_refused():
    with pytest.raises(DseError, match="Cannot reach a Dask scheduler at nonsense://"):
        run_jobs(abs, [1], scheduler="nonsense://")


def test_a_job_within_a_job_stops_with_it():
    started, stopped = threading.Event(), []

    def until_stopped(shared, items, report, stop):
        started.set()
        stopped.append(stop.wait(60))

    def job(waits):
        if waits:
            run_batches(until_stopped, None, [0], [[0]], print)
        started.wait()
        refuse("more")

    with pytest.raises(DseError, match="No more"):
        run_jobs(job, [True, False], workers=2)
    assert stopped == [True]
