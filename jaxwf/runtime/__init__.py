"""Where a method runs, and for how long."""
