"""The compiled part of the tail bound. `dse.verify.reference.tail` says the same in plain NumPy."""
