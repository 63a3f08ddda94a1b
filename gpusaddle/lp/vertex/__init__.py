"""Vertices and their bases: crossover, simplex pivots and ranging, on the host."""
