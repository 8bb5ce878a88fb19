"""One sweep from the command line, and what users then do with its store."""

import json
import re
import shutil
import signal
import subprocess
import sys
import urllib.request
from dataclasses import replace
from importlib.metadata import packages_distributions, requires
from itertools import zip_longest
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from typer.testing import CliRunner

from dse.api.pick import NothingQualifies, pick
from dse.cli.main import app
from dse.errors import DseError, DseWarning
from dse.network import load_design, to_patterns
from dse.network.evaluate import evaluate, predictions
from dse.search.store.sweep import load_sweep, save_record
from dse.verify import verify_patterns
from tests.search.processes import alive, free_port, running, wait_for
from tests.search.support import assert_in_step, mlflow_client, mlflow_runs, new_store, write_experiment
from tests.support import assert_refused, run_dse

NAME = "it's [red] ../a`b"
SERVE = """
import json, os, sys
folder, row, *absent = sys.argv[1:]
sys.path[:] = [path for path in sys.path if not os.path.exists(f"{path}/pyproject.toml")]
sys.modules |= dict.fromkeys(absent)
import mlflow.pyfunc
print(mlflow.pyfunc.load_model(folder).predict(json.loads(row))["output_2_na"][0])
"""


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    """The command's result, and a copy of its store. The folder where it ran is gone."""
    from dse.data import DataSource

    folder, iris = tmp_path_factory.mktemp("run"), DataSource("iris").load()
    table = pd.DataFrame(iris.features, columns=list("abcd")).assign(
        label=np.array(iris.classes)[iris.labels]
    )
    table.to_csv(folder / "own.csv", index=False)
    changes = {"search": {"finalists": 1}, "scoring": {"yield_drop": 0.05}, "training": {"steps": [20, 200]}}
    write_experiment(folder, name=NAME, trials=8, data="own.csv", **changes)
    new_store(folder / "mlruns")
    result = run_dse("sweep", "small.toml", "--workers", 2, "--json", cwd=folder)
    assert result.returncode == 0, result.stderr
    copy = shutil.copytree(folder / "mlruns", tmp_path_factory.mktemp("kept") / "a copy σ")
    shutil.rmtree(folder)
    return result, copy


@pytest.fixture
def store(swept, tmp_path):
    return shutil.copytree(swept[1], tmp_path / "moved σ")


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def tagged(store, tag):
    return [int(run.data.tags["dse.trial"]) for run in mlflow_runs(store, NAME)[1] if tag in run.data.tags]


def test_sweep_prints_one_document_and_no_noise(swept):
    result, store = swept
    summary, found = json.loads(result.stdout), load_sweep(NAME, store)
    assert (summary["name"], summary["trials"], summary["best"]["trial"]) == (NAME, 8, found.front[0].number)
    assert summary["objectives"] == ["verified_with_mismatch_3sigma", "area_um2"]
    assert summary["data"]["label"] == "label" and set(summary["classes"]) == set(summary["data"]["classes"])
    trivial, logistic = (each["metrics"] for each in summary["baselines"])
    assert trivial["nominal_accuracy"] == pytest.approx(1 / 3) and logistic["nominal_accuracy"] > 0.85
    assert "test_nominal_accuracy" not in logistic
    waits = r"[A-Z].* \.\.\.( \d+ min so far)?\n|Trials: \d of 8\n"
    assert re.fullmatch(rf"({waits})*Trials \S+ 8/8 \S+\s*", result.stderr), result.stderr
    assert_in_step(found)


def test_mlflow_shows_what_a_comparison_needs(store):
    best, client = pick(NAME, store=store).trial, mlflow_client(store)
    found = load_sweep(NAME, store)
    run = mlflow_runs(store, NAME)[1][best.number]
    current_na = found.design(best).unit_current_na
    assert run.info.run_name == f"#{best.number} {best.architecture} 6-bit {current_na:.3g}nA"
    assert float(run.data.params["unit_current_na"]) == current_na
    assert run.data.params["softmax_temperature"] == run.data.params["temperature"]
    for trial, each in zip(found.trials, mlflow_runs(store, NAME)[1], strict=True):
        if trial.state == "scored":
            assert each.data.metrics["accuracy_percent"] == round(100 * trial.metrics[found.headline.name], 1)
            assert each.data.metrics["gate_um2"] == round(trial.metrics["area_um2"])
    assert run.inputs.dataset_inputs[0].dataset.name == "own.csv"
    assert run.data.params["cell_sha256"] == found.cells["cell"].sha256 and run.data.params["seed"] == "0"
    assert "version.tensorflow" in run.data.tags and "yield_with_mismatch" in run.data.metrics
    assert tagged(store, "front") == sorted(trial.number for trial in found.front)

    def history(name):
        return sorted((each.step, each.value) for each in client.get_metric_history(run.info.run_id, name))

    names = ["nominal_accuracy", *(f"verified_accuracy_{sigma}sigma" for sigma in (1, 2, 3))]
    assert history("verified_accuracy_over_sigma") == list(enumerate(best.metrics[name] for name in names))
    names[1:] = (f"verified_with_mismatch_{sigma}sigma" for sigma in (1, 2, 3))
    assert history("verified_with_mismatch_over_sigma") == list(
        enumerate(best.metrics[name] for name in names)
    )
    assert history("training_loss") == list(best.curve)
    assert load_design(client.download_artifacts(run.info.run_id, "design.json")).sha256 == best.design_sha256
    assert len(client.list_artifacts(run.info.run_id, "plots")) >= 3


def test_a_finalist_loads_as_an_mlflow_model(store):
    result = pick(NAME, store=store)
    run = mlflow_runs(store, NAME)[1][result.trial.number]
    import mlflow.pyfunc

    client = mlflow_client(store)
    (logged,) = client.search_logged_models([run.info.experiment_id])
    assert logged.source_run_id == run.info.run_id
    assert "model/MLmodel" in [each.path for each in client.list_artifacts(run.info.run_id, "model")]
    model = mlflow.pyfunc.load_model(logged.artifact_location)
    test, design = result.sweep.splits.test, result.design
    outputs_na = evaluate(design, result.sweep.cells["cell"], to_patterns(design, test).inputs_na)
    answer = model.predict(pd.DataFrame(test.features, columns=list("abcd"))[list("dcba")])
    assert answer["label"].tolist() == [design.classes[index] for index in predictions(design, outputs_na)]
    np.testing.assert_allclose(answer["output_2_na"], outputs_na[:, 2])
    # Where it is served, there is no dse: only what the model's own requirements install.
    folder = Path(client.download_artifacts(run.info.run_id, "model"))
    required = {line.partition("==")[0] for line in (folder / "requirements.txt").read_text().split()}
    required |= {re.match(r"[\w-]+", line)[0].lower() for line in requires("mlflow") if "extra" not in line}
    ours = {re.match(r"[\w-]+", line)[0] for line in requires("analog-dse") if "extra" not in line}
    absent = [name for name, owners in packages_distributions().items() if set(owners) & (ours - required)]
    assert "analog-dse" not in required and {"tensorflow", "numba"} <= set(absent)
    command = [sys.executable, "-I", "-c", SERVE, folder, json.dumps(test.features[:1].tolist()), *absent]
    served = subprocess.run(command, capture_output=True, text=True)
    assert served.returncode == 0, served.stderr
    assert float(served.stdout) == pytest.approx(outputs_na[0, 2])


def test_pick_obeys_limits_scores_the_test_split_and_moves_its_tag(store, tmp_path):
    found, output = load_sweep(NAME, store), tmp_path / "design.json"
    assert "Picked #" in invoke("pick", NAME, "--store", store).stdout
    assert tagged(store, "picked") == [found.front[0].number]
    smallest = found.front[-1]
    options = (
        "--max-area",
        smallest.metrics["area_um2"],
        "--min-yield",
        0,
        "--note",
        "small",
        "-o",
        output,
        "--json",
    )
    summary = json.loads(invoke("pick", NAME, "--store", store, *options).stdout)
    assert tagged(store, "picked") == [summary["pick"]["trial"]] == [smallest.number]
    client, (parent, runs) = mlflow_client(store), mlflow_runs(store, NAME)
    assert tagged(store, "pick.why") == [smallest.number]
    assert runs[smallest.number].data.tags["pick.why"] == summary["reason"]
    assert "gate area at most" in runs[smallest.number].data.tags["pick.limits"]
    experiment = client.get_experiment(parent.info.experiment_id)
    view = json.loads(json.loads(experiment.tags["mlflow.sharedViewState.designs"])["state"])
    listed = client.search_runs(
        [experiment.experiment_id], view["searchFilter"], order_by=[view["orderByKey"]]
    )
    first, *others = (int(run.data.tags["dse.trial"]) for run in listed)
    accuracies = [found.trials[number].metrics[found.headline.name] for number in others]
    assert first == smallest.number and accuracies == sorted(accuracies, reverse=True)
    design = load_design(output)
    assert design.provenance["pick"] == summary["decision"] and summary["decision"]["note"] == "small"
    assert summary["decision"]["yield_target"] == summary["test"]["yield_target"]
    test = to_patterns(design, design.data.splits().test)
    (level,) = verify_patterns(design, found.cells["cell"], test, (3,)).levels
    figures = [summary["test"][f"verified_accuracy_3sigma{end}"] for end in ("", "_low", "_high")]
    assert figures == [level.verified_accuracy, *level.interval]
    assert design.provenance["test"] == summary["test"] and design.provenance["trial"] == smallest.number
    assert design.provenance["validation"]["margin"] == smallest.metrics["margin"]
    assert_refused(run_dse("pick", NAME, "--store", store, "-o", output), "--force")


def test_a_least_accuracy_holds_for_the_stored_design_and_for_the_mean_that_ranks_it(store):
    found, name = load_sweep(NAME, store), "verified_with_mismatch_3sigma"
    figures = [(0.5, 0.99), (0.99, 0.8), (0.92, 0.91)]
    for trial, (own, mean) in zip_longest(found.ranking, figures, fillvalue=(0.1, 0.1)):
        save_record(found, replace(trial, metrics={**trial.metrics, name: own, f"mean_{name}": mean}))
    result = pick(NAME, store=store, min_accuracy=0.9, prefer="gate_area_um2")
    assert [trial.number for trial in result.front] == [found.ranking[2].number]
    with pytest.warns(DseWarning, match="mean of 99.0 %, but its stored design has only 50.0 %"):
        assert pick(NAME, store=store, sigma=3).trial.number == found.ranking[0].number


def test_test_figures_never_move_the_pick(store):
    found = load_sweep(NAME, store)
    for trial in found.ranking:
        flattering = float(trial is not found.front[0])
        tested = {"test_nominal_accuracy": flattering, "test_verified_accuracy_3sigma": flattering}
        save_record(found, replace(trial, metrics={**trial.metrics, **tested}))
    assert load_sweep(NAME, store).front[0].number == found.front[0].number


def test_nearest_misses_are_shown_when_nothing_qualifies(store):
    with pytest.raises(NothingQualifies, match="area_um2 is") as refusal:
        pick(NAME, store=store, max_area_um2=1)
    areas = [trial.metrics["area_um2"] for trial, _ in refusal.value.near_misses]
    assert areas == sorted(trial.metrics["area_um2"] for trial in load_sweep(NAME, store).ranking)[:5]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"min_accuracy": 95}, "0.95"),
        ({"min_yield": float("nan")}, "fraction"),
        ({"sigma": 2.5}, "1, 2, 3"),
        ({"max_power_uw": -1}, "above 0"),
        ({"prefer": "test_nominal_accuracy"}, "cannot be ranked"),
        ({"max_energy_nj": 1}, "no timing data"),
        ({"trial": 99}, "no trial 99"),
    ],
)
def test_bad_limits_are_refused(swept, options, words):
    with pytest.raises(DseError, match=words):
        pick(NAME, store=swept[1], **options)


def test_a_pick_stands_when_mlflow_is_damaged(store):
    (store / "mlflow.db").write_bytes(b"no database" * 100)
    with pytest.warns(DseWarning, match="rebuilt from"):
        assert pick(NAME, store=store).trial.number == load_sweep(NAME, store).picked


def test_ui_serves_a_moved_store_and_leaves_nothing_running(store):
    port, best = free_port(), load_sweep(NAME, store).front[0]
    run_id = mlflow_runs(store, NAME)[1][best.number].info.run_id
    with running("dse", "ui", "--store", store, "--port", port, "--no-browser", stdout=subprocess.PIPE) as ui:
        assert f"http://127.0.0.1:{port}/" in ui.stdout.readline()
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://127.0.0.1:{port}/get-artifact?run_uuid={run_id}&path=design.json") as reply:
            assert json.load(reply)["format"] == "dse-design"
        with pytest.raises(DseError, match="in use"):
            invoke("ui", "--store", store, "--port", port)
        family = psutil.Process(ui.pid).children(recursive=True)
        ui.send_signal(signal.SIGTERM)
        assert ui.wait(60) == 0
        wait_for(lambda: not alive(family), 30)


def test_an_empty_store_or_unknown_sweep_is_named(swept, tmp_path):
    with pytest.raises(DseError, match="holds no sweep"):
        invoke("ui", "--store", tmp_path)
    with pytest.raises(DseError, match="no sweep 'other'"):
        pick("other", store=swept[1])
