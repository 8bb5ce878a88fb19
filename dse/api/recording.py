"""Join a sweep to MLflow and to the plots of its finalists, which are both slow to import."""

from typing import TYPE_CHECKING

from dse.search.store.record import TrialRecord
from dse.search.store.sweep import Sweep

if TYPE_CHECKING:
    from dse.tracking.recorder import MlflowRecorder


def mlflow_recorder(*, running: bool = False, local: bool = False) -> "MlflowRecorder":
    """With `local`, it writes to the store's own database whatever MLFLOW_TRACKING_URI says."""
    from dse.tracking.recorder import MlflowRecorder, tracking_uri

    return MlflowRecorder(None if local else tracking_uri(), _plots, running, _layout)


def _plots(sweep: Sweep, trial: TrialRecord) -> dict[str, bytes]:
    from dse.report import finalist_plots

    return finalist_plots(sweep, trial)


def _layout(sweep: Sweep, trial: TrialRecord) -> dict[str, bytes]:
    from dse.report import layout_plots

    return layout_plots(sweep, trial)
