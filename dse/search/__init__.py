"""Sweeps: the experiment file, the search space, one trial, the driver, the store and the ranking."""
