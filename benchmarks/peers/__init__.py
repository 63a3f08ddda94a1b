"""Other solvers, and ours behind the same signatures. Each is imported when it runs."""
