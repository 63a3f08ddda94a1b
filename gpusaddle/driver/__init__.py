"""What every method shares: settings, limits, progress, history and checkpoints."""
