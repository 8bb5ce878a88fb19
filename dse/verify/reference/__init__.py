"""The verifier's two bounds in plain NumPy, one pattern at a time, for reading and for testing the kernels.

They follow docs/mathematics.md, and leave out what the kernels add for speed and against rounding. Where the
mathematics leaves a choice, such as the slope of a line, a caller may pass its own: any is sound.
"""
