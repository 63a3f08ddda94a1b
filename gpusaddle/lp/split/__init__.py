"""`split`, a first-order method, with its accelerations. `phases.py` runs them in turn."""
