"""With staffing and U left out: the staff to start with, which is hired for free."""

from dataclasses import replace

import numpy as np

from jaxwf.engine.bellman import unroll
from jaxwf.solver.aim import Aim
from jaxwf.solver.batch import UPPER
from jaxwf.solver.cases import OPEN, Cases
from jaxwf.solver.evaluate import evaluate
from jaxwf.solver.options import Options

TIE = 1e-9  # of the cost per period


def best_starting_staff(cases: Cases, options: Options) -> tuple[np.ndarray, np.ndarray]:
    """The least staff from which the cost is least without a change, and each case's status."""
    options = replace(options, precision="float64", tolerance=min(options.tolerance, Options.tolerance), solves=1)
    bounds, staff = evaluate(cases, options, Aim(options.tolerance, policy=True)), np.full(len(cases), OPEN)
    for solved in bounds.solved:
        for place, row in enumerate(solved.rows):
            batch, case = solved.batch[[place]], cases[[row]]
            inputs = batch.inputs(UPPER, solved.upper[:, [place]])
            tables = unroll(batch.market, *inputs, int(case.horizon[0]) or case.periods, batch.grid.fast)
            costs = tables.kept[case.first_regime[0], case.start[0] + batch.grid.below]
            staff[row] = np.argmax(costs <= costs.min() + TIE * abs(bounds.cost[row]) / case.weights.sum())
    return staff, bounds.status
