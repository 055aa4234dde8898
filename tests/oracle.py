"""Equations (1) and (2) by plain recursion over a scenario's tree, with no grid. Shares no code with the package."""

from functools import cache

import numpy as np
from scipy import stats

REQUESTS = 320


def at(value, period):
    return value[period % len(value)] if isinstance(value, list) else value


def demand_pmf(demand, period):
    kind, k = demand["kind"], np.arange(400)
    if kind == "pmf":
        return np.array(at(demand["pmf"], period))
    mean, cov = at(demand["mean"], period), at(demand.get("cov"), period)
    if kind == "constant" or mean == 0:
        pmf = 1.0 * (k == mean)
    elif kind == "poisson":
        pmf = stats.poisson.pmf(k, mean)
    elif kind == "negative-binomial":
        p = 1 / (cov**2 * mean)
        pmf = stats.nbinom.pmf(k, mean * p / (1 - p), p)
    else:
        law = stats.norm(mean, cov * mean) if kind == "normal" else stats.gamma(cov**-2, scale=mean * cov**2)
        pmf = np.diff(law.cdf(k + 0.5), prepend=0)
    return pmf[: np.flatnonzero(pmf > 1e-15)[-1] + 1]


def supply_table(supply, period, size=REQUESTS):
    """P[N, m]."""
    kind, n, m = supply["kind"], np.arange(size)[:, None], np.arange(size)[None]
    p, pool = at(supply.get("p"), period), at(supply.get("pool", 1), period)
    if kind == "table":
        rows = [supply["table"][min(request, len(supply["table"]) - 1)] for request in range(size)]
        return np.array([row + [0] * (size - len(row)) for row in rows])
    if kind == "uniform":
        return (m <= n) / (n + 1)
    if kind == "all-or-nothing":
        return p * (m == n) + (1 - p) * (m == 0)
    if kind == "normal":
        mean = at(supply.get("fill", 0.5), period) * np.maximum(n, 1)
        return np.diff(np.where(m >= n, 1, stats.norm.cdf(m + 0.5, mean, at(supply["cov"], period) * mean)), prepend=0)
    chance = {
        "deterministic": 1,
        "none": 0,
        "binomial": p,
        "decreasing": np.maximum(pool - n, 0) / pool,
        "moderate": np.where(n <= pool, (np.cos(2 * np.pi * n / pool - np.pi) + 1) / 2, 0),
        "increasing": np.minimum(n, pool) / pool,
        "high-low": np.where(n <= pool, (np.sin(2 * np.pi * n / pool + np.pi / 2) + 1) / 2, 1),
    }[kind]
    return stats.binom.pmf(m, n, chance)


class Oracle:
    def __init__(self, tree, horizon=None, cycle=2):
        self.tree, self.horizon, self.cycle = tree, horizon or tree["horizon"], cycle
        self.pmfs = [demand_pmf(tree["demand"], period) for period in range(cycle)]
        self.tables = [supply_table(tree["supply"], period) for period in range(cycle)]
        self.f, self.j, self.turnout = cache(self._f), cache(self._j), cache(self._turnout)

    def cost(self, name, period):
        kind = {"reservation": "contracted", "utilization": "contracted", "temporary": "temporary"}.get(name)
        return at(self.tree["costs"].get(name, 0), period) / self.tree.get("productivity", {}).get(kind, 1)

    def rate(self, kind, period):
        return at(self.tree.get("attendance", {}).get(kind, 1), period)

    def _turnout(self, position, period):
        counts = {"permanent": min(position, self.tree["permanent"])}
        counts["contracted"] = position - counts["permanent"]
        return np.convolve(
            *(stats.binom.pmf(np.arange(n + 1), n, self.rate(kind, period)) for kind, n in counts.items())
        )

    def _j(self, period, y):
        total, lost = 0, self.tree.get("shortage") == "lost"
        for z, p in enumerate(self.pmfs[period % self.cycle]):
            if p:
                loss = self.cost("holding", period) * max(y - z, 0) + self.cost("backorder", period) * max(z - y, 0)
                total += p * (loss + self.tree["discount"] * self.f(period + 1, max(y - z, 0) if lost else y - z))
        return total

    def h(self, period, x):
        """H(w|x) for w = 0, 1, ..."""
        u, v, season = self.tree["permanent"], self.tree["contracted"], period % self.cycle
        useful = max(sum(len(self.pmfs[t % self.cycle]) - 1 for t in range(period, self.horizon)) - x, 0)
        made = np.arange(useful + 1)
        options = [self.j(period, x + q) for q in range(useful + 1)] + self.cost("production", period) * made
        phi = np.minimum.accumulate(options + self.cost("setup", period) * (made > 0))
        phi = phi[np.minimum(np.arange(u + v + REQUESTS), useful)]
        call = self.cost("utilization", period) * self.rate("contracted", period)
        own = [call * max(w - u, 0) + self.turnout(w, season) @ phi[: w + 1] for w in range(u + v + 1)]
        by_arrival = np.correlate(phi, self.turnout(u + v, season)) + self.cost("temporary", period) * np.arange(
            REQUESTS
        )
        return np.append(own, call * v + self.cost("request", period) + self.tables[season][1:] @ by_arrival)

    def _f(self, period, x):
        if period == self.horizon:
            return 0.0
        wages = self.cost("permanent", period) * self.tree["permanent"]
        return wages + self.cost("reservation", period) * self.tree["contracted"] + self.h(period, x).min()

    def value(self):
        return self.f(0, self.tree.get("initial_inventory", 0))
