"""Questions that take many solves: sweeps, sensitivities, comparisons and simulation."""
