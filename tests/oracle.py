"""Equations (1) and (2) by plain recursion over a scenario's tree, with no grid. Shares no code with the package."""

from functools import cache, partial

import numpy as np
from scipy import stats

REQUESTS, STAFF = 320, 24
SMALL_SALVAGE = 0.2  # no more than any holding cost; a larger one needs a limit on requests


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


def in_regime(tree, name):
    changes = tree["regimes"].get("changes", {}).get(name, {})
    return tree | {table: own if "kind" in own else tree[table] | own for table, own in changes.items()}


class Oracle:
    """A state is a period from 0, a stock, a regime and a staff."""

    def __init__(self, tree, horizon=None, cycle=2):
        self.tree, self.horizon, self.cycle = tree, horizon or tree["horizon"], cycle
        regimes = tree.get("regimes")
        self.trees = [in_regime(tree, name) for name in regimes["names"]] if regimes else [tree]
        self.transition = regimes["transition"] if regimes else [[1]]
        self.first = regimes["names"].index(regimes["start"]) if regimes and "start" in regimes else 0
        self.pmfs = [[demand_pmf(own["demand"], period) for period in range(cycle)] for own in self.trees]
        self.tables = [[supply_table(own["supply"], period) for period in range(cycle)] for own in self.trees]
        self.end = {"stock": 0, "short": 0, "salvage": 0} | tree.get("end", {})
        for name in "f", "kept", "j", "ahead", "turnout", "staying":
            setattr(self, name, cache(getattr(self, name)))

    def cost(self, name, period, regime):
        kind = {"reservation": "contracted", "utilization": "contracted", "temporary": "temporary"}.get(name)
        return at(self.trees[regime]["costs"].get(name, 0), period) / self.tree.get("productivity", {}).get(kind, 1)

    def limit(self, name, period, otherwise):
        return at(self.tree.get("limits", {}).get(name, otherwise), period)

    def rate(self, kind, period):
        return at(self.tree.get("attendance", {}).get(kind, 1), period)

    def turnout(self, position, period, u):
        counts = {"permanent": min(position, u), "contracted": max(position - u, 0)}
        return np.convolve(
            *(stats.binom.pmf(np.arange(n + 1), n, self.rate(kind, period)) for kind, n in counts.items())
        )

    def staying(self, period, u):
        leaving = at(self.tree.get("staffing", {}).get("attrition", 0), period)
        return [(k, p) for k, p in enumerate(stats.binom.pmf(np.arange(u + 1), u, 1 - leaving)) if p]

    def ahead(self, period, x, regime, u):
        return sum(
            chance * p * self.f(period + 1, x, following, k)
            for following, chance in enumerate(self.transition[regime])
            for k, p in self.staying(period, u)
            if chance
        )

    def stock_cost(self, x):
        if not (own := self.tree.get("stock_cost")):
            return 0
        k = min(max(sum(point <= x for point in own["stock"]) - 1, 0), len(own["stock"]) - 2)
        (left, right), (low, high) = own["stock"][k : k + 2], own["cost"][k : k + 2]
        return low + (high - low) * (x - left) / (right - left)

    def j(self, period, y, regime, u):
        total, lost, storage = 0, self.tree.get("shortage") == "lost", self.limit("storage", period, np.inf)
        holding, backorder, overflow = (
            self.cost(name, period, regime) for name in ("holding", "backorder", "overflow")
        )
        for z, p in enumerate(self.pmfs[regime][period % self.cycle]):
            if p:
                loss = holding * max(y - z, 0) + backorder * max(z - y, 0) + overflow * max(y - z - storage, 0)
                loss += self.stock_cost(max(y - z, 0) if lost else y - z)
                total += p * (
                    loss + self.tree["discount"] * self.ahead(period, max(y - z, 0) if lost else y - z, regime, u)
                )
        return total

    def h(self, period, x, regime=0, u=None):
        """H(w|x) for w = 0, 1, ..."""
        u, v, season = self.tree["permanent"] if u is None else u, self.tree["contracted"], period % self.cycle
        cost, heads = partial(self.cost, period=period, regime=regime), self.limit("request", period, None)
        most = (
            REQUESTS - 1 if heads is None else int(heads * self.tree.get("productivity", {}).get("temporary", 1) + 1e-9)
        )
        extra = int(self.limit("overtime", period, 0) * u + 1e-9)
        wanted = sum(max(len(own[t % self.cycle]) for own in self.pmfs) - 1 for t in range(period, self.horizon))
        highest = max(self.end["stock"], *self.tree.get("stock_cost", {}).get("stock", [0]))
        useful = max(wanted + int(highest) + 1 - x, 0)
        made = np.arange((u + v + most + extra if self.end["salvage"] > SMALL_SALVAGE else useful) + 1)
        options = (
            [self.j(period, x + q, regime, u) for q in made] + cost("production") * made + cost("setup") * (made > 0)
        )
        beyond = made - np.arange(len(made))[:, None]
        phi = np.where(beyond <= extra, options + cost("overtime") * np.maximum(beyond, 0), np.inf).min(1)
        phi = phi[np.minimum(np.arange(u + v + REQUESTS), made[-1])]
        call = cost("utilization") * self.rate("contracted", period)
        own = [call * max(w - u, 0) + self.turnout(w, season, u) @ phi[: w + 1] for w in range(u + v + 1)]
        by_arrival = np.correlate(phi, self.turnout(u + v, season, u)) + cost("temporary") * np.arange(REQUESTS)
        return np.append(own, call * v + cost("request") + self.tables[regime][season][1 : most + 1] @ by_arrival)

    def kept(self, period, x, regime, u):
        wages = (
            self.cost("permanent", period, regime) * u
            + self.cost("reservation", period, regime) * self.tree["contracted"]
        )
        return wages + self.h(period, x, regime, u).min()

    def by_new_staff(self, period, x, regime, u):
        hire, dismiss = (self.cost(name, period, regime) for name in ("hire", "dismiss"))
        return [max(hire * (k - u), dismiss * (u - k)) + self.kept(period, x, regime, k) for k in range(STAFF)]

    def f(self, period, x, regime=0, u=None):
        u = self.tree["permanent"] if u is None else u
        if period == self.horizon:
            return (self.end["stock"] - x) * self.end["short" if x < self.end["stock"] else "salvage"]
        return (
            min(self.by_new_staff(period, x, regime, u)) if "staffing" in self.tree else self.kept(period, x, regime, u)
        )

    def value(self):
        return self.f(0, self.tree.get("initial_inventory", 0), self.first)


class EventsOracle(Oracle):
    """The same for any order of events, with a line's capacity, working days and heads.

    It follows the model's own table of events: a request that was booked a period ahead is part of the state.
    """

    def __init__(self, tree, horizon=None, cycle=2):
        super().__init__(tree, horizon, cycle)
        timing = tree.get("timing", {})
        self.known, self.lead, self.booked = (timing.get(name) for name in ("demand_known", "lead_time", "booked"))
        self.productivity = {"output": 1, "permanent": 1, "contracted": 1, "temporary": 1} | tree.get(
            "productivity", {}
        )
        self.in_heads = self.productivity.get("count") == "heads"
        for name in "by_request", "by_temps", "by_capacity", "options", "coming", "h":
            setattr(self, name, cache(getattr(self, name)))

    def cost(self, name, period, regime):
        return (
            at(self.trees[regime]["costs"].get(name, 0), period)
            if self.in_heads
            else super().cost(name, period, regime)
        )

    def output(self, kind, period):
        return at(self.productivity["output"], period) * (self.productivity[kind] if self.in_heads else 1)

    def temps(self, people):
        return int(people * (1 if self.in_heads else self.productivity["temporary"]) + 1e-9)

    def coming(self, kind, period, asked):
        chances = stats.binom.pmf(np.arange(asked + 1), asked, self.rate(kind, period))
        return [(came, chance) for came, chance in enumerate(chances) if chance]

    def demands(self, period, regime):
        return [(z, chance) for z, chance in enumerate(self.pmfs[regime][period % self.cycle]) if chance]

    def closing(self, period, x, regime):
        """What the period's closing stock costs, and the stock that is carried on."""
        cost = partial(self.cost, period=period, regime=regime)
        carried = max(x, 0) if self.tree.get("shortage") == "lost" else x
        charged = cost("holding") * max(x, 0) + cost("backorder") * max(-x, 0) + self.stock_cost(carried)
        return charged + cost("overflow") * max(x - self.limit("storage", period, np.inf), 0), carried

    def next_requests(self, period, y, regime, u):
        """The cost from the stock after production: one for each request, if the next period's is made now."""
        total = 0
        for z, chance in [(0, 1)] if self.known else self.demands(period, regime):
            charged, x = self.closing(period, y - z, regime)
            if self.lead and not self.known and period + 1 < self.horizon:
                ahead = self.payroll(period + 1, regime, u) + self.by_request(period + 1, x, regime, u)
            else:
                ahead = self.ahead(period, x, regime, u)
            total = total + chance * (charged + self.tree["discount"] * ahead)
        return np.atleast_1d(total)

    def j(self, period, y, regime, u):
        return self.next_requests(period, y, regime, u).min()

    def options(self, period, x, regime, u):
        """The cost of making 0, 1, ... units, as far as that can be of use."""
        wanted = sum(max(len(own[t % self.cycle]) for own in self.pmfs) - 1 for t in range(period, self.horizon))
        most = max(wanted + int(max(self.end["stock"], *self.tree.get("stock_cost", {}).get("stock", [0]))) + 1 - x, 0)
        if self.end["salvage"] > SMALL_SALVAGE:
            workers = 3 * u, self.tree["contracted"], self.limit("request", period, None)
            most = int(
                np.dot(workers, [self.output(kind, period) for kind in ("permanent", "contracted", "temporary")])
            )
        made = np.arange(min(most, self.limit("production", period, np.inf)) + 1, dtype=int)
        making = self.cost("production", period, regime) * made + self.cost("setup", period, regime) * (made > 0)
        return making + [self.j(period, x + q, regime, u) for q in made.tolist()]

    def by_capacity(self, period, x, regime, u):
        return np.minimum.accumulate(self.options(period, x, regime, u))

    def phi(self, period, x, regime, u, present):
        """For an array of the units that those present can make."""
        hours = np.arange(int(self.limit("overtime", period, 0) * u + 1e-9) + 1)[:, None]
        capacity = np.floor(present + hours * self.output("permanent", period) + 1e-9).astype(int)
        costs = self.by_capacity(period, x, regime, u).take(capacity, mode="clip")
        return (costs + self.cost("overtime", period, regime) * hours).min(0)

    def calling(self, period, x, regime, u, present, called):
        wage, each = self.cost("utilization", period, regime), self.output("contracted", period)
        answers = self.coming("contracted", period, called)
        return sum(p * (wage * came + self.phi(period, x, regime, u, present + each * came)) for came, p in answers)

    def by_temps(self, period, x, regime, u):
        """From the stock at production, for each number of temps who come, with their wages."""
        temps, v = np.arange(REQUESTS), self.tree["contracted"]
        total = self.cost("temporary", period, regime) * temps
        for came, chance in self.coming("permanent", period, u):
            present = came * self.output("permanent", period) + temps * self.output("temporary", period)
            calls = [self.calling(period, x, regime, u, present, k) for k in (range(v + 1) if self.lead else [v])]
            total = total + chance * np.min(calls, axis=0)
        return total

    def by_request(self, period, x, regime, u):
        """For the requests 0, 1, ..., from the stock when the temps' period opens or, without a lead time, produces."""
        demands = self.demands(period, regime) if self.known and self.lead else [(0, 1)]
        by_temps = sum(chance * self.by_temps(period, x - z, regime, u) for z, chance in demands)
        most = min(self.temps(self.limit("request", period, 10 * REQUESTS)), REQUESTS - 1)
        fees = self.cost("request", period, regime) * (np.arange(most + 1) > 0)
        return fees + self.tables[regime][period % self.cycle][: most + 1] @ by_temps

    def h(self, period, x, regime=0, u=None):
        """Without a lead time, at the stock that production starts with."""
        u = self.tree["permanent"] if u is None else u
        each = self.output("permanent", period)

        def own(scheduled, called):
            came, chances = np.transpose(self.coming("permanent", period, scheduled))
            return chances @ self.calling(period, x, regime, u, each * came, called)

        positions = [own(min(w, u), max(w - u, 0)) for w in range(u + self.tree["contracted"] + 1)]
        return np.append(positions, self.by_request(period, x, regime, u)[1:])

    def payroll(self, period, regime, u):
        return (
            self.cost("permanent", period, regime) * u
            + self.cost("reservation", period, regime) * self.tree["contracted"]
        )

    def kept(self, period, x, regime, u):
        if self.lead:
            costs = self.by_request(period, x, regime, u)
            least = costs[self.temps(self.booked)] if period == 0 and self.booked is not None else costs.min()
        else:
            demands = self.demands(period, regime) if self.known else [(0, 1)]
            least = sum(chance * self.h(period, x - z, regime, u).min() for z, chance in demands)
        return self.payroll(period, regime, u) + least
