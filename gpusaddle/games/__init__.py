"""Zero-sum games. `solve.py` has their way."""
