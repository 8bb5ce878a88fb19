"""The compiled part of the tail bound. `dse.verify.tail.reference` says the same in plain NumPy."""
