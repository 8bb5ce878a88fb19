"""Training. TensorFlow is imported by the first run, not by this package."""

from dse.network.quantize import Quantization
from dse.training.methods.schedule import default_steps
from dse.training.plan import check
from dse.training.settings import Architecture, Convolution, TrainingSettings
from dse.training.trainer import Checkpoint, Diverged, Trained, compilations, train, train_many, warm_up

__all__ = [
    "Architecture",
    "Checkpoint",
    "Convolution",
    "Diverged",
    "Quantization",
    "Trained",
    "TrainingSettings",
    "check",
    "compilations",
    "default_steps",
    "train",
    "train_many",
    "warm_up",
]
