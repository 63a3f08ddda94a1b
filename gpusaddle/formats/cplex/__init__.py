"""LP files in CPLEX's dialect."""
