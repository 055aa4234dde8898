"""The solver's only door. A `Problem` and `Options` go in, and one `Solution` comes out.

`problem/` lays scenarios out. `proving.py` and `searching.py` give proved plans, and `find/` gives the others.
`docs/architecture.md` is the guide.
"""

from jaxwf.engine.grid import Grid
from jaxwf.engine.plant.parameters import OPEN, PRICED
from jaxwf.solver.dense import ARRAYS, Dense, dense_arrays
from jaxwf.solver.effort import effort_of, holds_outputs, numpy_seconds, policy_step, rough_step, usual_stocks
from jaxwf.solver.engine_arrays import given_problem, to_arrays
from jaxwf.solver.find.growth import in_steps
from jaxwf.solver.find.run import Run
from jaxwf.solver.find.statistics import FirstCycle, Statistics, record_names
from jaxwf.solver.find.whole_run import WholeRun
from jaxwf.solver.given_policy import Followed, Rule, follow_rule, follow_rules, rough_cost
from jaxwf.solver.options import DEFAULT_TOLERANCE, Options, Precision
from jaxwf.solver.planning import solve
from jaxwf.solver.policy_range import States, first_cycle, with_policy, with_run
from jaxwf.solver.problem.columns import COLUMNS
from jaxwf.solver.problem.laws import Agency, Scale, arrivals, attending
from jaxwf.solver.problem.plants import WAGES
from jaxwf.solver.problem.positions import in_amounts, in_order, most_present, positions_of
from jaxwf.solver.problem.problem import OwnLaws, Problem
from jaxwf.solver.problem.sizes import TooLarge
from jaxwf.solver.solution import Solution
from jaxwf.solver.status import Status

__all__ = [
    "ARRAYS",
    "COLUMNS",
    "DEFAULT_TOLERANCE",
    "OPEN",
    "PRICED",
    "WAGES",
    "Agency",
    "Dense",
    "FirstCycle",
    "Followed",
    "Grid",
    "Options",
    "OwnLaws",
    "Precision",
    "Problem",
    "Rule",
    "Run",
    "Scale",
    "Solution",
    "States",
    "Statistics",
    "Status",
    "TooLarge",
    "WholeRun",
    "arrivals",
    "attending",
    "dense_arrays",
    "effort_of",
    "first_cycle",
    "follow_rule",
    "follow_rules",
    "given_problem",
    "holds_outputs",
    "in_amounts",
    "in_order",
    "in_steps",
    "most_present",
    "numpy_seconds",
    "policy_step",
    "positions_of",
    "record_names",
    "rough_cost",
    "rough_step",
    "solve",
    "to_arrays",
    "usual_stocks",
    "with_policy",
    "with_run",
]
