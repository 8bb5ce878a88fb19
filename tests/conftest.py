import os

import pytest

# Tests run side by side, and their arrays are too small to gain from threads.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A developer's own tracking server must never receive test runs.
os.environ.pop("MLFLOW_TRACKING_URI", None)


@pytest.fixture(scope="module", autouse=True)
def _fresh_simulations(tmp_path_factory):
    """Tests simulate for real: they reuse no operating point of another module or an earlier run."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DSE_SIMULATIONS", str(tmp_path_factory.mktemp("simulations")))
        yield


@pytest.fixture(scope="session")
def ngspice():
    """Skips without one that loads a compiled transistor model."""
    from dse.errors import DseError
    from dse.spice.simulators.ngspice import version

    try:
        version(with_psp=True)
    except DseError as error:
        pytest.skip(str(error))
