"""The barrier, an interior-point method. `method.py` has the mathematics."""
