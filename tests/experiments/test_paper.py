import json
import subprocess
import sys
from pathlib import Path

import pytest

from dse.api.verify import verify

SCRIPT = Path(__file__).parents[2] / "experiments" / "paper" / "reproduce.py"


def reproduce(*arguments):
    return subprocess.run([sys.executable, SCRIPT, *arguments], capture_output=True, text=True, timeout=900)


@pytest.mark.filterwarnings("ignore:.*valid range")
def test_study_of_one_task_agrees_with_dse_verify(tmp_path):
    result = reproduce("--quick", "--task", "iris", "--chips", "0", "-o", tmp_path)
    assert result.returncode == 0, result.stderr
    steps = json.loads((tmp_path / "results.json").read_bytes())["tasks"]["iris"]["steps"]
    (paper,), (split,), (sound,) = (
        steps[key] for key in ("the paper's way", "+ splitting", "+ piecewise model")
    )
    again = verify(tmp_path / "designs" / "iris.json", cell="compact", budget=100)
    assert sound["accuracies"] == [
        again.nominal_accuracy,
        *(level.verified_accuracy for level in again.levels),
    ]
    with_mismatch = verify(
        tmp_path / "designs" / "iris.json", cell="compact", budget=100, mismatch=True, sigmas=(3,)
    )
    assert sound["verified_with_mismatch"] == with_mismatch.levels[-1].verified_accuracy
    assert all(
        after >= before for before, after in zip(paper["accuracies"], split["accuracies"], strict=True)
    )
    text = (tmp_path / "results.md").read_text(encoding="utf-8")
    assert f"| Iris | 4-8-3 | 75 | {100 * paper['accuracies'][0]:.1f} % |" in text
    assert "| Iris | not simulated |" in text
    assert {"zonotope.png", "steps.png", "enclosure-iris.png"} <= {path.name for path in tmp_path.iterdir()}

    refused = reproduce("--quick", "-o", tmp_path)
    assert refused.returncode != 0 and "--force" in refused.stderr
