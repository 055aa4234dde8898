"""The search in a sweep over prices. A few scenarios, the *anchors*, are searched in full.

Every other scenario starts from the pair and the f of the nearest anchor. The bounds of the anchors around it rule out
most of its rivals (see `prove/prices.py`), and a rival that is cheaper takes that pair's place as in any proof.
"""

import numpy as np

from jaxwf.solver.options import Options
from jaxwf.solver.problem.plants import distinct_columns
from jaxwf.solver.problem.problem import Problem
from jaxwf.solver.prove.prices import Lattice, varying_prices
from jaxwf.solver.proving import prove_costs
from jaxwf.solver.rivals import rule_out_rivals
from jaxwf.solver.solution import Solution

SCENARIOS_PER_ANCHOR = 10  # an anchor takes about as long as this many of the others
FEWEST_SCENARIOS = 200  # with fewer, the second search's fixed cost outweighs what it saves
FEWEST_POINTS = 3  # along a price: the bounds from its two ends alone rule out little
MOST_POINTS = 12  # more would tighten them no further


def lattice_for(problem: Problem) -> Lattice | None:
    """None unless a capacity is open, and many scenarios differ in only a few prices."""
    if not problem.searched.any() or len(problem) < FEWEST_SCENARIOS:
        return None
    if not len(varying_prices(problem.without_wages())[0]):  # they are one plant, and share all their solves
        return None
    axes = len(varying_prices(problem)[0])
    families = len(distinct_columns(problem.all_but_prices)[0])
    points = int((len(problem) / families / SCENARIOS_PER_ANCHOR) ** (1 / axes))
    return Lattice.of(problem, min(points, MOST_POINTS)) if points >= FEWEST_POINTS else None


def from_anchors(
    problem: Problem, lattice: Lattice, at_anchors: Solution, tolerance: float, options: Options
) -> tuple[Solution, np.ndarray]:
    """From the anchors' pairs, with their costs proved. Also marks the scenarios that failed or may have a tie."""
    anchors = rule_out_rivals(lattice.anchors, at_anchors, tolerance, options)
    best = prove_costs(problem, anchors.best.take(lattice.nearest), tolerance, options)
    doubtful = ~best.ok
    if rows := np.flatnonzero(best.ok).tolist():
        known = lattice.between(anchors.operating)[rows]
        ruled_out = rule_out_rivals(problem.take(rows), best.take(rows), tolerance, options, known)
        best = best.put(rows, ruled_out.best)
        doubtful[rows] = ruled_out.may_tie | ~ruled_out.best.ok
    return best, doubtful
