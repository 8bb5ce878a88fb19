"""A sweep in MLflow: an experiment with a parent run, and a child run for each ended trial.

A child is tagged with the digest of its record after all else is logged. One without the right digest was cut
short, or its record has grown, and it is logged again; logging twice changes nothing.
"""

import json
import os
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from mlflow import MlflowClient
from mlflow.entities import LoggedModelOutput, Metric, RunTag, ViewType
from mlflow.exceptions import MlflowException

from dse.errors import warn
from dse.files import digest_of
from dse.network import load_design
from dse.scoring import metrics
from dse.search.picking.pick import with_provenance
from dse.search.store.keep_in_step import Status, cause
from dse.search.store.record import TrialRecord
from dse.search.store.sweep import Sweep
from dse.search.trials.trial import versions
from dse.tracking import entries
from dse.tracking.database import artifact_root, open_database
from dse.tracking.model import save_model
from dse.tracking.view import VIEW_TAG, saved_view

Plots = Callable[[Sweep, TrialRecord], Mapping[str, bytes]]
SWEEP_TAG, TRIAL_TAG, DIGEST_TAG = "dse.sweep", "dse.trial", "dse.record"
ENTRIES_VERSION = 3  # runs that an earlier release logged get what this one adds
_TRIAL_STATUS = {"scored": "FINISHED", "stopped": "KILLED", "failed": "FAILED"}
_SWEEP_STATUS = {"finished": "FINISHED", "interrupted": "KILLED", "failed": "FAILED"}


def tracking_uri() -> str | None:
    """The user's own tracking server or database, which takes the place of the store's."""
    return os.environ.get("MLFLOW_TRACKING_URI") or None


class MlflowRecorder:
    title = "MLflow"

    def __init__(
        self, uri: str | None, plots: Plots, running: bool = False, of_pick: Plots = lambda *_: {}
    ) -> None:
        """Without a `uri`, the store's own database. `running` says that trials are about to run."""
        self._uri, self._plots, self._running, self._of_pick = uri, plots, running, of_pick

    def open(self, sweep: Sweep) -> None:
        self._client = MlflowClient(self._uri or open_database(sweep.store))
        self.experiment_id = self._experiment(sweep)
        self._dataset = entries.dataset_input(sweep)
        self._parent, self._parent_status = "", ""
        self._runs: dict[int, str] = {}
        self._digests: dict[int, str | None] = {}
        self._deleted: set[int] = set()
        self._decided: dict[int, dict[str, str]] = {}  # the tags that tell a decision, by trial
        self._tagged: dict[str, set[int]] = {tag: set() for tag in entries.standing_tags(sweep)}
        doubles = [run.info.run_id for run in self._search(sweep) if not self._adopt(run)]
        for run_id in doubles:  # a request that timed out may have been carried out all the same
            self._client.set_terminated(run_id, "KILLED")
            self._client.delete_run(run_id)
        self._save_view(sweep)
        if not self._parent:
            tags = {SWEEP_TAG: sweep.id, **{f"version.{name}": each for name, each in versions().items()}}
            run = self._client.create_run(self.experiment_id, int(1000 * sweep.created), tags, sweep.name)
            self._parent, self._parent_status = run.info.run_id, "RUNNING"
        elif self._running:
            self._client.update_run(self._parent, "RUNNING")
            self._parent_status = "RUNNING"

    def record(self, sweep: Sweep, trial: TrialRecord) -> None:
        digest = digest_of([ENTRIES_VERSION, asdict(replace(trial, estimates={}))])[:16]
        if self._digests.get(trial.number) == digest or trial.number in self._deleted:
            return
        client, tags = self._client, entries.trial_tags(sweep, trial)
        design = load_design(sweep.design_path(trial)) if trial.state == "scored" else None
        run = self._run_of(sweep, trial, entries.run_name(sweep, trial, design))
        run_id, held = run.info.run_id, run.data.params  # MLflow refuses to change a parameter
        client.log_inputs(run_id, [self._dataset])
        if trial.state == "scored":
            client.log_text(run_id, sweep.design_path(trial).read_text(), "design.json")
        if metrics.TEST_PREFIX + metrics.NOMINAL in trial.metrics:
            self._log_finalist(sweep, trial, run_id)
        client.log_batch(
            run_id,
            entries.trial_metrics(sweep, trial),
            [each for each in entries.trial_params(sweep, trial, design) if each.key not in held],
            [RunTag(key, value) for key, value in {**tags, DIGEST_TAG: digest}.items()],
            synchronous=True,
        )
        client.set_terminated(run_id, _TRIAL_STATUS[trial.state], int(1000 * (trial.started + trial.seconds)))
        self._digests[trial.number] = digest

    def close(self, sweep: Sweep, status: Status | None) -> None:
        self._move_tags(sweep)
        self._tell_decision(sweep)
        self._save_view(sweep)
        if status is None and self._parent_status != "RUNNING":
            return
        client, parent, now_ms = self._client, self._parent, int(1000 * time.time())
        figures = [
            Metric(name, value, now_ms, len(sweep.trials))
            for name, value in entries.sweep_metrics(sweep).items()
        ]
        note = RunTag(
            "mlflow.note.content", "\n\n".join(filter(None, [sweep.experiment["description"], sweep.caveat]))
        )
        client.log_batch(parent, figures, entries.sweep_params(sweep), [note], synchronous=True)
        client.log_inputs(parent, [self._dataset])
        client.log_text(parent, json.dumps(sweep.experiment, indent=1), "experiment.json")
        complete = len(sweep.trials) >= sweep.experiment["trials"]
        client.set_terminated(parent, _SWEEP_STATUS[status or ("finished" if complete else "interrupted")])

    def _run_of(self, sweep: Sweep, trial: TrialRecord, name: str) -> Any:
        client, started_ms = self._client, int(1000 * trial.started)
        found = client.get_run(self._runs[trial.number]) if trial.number in self._runs else None
        if found is not None and found.info.start_time == started_ms:
            if found.info.run_name == trial.label:  # as earlier releases named it, and not the user
                client.update_run(found.info.run_id, name=name)
            return found
        identity = {SWEEP_TAG: sweep.id, TRIAL_TAG: str(trial.number), "mlflow.parentRunId": self._parent}
        run = client.create_run(self.experiment_id, started_ms, identity, name)
        self._runs[trial.number] = run.info.run_id
        if found is not None:  # its record was lost, and the trial has run again
            client.delete_run(found.info.run_id)
            self._decided.pop(trial.number, None)
            for numbers in self._tagged.values():
                numbers.discard(trial.number)
        return run

    def _save_view(self, sweep: Sweep) -> None:
        self._client.set_experiment_tag(self.experiment_id, VIEW_TAG, saved_view(sweep))

    def _tell_decision(self, sweep: Sweep) -> None:
        wanted = {} if sweep.picked is None else {sweep.picked: entries.decision_tags(sweep)}
        changed = (wanted.keys() | self._decided.keys()) & (self._runs.keys() - self._deleted)
        for trial in (each for each in sweep.trials if each.number in changed):
            number = trial.number
            old, new = self._decided.get(number, {}), wanted.get(number, {})
            self._client.set_tag(self._runs[number], entries.ORDER_TAG, entries.order_key(sweep, trial), True)
            for key in old.keys() - new.keys():
                self._client.delete_tag(self._runs[number], key)
            for key, text in new.items() - old.items():
                self._client.set_tag(self._runs[number], key, text, synchronous=True)
            if new and not old:
                self._log_plots(self._of_pick, sweep, trial, self._runs[number])
        self._decided = wanted

    def _move_tags(self, sweep: Sweep) -> None:
        for tag, wanted in entries.standing_tags(sweep).items():
            for number in (self._tagged[tag] ^ wanted) & (self._runs.keys() - self._deleted):
                if number in wanted:
                    self._client.set_tag(self._runs[number], tag, "true", synchronous=True)
                else:
                    self._client.delete_tag(self._runs[number], tag)
            self._tagged[tag] = wanted

    def _experiment(self, sweep: Sweep) -> str:
        found = self._client.get_experiment_by_name(sweep.name)
        if found is None:
            location = None if self._uri else f"{artifact_root(sweep.store)}/{sweep.folder.name}"
            # Without its kind, the UI opens an experiment on the pages for language models.
            kind = {"mlflow.experimentKind": "custom_model_development"}
            return str(self._client.create_experiment(sweep.name, location, kind))
        if found.lifecycle_stage != "active":  # MLflow keeps a deleted experiment's name taken
            self._client.restore_experiment(found.experiment_id)
        return str(found.experiment_id)

    def _search(self, sweep: Sweep) -> Iterator[Any]:
        if not sweep.id.isalnum():
            raise ValueError(f"the sweep's id {sweep.id!r} is damaged")
        query, token = f"tags.`{SWEEP_TAG}` = '{sweep.id}'", None
        while True:
            page = self._client.search_runs([self.experiment_id], query, ViewType.ALL, 500, page_token=token)
            yield from page
            if not (token := page.token):
                return

    def _adopt(self, run: Any) -> bool:
        """Take note of a run that is there. False if it is one too many."""
        tags, active = run.data.tags, run.info.lifecycle_stage == "active"
        if TRIAL_TAG not in tags:
            if active and not self._parent:
                self._parent, self._parent_status = run.info.run_id, run.info.status
            return not active or self._parent == run.info.run_id
        number = int(tags[TRIAL_TAG])
        if not active:
            if number not in self._runs:
                self._deleted.add(number)  # by the user, who does not want it back
            return True
        if number in self._runs:
            return False
        self._deleted.discard(number)
        self._runs[number] = run.info.run_id
        self._digests[number] = None if run.info.status == "RUNNING" else tags.get(DIGEST_TAG)
        if told := {key: text for key, text in tags.items() if key.startswith(entries.PICK_PREFIX)}:
            self._decided[number] = told
        for tag, numbers in self._tagged.items():
            if tag in tags:
                numbers.add(number)
        return True

    def _log_finalist(self, sweep: Sweep, trial: TrialRecord, run_id: str) -> None:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            save_model(with_provenance(sweep, trial), sweep.cells[trial.cell], folder / "model")
            self._log_plots(self._plots, sweep, trial, run_id)
            self._client.log_artifacts(run_id, name)
            self._log_model(trial, run_id, folder / "model")

    def _log_plots(self, plots: Plots, sweep: Sweep, trial: TrialRecord, run_id: str) -> None:
        with tempfile.TemporaryDirectory() as name:
            try:
                for file_name, picture in plots(sweep, trial).items():
                    (Path(name) / file_name).write_bytes(picture)
            except Exception as error:  # a picture must not keep the figures out of MLflow
                warn(f"Trial {trial.label} has no plots: {cause(error)}.")
            self._client.log_artifacts(run_id, name, "plots")

    def _log_model(self, trial: TrialRecord, run_id: str, folder: Path) -> None:
        """List it among the experiment's models, too."""
        client = self._client
        try:
            found = client.search_logged_models([self.experiment_id], f"source_run_id = '{run_id}'")
        except MlflowException as error:
            if error.error_code == "ENDPOINT_NOT_FOUND":  # a server of MLflow 2 has no such list
                return
            raise
        model = (
            found[0]
            if found
            else client.create_logged_model(self.experiment_id, f"trial-{trial.number}", run_id)
        )
        client.log_model_artifacts(model.model_id, str(folder))
        client.finalize_logged_model(model.model_id, "READY")
        outputs = client.get_run(run_id).outputs
        if not (outputs and outputs.model_outputs):
            client.log_outputs(run_id, [LoggedModelOutput(model.model_id, 0)])
