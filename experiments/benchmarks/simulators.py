"""Hold ngspice against VACASK: a design's outputs at the five corners of the IHP kit."""

import argparse

import numpy as np

from dse import simulate_design

CORNERS = ("tt", "ss", "ff", "sf", "fs")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="+")
    parser.add_argument("--patterns", type=int, default=2)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    for design in options.designs:
        vacask, ngspice = (
            simulate_design(
                design, corners=CORNERS, patterns=options.patterns, workers=options.workers, simulator=name
            )
            for name in ("vacask", "ngspice")
        )
        apart_na = np.abs(vacask.outputs_na - ngspice.outputs_na).max(axis=(1, 2))
        print(
            f"{design}: outputs up to {np.abs(vacask.outputs_na).max():.0f} nA differ by at most",
            ", ".join(f"{na:.4f} nA at {corner}" for corner, na in zip(CORNERS, apart_na, strict=True)),
            f"\n  VACASK {vacask.seconds:.1f} s, ngspice {ngspice.seconds:.1f} s",
            flush=True,
        )


if __name__ == "__main__":
    main()
