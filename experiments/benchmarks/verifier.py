"""How the verifier's time and memory grow with the patterns, at 1σ, 2σ and 3σ without mismatch.

OMP_NUM_THREADS=1 python experiments/benchmarks/verifier.py [DESIGN ...]
"""

import resource
import sys
from functools import partial
from multiprocessing import get_context

import numpy as np
from verifier_networks import print_header, print_row, timed

from dse.api.inputs import resolve_cell, resolve_design, resolve_patterns
from dse.network import Patterns
from dse.verify import verify_patterns
from dse.verify.warm import compile_bounds


def scaled_run(name, count):
    """Test patterns over again, each input moved by about 1 % so that no two are the same."""
    design = resolve_design(name)
    cell = resolve_cell(design)
    patterns = resolve_patterns(design, cell)
    rows = np.arange(count) % len(patterns)
    jitter = np.random.default_rng(0).uniform(0.98, 1.0, (count, design.inputs))
    many = Patterns(patterns.inputs_na[rows] * jitter, patterns.labels[rows])
    compile_bounds()
    _, seconds = timed(partial(verify_patterns, design, cell, many))
    return f"{seconds:.2f} s, {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB"


def main():
    compile_bounds()
    print_header("design", "1,000 patterns", "10,000 patterns")
    for name in sys.argv[1:] or ("mnist_dense", "mnist_cnn"):
        # A process of its own, forked from a fresh server, so that the peak is this design's alone.
        with get_context("forkserver").Pool(1) as pool:
            print_row(f"`{name}`", *(pool.apply(scaled_run, (name, count)) for count in (1000, 10_000)))


if __name__ == "__main__":
    main()
