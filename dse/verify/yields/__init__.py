"""The share of chips that reach an accuracy: proved, and sampled."""
