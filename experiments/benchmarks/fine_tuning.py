"""What fine-tuning gains for an MNIST network that Keras trained, on the test split of mnist-5k.

python experiments/benchmarks/fine_tuning.py [--cell sized] [--width 32]
"""

import argparse
import tempfile
from pathlib import Path

import dse
from dse.data import DataSource
from dse.training.runtime import tf

keras = tf.keras
DATA = "mnist-5k"
RUNS = {"fine-tuned": {}, "fine-tuned, `--storage wired --price 0.1`": {"storage": "wired", "price": 0.1}}


def imported(cell: str, width: int) -> dse.Design:
    data = DataSource(DATA).splits().train
    keras.utils.set_random_seed(0)
    layers = keras.layers
    network = keras.Sequential(
        [
            keras.Input(data.image_shape),
            layers.Rescaling(1 / data.features.max()),
            layers.Flatten(),
            layers.Dense(width, activation="relu"),
            layers.Dense(len(data.classes), activation="softmax"),
        ]
    )
    network.compile(keras.optimizers.Adam(0.005), "sparse_categorical_crossentropy", steps_per_execution=28)
    network.fit(data.features.reshape(-1, *data.image_shape), data.labels, 125, epochs=40, verbose=0)
    with tempfile.TemporaryDirectory() as folder:
        network.save(path := Path(folder) / "digits.keras")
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
