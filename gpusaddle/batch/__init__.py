"""Batches of small problems, and the derivatives of solutions."""
