"""A cell's stability, settling and noise. `measure` simulates them; the names here only read the result."""

from dse.cell.dynamics.lookup import has_timing, instabilities, noise_of, summary

__all__ = ["has_timing", "instabilities", "noise_of", "summary"]
