"""gpusaddle in the terms of other libraries. Each module imports its own library, when asked to."""
