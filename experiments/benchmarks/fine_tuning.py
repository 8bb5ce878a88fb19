"""What fine-tuning gains for an MNIST network that scikit-learn trained, on the test split of mnist-5k.

python experiments/benchmarks/fine_tuning.py [--cell sized] [--width 32]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from sklearn.neural_network import MLPClassifier

import dse
from dse.data import DataSource

DATA = "mnist-5k"
RUNS = {"fine-tuned": {}, "fine-tuned, `--storage wired --price 0.1`": {"storage": "wired", "price": 0.1}}


def imported(cell: str, width: int) -> dse.Design:
    data = DataSource(DATA).splits().train
    brightest = data.features.max()
    network = MLPClassifier(
        (width,), alpha=0.01, learning_rate_init=0.003, tol=1e-3, max_iter=400, random_state=0
    )
    network.fit(data.features / brightest, data.labels)
    (first, last), (first_bias, last_bias) = network.coefs_, network.intercepts_
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := Path(folder) / "digits.npz", first / brightest, first_bias, last, last_bias)
        return dse.import_network(path, cell=cell, data=DATA).design


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--cell", default="sized")
    parser.add_argument("--width", type=int, default=32)
    options = parser.parse_args()
    design, rows = imported(options.cell, options.width), {}
    for title, changes in RUNS.items():
        tuned = dse.fine_tune(design, DATA, shift=0.5, **changes)
        rows |= {"imported": (design, tuned.before), title: (tuned.design, tuned.after)}
    print(
        "| | network | unit, nA | nominal % | verified % | with mismatch % | chip area, µm² |\n"
        + "|---" * 7
        + "|"
    )
    for title, (each, found) in rows.items():
        shares = found.nominal_accuracy, found.verified_accuracy, found.verified_with_mismatch
        print(
            f"| {title} | {each.architecture} | {each.unit_current_na:g} | "
            f"{' | '.join(f'{100 * share:.1f}' for share in shares)} | {found.chip_area_um2:,.0f} |"
        )


if __name__ == "__main__":
    main()
