"""What MLflow shows of a sweep and of its trials."""

import json
import math
import re
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

from mlflow.entities import Dataset, DatasetInput, InputTag, Metric, Param

from dse.cell.quantities import span_text
from dse.files import digest_of
from dse.network import Design
from dse.scoring import metrics
from dse.search.experiment.space import ALIASES, WORDS
from dse.search.store.record import TrialRecord
from dse.search.store.sweep import Sweep

MAX_VALUE_LENGTH = 500  # the least that MLflow servers take
MAX_TAG_LENGTH = 5000
PICK_PREFIX, ORDER_TAG = "pick.", "pick_then_best"
_ROUNDED = {
    metrics.CHIP_AREA: "chip_um2",
    metrics.AREA: "gate_um2",
    metrics.ENERGY: "energy_pj",
    metrics.POWER: "power_nw",
}


def run_name(sweep: Sweep, trial: TrialRecord, design: Design | None) -> str:
    """Such as `#12 13-3 large 5-bit 280nA`. It has the cell and the storage if the sweep has several."""
    circuit, storages = trial.circuit, sweep.experiment.get("circuit", {}).get("storage")
    parts = [
        f"#{trial.number}",
        trial.architecture,
        len(sweep.cell_hashes) > 1 and trial.cell,
        circuit.get("sizes"),
        "bits" in circuit and f"{circuit['bits']}-bit",
        design and design.input_bits and f"{design.input_bits}-bit inputs",
        isinstance(storages, list) and len(storages) > 1 and circuit.get("storage"),
        design and f"{float(f'{design.unit_current_na:.3g}'):g}nA",
        trial.duplicate_of is not None and f"(as #{trial.duplicate_of})",
    ]
    return " ".join(str(part) for part in parts if part)


def trial_params(sweep: Sweep, trial: TrialRecord, design: Design | None) -> list[Param]:
    """What the chip has. The searched `unit_current_na` is only a limit, and training may lower it."""
    cell, params = sweep.cells[trial.cell], trial.params
    ranges = {"temperature_c": cell.temperature_range_c, "supply_v": cell.supply_range_v}
    clearer = {"max_unit_current_na": "unit_current_na", **ALIASES}
    values = {
        "input_bits": WORDS["input_bits"],
        **params,
        **{alias: params[key] for alias, key in clearer.items() if key in params},
        **({"unit_current_na": f"{design.unit_current_na:g}"} if design else {}),
        **{key: span_text(span, "").strip() for key, span in ranges.items() if span is not None},
        "architecture": trial.architecture,
        "seed": trial.seed,
        "cell_sha256": sweep.cell_hashes[trial.cell],
    }
    return [Param(key, str(value)[:MAX_VALUE_LENGTH]) for key, value in values.items()]


def rounded_name(sweep: Sweep, name: str) -> str:
    """MLflow shows all 16 digits of a metric. So those of its first screen have a rounded twin."""
    if name == sweep.accuracy.name:
        return "accuracy_percent"
    return f"{name}_percent" if metrics.metric(name).is_share else _ROUNDED.get(name, f"{name}_rounded")


def _rounded(name: str, value: float) -> float:
    if metrics.metric(name).is_share:
        return round(100 * value, 1)
    value *= 1000 if name in (metrics.ENERGY, metrics.POWER) else 1
    return float(round(value) if abs(value) >= 100 else f"{value:.3g}")


def order_key(sweep: Sweep, trial: TrialRecord) -> str:
    """A saved view sorts by one key, and pins no run. As text, this puts the pick before the best."""
    loss = sweep.objectives[0].loss(trial.metrics)
    return "0" if trial.number == sweep.picked else f"{500 + math.asinh(loss):.9f}"


def trial_tags(sweep: Sweep, trial: TrialRecord) -> dict[str, str]:
    tags = {
        ORDER_TAG: order_key(sweep, trial) if trial.state == "scored" else None,
        "state": trial.state,
        "reason": trial.reason,
        "duplicate_of": trial.duplicate_of,
        "design_sha256": trial.design_sha256,
        "signoff": trial.signoff,
        "signoff_note": trial.signoff_note,
        **{f"version.{package}": version for package, version in trial.versions.items()},
    }
    return {key: str(value) for key, value in tags.items() if value is not None}


def curve_metric(sweep: Sweep, mismatch: bool) -> tuple[str, int]:
    """The name of the accuracy over σ, and its steps per σ: MLflow's steps are whole numbers."""
    stem = "verified_with_mismatch" if mismatch else "verified_accuracy"
    if all(sigma.is_integer() for sigma in sweep.sigmas):
        return f"{stem}_over_sigma", 1
    return f"{stem}_over_centisigma", 100


def trial_metrics(sweep: Sweep, trial: TrialRecord) -> list[Metric]:
    """Their times come from the record, so that MLflow keeps one copy of a figure that is logged twice."""
    time_ms = int(1000 * (trial.started + trial.seconds))
    logged = [Metric(name, value, time_ms, 0) for name, value in trial.metrics.items()]
    alone = replace(sweep, trials=(trial,))  # a running sweep may have had no trial when it was read
    logged += [
        Metric(rounded_name(alone, name), _rounded(name, trial.metrics[name]), time_ms, 0)
        for name in dict.fromkeys([*_ROUNDED, *(each.name for each in alone.brief)])
        if name in trial.metrics
    ]
    logged += [Metric("training_loss", loss, time_ms, step) for step, loss in trial.curve]
    for prefix, mismatch in product(("", metrics.TEST_PREFIX), (False, True)):
        curve, scale = curve_metric(sweep, mismatch)
        levels = {sigma: metrics.verified_metric(sigma, mismatch) for sigma in sorted(sweep.sigmas)}
        if all(prefix + name in trial.metrics for name in levels.values()):
            logged += [
                Metric(prefix + curve, trial.metrics[prefix + name], time_ms, round(scale * sigma))
                for sigma, name in ({0.0: metrics.NOMINAL} | levels).items()
            ]
    return logged


def standing_tags(sweep: Sweep) -> dict[str, set[int]]:
    """The trials that have each tag. These change as a sweep goes on."""
    return {
        **{tag: {trial.number for trial in sweep.pareto_set} for tag in ("pareto_set", "front")},
        "finalist": {trial.number for trial in sweep.finalists},
        "picked": set() if sweep.picked is None else {sweep.picked},
    }


def decision_tags(sweep: Sweep) -> dict[str, str]:
    """For the run of the pick: `pick.why`, `pick.limits` and so on."""
    told = sweep.decision.told() if sweep.decision else {}
    return {
        PICK_PREFIX + re.sub(r"\W", "_", title.lower()): text[:MAX_TAG_LENGTH] for title, text in told.items()
    }


def sweep_params(sweep: Sweep) -> list[Param]:
    """Only what cannot change when a sweep is resumed, since MLflow refuses to change a parameter."""
    values: dict[str, Any] = {
        "data": Path(sweep.data.name).name,
        "data_sha256": sweep.data.sha256,
        "cell": ", ".join(sweep.cell_hashes),
        "cell_sha256": ", ".join(sweep.cell_hashes.values()),
        "objectives": ", ".join(objective.metric for objective in sweep.objectives),
        "constraints": ", ".join(map(str, sweep.constraints)) or "none",
        "sampler": sweep.experiment["search"]["sampler"],
        "seed": sweep.experiment["seed"],
    }
    return [Param(key, str(value)[:MAX_VALUE_LENGTH]) for key, value in values.items()]


def sweep_metrics(sweep: Sweep) -> dict[str, float]:
    figures: dict[str, float] = {f"trials_{state}": count for state, count in sweep.counts.items()}
    for baseline in sweep.stored_baselines:
        own = (name for name in baseline.metrics if not name.startswith(metrics.TEST_PREFIX))
        figures |= {f"{baseline.name}_{name}": baseline.metrics[name] for name in own}
    for best in sweep.pareto_set[:1]:
        figures |= {f"best_{each.metric}": best.metrics[each.metric] for each in sweep.objectives}
    return figures


def dataset_input(sweep: Sweep) -> DatasetInput:
    name, splits = Path(sweep.data.name).name, sweep.splits
    profile = {
        "num_rows": len(splits.train) + len(splits.validation) + len(splits.test),
        "training_rows": len(splits.train),
        "validation_rows": len(splits.validation),
        "test_rows": len(splits.test),
        "features": splits.train.features.shape[1],
        "classes": len(splits.train.classes),
    }
    source = json.dumps({"tags": {"name": name, "sha256": sweep.data.sha256, "split_seed": sweep.data.seed}})
    # MLflow keeps one profile for a name and digest, so the digest covers the split as well.
    digest = digest_of([sweep.data.sha256, sweep.data.shares, *sweep.data.identity[3:]])[:8]
    dataset = Dataset(name, digest, "code", source, profile=json.dumps(profile))
    return DatasetInput(dataset, [InputTag("mlflow.data.context", "training")])
