"""The process kit, netlists, and runs of the circuit simulator. It knows nothing of neurons."""
