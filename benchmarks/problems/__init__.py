"""What is solved: builders, readers, and the outside files that they need."""
