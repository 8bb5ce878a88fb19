import os

# Tests run side by side, and their arrays are too small to gain from threads.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A developer's own tracking server must never receive test runs.
os.environ.pop("MLFLOW_TRACKING_URI", None)
