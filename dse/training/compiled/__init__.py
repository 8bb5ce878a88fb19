"""Training as an XLA program: its arrays, its loop, and its cache."""
