"""A plain solver on one very wide grid, for plants too long for the recursion. Shares no code with the package.

Below the grid f goes on flat, which is in the plant's favour, or at the cost of never clearing the backlog, which is
against it. The two costs say how far the grid can be trusted.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from oracle import at, demand_pmf, supply_table
from scipy import linalg, sparse, stats

CYCLE = 2
NEVER_CLEARED = 1e7  # stands for infinity in a cost per period


class Wide:
    def __init__(self, tree, below, above, requests):
        self.tree, self.discount = tree, tree["discount"]
        self.stock = np.arange(0 if tree.get("shortage") == "lost" else -below, above + 1)
        self.start = tree.get("initial_inventory", 0) - self.stock[0]
        self.demand = [self._demand(period) for period in range(CYCLE)]
        self.choices = [self._choices(period, requests) for period in range(CYCLE)]

    def cost(self, name, period):
        return at(self.tree["costs"].get(name, 0), period)

    def _demand(self, period):
        """P(next stock | y), the expected loss, and the expected units that fall off the grid."""
        pmf, rows = demand_pmf(self.tree["demand"], period), np.arange(len(self.stock))
        pmf = pmf / pmf.sum()
        left = self.stock[:, None] - np.arange(len(pmf))
        places = np.maximum(left - self.stock[0], 0)
        matrix = sparse.csr_array((np.tile(pmf, len(rows)), (rows.repeat(len(pmf)), places.ravel())), (len(rows),) * 2)
        loss = np.maximum(self.cost("holding", period) * left, -self.cost("backorder", period) * left) @ pmf
        return matrix, loss, np.maximum(self.stock[0] - left, 0) @ pmf * (self.tree.get("shortage") != "lost")

    def _choices(self, period, requests):
        """P(workers present | w) and the wages, for w from U up."""
        u, v = self.tree["permanent"], self.tree["contracted"]
        rates = [at(self.tree.get("attendance", {}).get(kind, 1), period) for kind in ("permanent", "contracted")]
        permanent = stats.binom.pmf(np.arange(u + 1), u, rates[0])
        own = [np.convolve(permanent, stats.binom.pmf(np.arange(v + 1), called, rates[1])) for called in range(v + 1)]
        table = supply_table(self.tree["supply"], period, requests)[1:]
        laws = np.array([np.pad(law, (0, requests - 1)) for law in own] + [np.convolve(own[-1], row) for row in table])
        call = self.cost("utilization", period) * rates[1]
        hired = call * v + self.cost("request", period) + self.cost("temporary", period) * table @ np.arange(requests)
        laws = np.where(laws > 1e-18, laws, 0)
        laws = laws[:, : np.flatnonzero(laws.any(0))[-1] + 1]
        return sparse.csr_array(laws) if (laws > 0).mean() < 0.05 else laws, np.append(call * np.arange(v + 1), hired)

    def step(self, value, slope, period, with_matrix=False):
        (demand, loss, overshoot), (laws, wages) = self.demand[period % CYCLE], self.choices[period % CYCLE]
        after = loss + self.discount * (demand @ value + slope * overshoot)
        made, rows = np.arange(laws.shape[1]), np.arange(len(value))
        options = sliding_window_view(np.append(after, np.full(len(made) - 1, np.inf)), len(made))
        options = options + self.cost("production", period) * made + self.cost("setup", period) * (made > 0)
        best = np.minimum.accumulate(options, axis=1)
        table = laws @ best.T + wages[:, None]
        fixed = self.cost("permanent", period) * self.tree["permanent"]
        value = table.min(0) + fixed + self.cost("reservation", period) * self.tree["contracted"]
        if not with_matrix:
            return value, None
        level = rows[:, None] + np.maximum.accumulate(np.where(options == best, made, 0), axis=1)
        chances = sparse.coo_array(laws[table.argmin(0)])
        moves = sparse.csr_array((chances.data, (chances.row, level[chances.row, chances.col])), demand.shape)
        return value, (moves @ demand).toarray()

    def over_horizon(self, capped):
        value, slope = np.zeros(len(self.stock)), 0
        for period in reversed(range(self.tree["horizon"])):
            value = self.step(value, slope, period)[0]
            slope = capped * (self.cost("backorder", period) + self.discount * slope)
        return value[self.start]

    def for_ever(self, capped):
        """By policy iteration. Returns the end of MacQueen's interval that is safe for this side."""
        alpha, value, size = self.discount, np.zeros(len(self.stock)), len(self.stock)
        leak, prices = 1 - alpha**CYCLE, [self.cost("backorder", period) for period in range(CYCLE)]
        slopes = [(prices[t] + alpha * prices[1 - t]) / leak if leak else NEVER_CLEARED for t in range(CYCLE)]
        for _ in range(80):
            middle, second = self.step(value, capped * slopes[0], 1, with_matrix=True)
            after, first = self.step(middle, capped * slopes[1], 0, with_matrix=True)
            change = after - value
            ends = (leak * after[self.start] + (1 - leak) * np.array([change.min(), change.max()])) / (leak or CYCLE)
            if np.ptp(ends) <= 2e-8 * ends[0]:
                break
            value = value + linalg.lu_solve(
                linalg.lu_factor(np.eye(size) - (1 - max(leak, 1e-9)) * first @ second), change - change[self.start]
            )
            value -= value[self.start]
        return ends[int(capped)]

    def interval(self):
        solve = self.over_horizon if self.tree.get("horizon") else self.for_ever
        return solve(capped=False), solve(capped=True)
