"""What every method for games shares: best responses, and the game as an LP."""
