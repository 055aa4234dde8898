"""Where a kernel runs, and for how long."""
