"""Data sets, their splits and preprocessing, and the readers of users' files."""

from dse.data.dataset import Dataset
from dse.data.preprocessing import Preprocessing, fit_preprocessing
from dse.data.source import DataSource
from dse.data.splits import Splits

__all__ = ["DataSource", "Dataset", "Preprocessing", "Splits", "fit_preprocessing"]
