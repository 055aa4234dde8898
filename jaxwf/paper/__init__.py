"""Pac, Alp and Tan (2009), recomputed: `table(2)` to `table(6)`, `figure(1)` to `figure(4)`, and `claims`."""

from jaxwf.paper.experiments import claims, figure, table

__all__ = ["claims", "figure", "table"]
