"""Bounds on the cost of the unbounded model, from any f. `docs/proofs.md` proves each inequality.

Nothing here is tuned, and nothing is imported from `find`. A poor f or guess gives a wide bound, never a wrong one.
"""
