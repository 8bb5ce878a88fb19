"""How the time to read, split and check a data file grows with its rows.

python experiments/benchmarks/reading.py
"""

import argparse
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

from dse.data import DataSource, summarize


def lines_of(kind: str, rows: int) -> dict[str, list[str]]:
    """Drifting values by subject, with copies and glitches, so that every check has work to do."""
    random = np.random.RandomState(0)
    values = random.normal(size=(rows, 24)).cumsum(axis=0).round(2)
    values[::50], values[7::500, 3] = values[1::50], -999_999
    cells, labels = values.astype(str).tolist(), (np.arange(rows) // 20 % 3).astype(str)
    names = [f"f{at}" for at in range(24)]
    each = list(enumerate(zip(cells, labels, strict=True)))
    match kind:
        case "groups" | "ordered":
            head = ",".join(["subject", *names, "label"])
            return {"d.csv": [head, *(",".join([f"P{at // 10}", *x, y]) for at, (x, y) in each)]}
        case "R":
            return {
                "d.txt": [" ".join([*names, "label"]), *(" ".join([f'"{at}"', *x, y]) for at, (x, y) in each)]
            }
        case "LIBSVM":
            return {"d": [" ".join([y, *(f"{k}:{v}" for k, v in enumerate(x, 1))]) for _, (x, y) in each]}
        case ".ts":
            body = (":".join([",".join(x[:12]), ",".join(x[12:]), y]) for _, (x, y) in each)
            return {"d.ts": ["@classLabel true 0 1 2", "@data", *body]}
        case ".tsv":
            return {"d_TRAIN.tsv": ["\t".join([y, *x]) for _, (x, y) in each]}
    return {"X_train.txt": [" ".join(x) for x in cells], "y_train.txt": list(labels)}


def seconds(kind: str, rows: int) -> float:
    options = {"groups": {"group": "subject"}, "ordered": {"split": "ordered"}}.get(kind, {})
    with tempfile.TemporaryDirectory() as folder:
        files = lines_of(kind, rows)
        for name, lines in files.items():
            Path(folder, name).write_text("\n".join(lines))
        source, times = DataSource(str(Path(folder, next(iter(files)))), **options), []
        for _ in range(2):
            start = time.process_time()
            summarize(source.splits())
            times.append(time.process_time() - start)
    return min(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=5000)
    rows = parser.parse_args().rows
    warnings.simplefilter("ignore")
    print(f"| file | {rows:,} rows, s | {10 * rows:,} rows, s | ratio |\n|---|---|---|---|")
    for kind in ("groups", "ordered", "R", "LIBSVM", ".ts", ".tsv", "label file"):
        few, many = seconds(kind, rows), seconds(kind, 10 * rows)
        print(f"| {kind} | {few:.2f} | {many:.2f} | {many / few:.1f} |", flush=True)


if __name__ == "__main__":
    main()
