"""How a design does on each class, so that one figure over all patterns cannot flatter it."""

import numpy as np

from dse.network import to_patterns
from dse.network.evaluate import evaluate, predictions
from dse.scoring import metrics
from dse.search.picking.baselines import LARGEST_CLASS
from dse.search.store.record import TrialRecord
from dse.search.store.sweep import Sweep


def class_accuracies(sweep: Sweep, trial: TrialRecord, prefix: str = "") -> dict[str, float]:
    """Each class's verified accuracy at the highest level, by its name. It has mismatch if the cell has."""
    name = class_measure(sweep, trial).name
    keys = {
        text: prefix + metrics.class_metric(label, name)
        for label, text in enumerate(sweep.splits.train.classes)
    }
    return {text: trial.metrics[key] for text, key in keys.items() if key in trial.metrics}


def class_measure(sweep: Sweep, trial: TrialRecord) -> metrics.Metric:
    return metrics.metric(metrics.verified_metric(max(sweep.sigmas), sweep.cells[trial.cell].has_mismatch))


def largest_class_share(sweep: Sweep) -> float:
    """The accuracy on validation data of a design that ignores its inputs."""
    name = metrics.BALANCED_PREFIX * sweep.balanced + metrics.NOMINAL
    return next(each for each in sweep.baselines if each.name == LARGEST_CLASS).metrics[name]


def class_warnings(sweep: Sweep, trial: TrialRecord) -> list[str]:
    """What the design's accuracy on validation data hides."""
    design, data = sweep.design(trial), sweep.splits.validation
    outputs_na = evaluate(design, sweep.cells[trial.cell], to_patterns(design, data).inputs_na)
    never = np.setdiff1d(data.labels, predictions(design, outputs_na))
    advice = " --balanced, or search.balanced in the experiment, weighs all classes equally." * (
        not sweep.balanced
    )
    if len(never):
        names = ", ".join(f"'{data.classes[label]}'" for label in never)
        kind = "class" if len(never) == 1 else "classes"
        return [f"Trial {trial.label} never predicts the {kind} {names} on validation data.{advice}"]
    trivial = largest_class_share(sweep)
    if metrics.denoised(trial.metrics.get(sweep.headline.name, 1.0)) <= trivial:
        return [
            f"Trial {trial.label} is verified on no more validation patterns than always naming the largest "
            f"class gets right ({metrics.shown(metrics.NOMINAL, trivial)})."
        ]
    return []
