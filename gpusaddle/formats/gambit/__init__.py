"""Gambit's strategic games and game trees."""
