"""The algorithms, each for one scenario: a state, and a step that takes it further. `runtime/` repeats the step."""
