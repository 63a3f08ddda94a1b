"""The paper's methods for a smooth L: the implicit step, and its quasi-Newton forms."""
