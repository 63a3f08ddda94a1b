"""Running, judging, recording and tabulating."""
