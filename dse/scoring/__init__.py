"""The one scorer: what sweeps, fine-tuning and sign-off know of a design, and its metrics."""
