"""Smooth minimax problems. `solve.py` has their way, from the start to the check."""
