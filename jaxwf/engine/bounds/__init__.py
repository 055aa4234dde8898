"""Bounds on the cost of the unbounded model, from any f. `docs/proofs.md` proves each inequality.

Nothing here is tuned. A poor f or a poor guess gives a wide bound, never a wrong one.
"""
