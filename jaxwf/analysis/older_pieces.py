"""Brings a checkpoint's pieces of formats 1 and 2 up to date. They lack the rows `error_estimate` and `proved`."""

import numpy as np

from jaxwf.analysis.axes import RESULTS, Axes
from jaxwf.analysis.batches import batches
from jaxwf.solver import Problem, Status


def _may_be_wrong(axes: Axes, problem: Problem, status: np.ndarray) -> bool:
    """Whether the releases that wrote those formats could give a wrong answer for one of these scenarios."""
    missed_pair = problem.searched.any(0) & (problem["attendance.contracted"] < 1).any(0)
    unconverted_limit = "productivity.temporary" in axes.columns and "limits.request" in axes.paths()
    wrongly_refused = (status == Status.INFINITE) & (problem.regimes > 1)
    return bool(missed_pair.any() or unconverted_limit or wrongly_refused.any())


def migrated(axes: Axes, span: slice, piece: np.ndarray, version: int) -> np.ndarray | None:
    """None if it must be solved again. The bounds of format 1 are only estimates."""
    cost, bound, crew, status = (piece[RESULTS.index(name)] for name in ("cost", "error_bound", "crew", "status"))
    estimate = bound.copy()
    for rows, problem in batches(axes, np.arange(span.start, span.stop)):
        if _may_be_wrong(axes, problem, status[rows]):
            return None
        # Those releases rounded U and V to whole crews, so the cost may be off by a crew's share of the work.
        share = crew[rows] / np.maximum(problem.demand.mean.mean(0), crew[rows])
        estimate[rows] = np.where(crew[rows] > 1, share * abs(cost[rows]), bound[rows])
    return np.vstack([piece, estimate, np.isfinite(bound) & (version > 1)])
