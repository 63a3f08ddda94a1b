"""Linear programs. `solve.py` has their way, from presolve to the check."""
