"""Linear and quadratic programs. `stages.py` has their way, and `search.py` their judging loop."""
