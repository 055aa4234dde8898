"""What is timed: the paper's seasonal plant under several laws and sizes, over a grid of costs and capacities."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import stats

DISCOUNT, HOLDING, PERMANENT, RESERVATION, UTILIZATION = 0.99, 1.0, 2.5, 0.6, 2.4
SEASON = (10, 15, 10, 5)
AXES = ("costs.backorder", "costs.temporary", "permanent", "contracted")
PRICES = ((2.5, 5.5, 50.0), (2.5, 3.5, 4.5, 7.5))


@dataclass(frozen=True)
class Workload:
    supply: dict
    axes: tuple
    # The other solvers cannot size a grid, so they are given the narrowest that keeps them within 1e-6.
    low: int = -24
    high: int = 55
    most: int = 80
    scale: int = 1

    @property
    def rows(self):
        return np.array(list(itertools.product(*self.axes)), float)

    def tree(self):
        costs = {"permanent": PERMANENT, "reservation": RESERVATION, "utilization": UTILIZATION, "holding": HOLDING}
        demand = {"kind": "poisson", "mean": [self.scale * mean for mean in SEASON]}
        return {
            "discount": DISCOUNT,
            "demand": demand,
            "supply": self.supply,
            "costs": costs | {"temporary": 3.5, "backorder": 50},
        }

    def demand(self):
        """P[period, z]."""
        means = self.scale * np.array(SEASON)
        return stats.poisson.pmf(np.arange(stats.poisson.isf(1e-13, means.max()) + 1), means[:, None])

    def loss(self):
        """E(y − Z)⁺ and E(Z − y)⁺ by period and stock."""
        gap = np.arange(self.low, self.high + 1) - np.arange(self.demand().shape[1])[:, None]
        return self.demand() @ np.maximum(gap, 0), self.demand() @ np.maximum(-gap, 0)

    def arrivals(self):
        """P[N, m]."""
        n, m = np.ogrid[: self.most + 1, : self.most + 1]
        kind = self.supply["kind"]
        if kind == "uniform":
            return (m <= n) / (n + 1)
        if kind == "normal":
            mean = np.maximum(n, 1) / 2
            return np.diff(np.where(m < n, stats.norm.cdf(m + 0.5, mean, self.supply["cov"] * mean), 1), prepend=0)
        pool = self.supply["pool"]
        return stats.binom.pmf(m, n, np.where(n < pool, np.cos(np.pi * n / pool) ** 2, 1))


NORMAL = {"kind": "normal", "cov": 0.15}
WORKLOADS = {
    "normal": Workload(NORMAL, (*PRICES, range(16), range(16))),
    "uniform": Workload({"kind": "uniform"}, (*PRICES, range(4, 12), range(8)), -48, 79, 160),
    "high-low": Workload({"kind": "high-low", "pool": 20}, (*PRICES, range(16), range(16)), most=40),
    "tenfold": Workload(NORMAL, ((50.0,), (3.5,), range(60, 120, 5), range(0, 40, 5)), -96, 319, 480, scale=10),
    # The general-purpose solvers take seconds a scenario, so they get one.
    "single": Workload(NORMAL, ((50.0,), (3.5,), (8,), (3,))),
}


def _hypercube(count, **ranges):
    random = np.random.default_rng(0)
    return {
        f"costs.{name}": low + (high - low) * (random.permutation(count) + random.random(count)) / count
        for name, (low, high) in ranges.items()
    }


STAFF = {"permanent": 8, "contracted": 2}
COSTS = {"costs.backorder": np.linspace(5, 50, 64), "costs.temporary": np.linspace(2.6, 6, 16)}
WAGES = {"costs.permanent": np.linspace(1.5, 3.5, 32), "costs.reservation": np.linspace(0.1, 2, 16)}
LAWS = {"supply.cov": np.linspace(0.05, 0.4, 16), "demand.mean": np.outer(np.linspace(0.8, 1.2, 16), SEASON).tolist()}
# Changes to the seasonal example, axes and options.
STUDIES = {
    "costs": (STAFF, COSTS, {}),
    "unproved": (STAFF, COSTS, {"prove": False}),
    "list": (STAFF, _hypercube(1024, backorder=(5, 50), temporary=(2.6, 6), holding=(0.8, 1.5)), {}),
    "absences": (STAFF | {"attendance": {"permanent": 0.92, "contracted": 0.85}}, COSTS, {}),
    "setup": (STAFF | {"costs.setup": 20}, COSTS, {}),
    "statistics": (STAFF, COSTS, {"statistics": True}),
    "laws": (STAFF, LAWS, {}),
    "best": ({}, COSTS | {"costs.backorder": np.linspace(5, 50, 32)}, {}),
    "wages": ({}, WAGES, {}),
    "target": (
        STAFF | {"costs.backorder": None, "service.fill_rate": 0.98},
        {"service.fill_rate": np.linspace(0.9, 0.995, 32), "costs.temporary": COSTS["costs.temporary"]},
        {},
    ),
    "horizon": (STAFF | {"horizon": 52}, COSTS, {}),
}

_SPELLS = {
    "names": ["calm", "boom", "slump"],
    "transition": [[0.85, 0.1, 0.05], [0.25, 0.7, 0.05], [0.2, 0.05, 0.75]],
    "changes": {
        "boom": {"demand": {"mean": [13, 19, 13, 7]}, "supply": {"cov": 0.4}, "costs": {"temporary": 5}},
        "slump": {"demand": {"mean": [7, 11, 7, 3]}},
    },
}
_TWO_SPELLS = {
    "names": ["calm", "boom"],
    "transition": [[0.9, 0.1], [0.25, 0.75]],
    "changes": {"boom": _SPELLS["changes"]["boom"]},
}
_STAFFING = {"staffing.attrition": 0.02, "costs.hire": 6, "costs.dismiss": 10}
_HUNDRED = {"demand.mean": [10 * mean for mean in SEASON], "permanent": 100}
# Changes to the seasonal example. V is searched for in all, and U where it is not given.
LEVERS = {
    "none": {},
    "overtime": {"limits.overtime": 0.25, "costs.overtime": 3.75},
    "a fill-rate target": {"costs.backorder": None, "service.fill_rate": 0.98},
    "demand known": {"timing.demand_known": True},
    "a lead time": {"timing.lead_time": 1},
    "a line's capacity": {"limits.production": 14},
    "three regimes": {"regimes": _SPELLS},
    "staffing": _STAFFING | {"permanent": 8},
    "staffing and two regimes": _STAFFING | {"permanent": 8, "regimes": _TWO_SPELLS},
    "staffing, 100 workers": _STAFFING | _HUNDRED,
}
_DAYS = {"productivity": {"count": "heads", "output": [2, 2, 4, 2], "temporary": 0.5}, "demand.mean.scale": 2}
STUDIES |= {
    "known": (STAFF | {"timing.demand_known": True}, COSTS, {}),
    "booked": (STAFF | {"timing.lead_time": 1}, COSTS, {}),
    "line": (STAFF | {"limits.production": 14}, COSTS, {}),
    "heads": (STAFF | _DAYS, COSTS, {}),
    "regimes": (STAFF | {"regimes": _TWO_SPELLS}, COSTS, {"statistics": True}),
    "staffing": (STAFF | _STAFFING, COSTS | {"costs.backorder": np.linspace(5, 50, 16)}, {}),
}

_SUPPLIES = [
    *({"kind": "deterministic"}, {"kind": "all-or-nothing", "p": 0.8}, {"kind": "binomial", "p": 0.7}),
    *({"kind": "normal", "cov": 0.1}, {"kind": "normal", "cov": 0.25}, {"kind": "high-low", "pool": 20}),
]
_DEMANDS = [{"kind": "normal", "mean": SEASON, "cov": cov} for cov in (0.1, 0.2, 0.3)]
_DEMANDS += [{"kind": "poisson", "mean": SEASON}, {"kind": "gamma", "mean": SEASON, "cov": 0.3}]
# A paper's full factorial, with U and V open.
_FACTORS = {"supply": _SUPPLIES, "demand": _DEMANDS, "costs.temporary": PRICES[1], "costs.backorder": PRICES[0]}
STUDIES["factorial"] = ({}, _FACTORS | {"costs.reservation": (0.2, 0.6, 1.2)}, {"statistics": True})

# Synthetic plants with ordinary wages, whose stock costs 2% of its value a month: changes to the cannery example.
_HIRING = {"staffing.attrition": 0.02, "costs.hire": 2500, "costs.dismiss": 5000}
_TARGET = {"costs.backorder": None, "service.fill_rate": 0.98}
_HEADS = {"productivity.count": "heads"}
PLANTS = {
    "180 workers": (1, {}),
    "180 workers, with a fill-rate target": (1, _TARGET),
    "180 workers, with staffing": (1, _HIRING),
    "36 workers": (0.2, {}),
    "36 workers, with a fill-rate target": (0.2, _TARGET),
    "900 workers": (5, {}),
    "180 workers, in heads": (1, _HEADS),
    "180 workers, in heads, with a line's capacity": (1, _HEADS | {"limits.production": 1_150_000}),
    "180 workers, in heads, with a lead time": (1, _HEADS | {"timing.lead_time": 1}),
    "180 workers, in heads, with demand known": (1, _HEADS | {"timing.demand_known": True}),
}

_WEEKS = (40 + 15 * np.sin(np.arange(52) * np.pi / 26)).round(1).tolist()
_WEEKLY = {
    "demand": {"kind": "gamma", "mean": _WEEKS, "cov": 0.2},
    "supply": {"kind": "binomial", "p": 0.8},
    "discount": 1,
    "attendance.permanent": 0.95,
    "costs.holding": 0.1,
    "costs.backorder": 4,
}
_WHAT_IFS = [
    *({}, {"costs.backorder": 5}, {"costs.setup": 20}, {"discount": 1}, {"horizon": 12}, {"shortage": "lost"}),
    *({"supply": {"kind": "uniform"}}, {"attendance.permanent": 0.93}, {"demand.mean": [18, 25, 20, 9]}),
    {"demand": {"kind": "gamma", "mean": list(SEASON), "cov": 0.5}},
]


def _solving(changes):
    return ["-c", f"import jaxwf\nfor c in {changes}: jaxwf.solve(jaxwf.example('seasonal').replace(c)).statistics"]


# The arguments to Python.
DESK = {
    "Importing JAX, for scale": ["-c", "import jax.numpy as jnp; jnp.ones(8).sum().block_until_ready()"],
    "`solve --example seasonal`": ["-m", "jaxwf", "solve", "--example", "seasonal"],
    "`solve --example absenteeism`": ["-m", "jaxwf", "solve", "--example", "absenteeism"],
    "`solve --example planner`, from records": ["-m", "jaxwf", "solve", "--example", "planner"],
    "`report --example planner`": ["-m", "jaxwf", "report", "--example", "planner"],
    "`backtest --example planner`": ["-m", "jaxwf", "backtest", "--example", "planner"],
    "`solve --example working-days`": ["-m", "jaxwf", "solve", "--example", "working-days"],
    "`solve --example to-order`": ["-m", "jaxwf", "solve", "--example", "to-order"],
    "Ten what-ifs in Python": _solving(_WHAT_IFS),
    "52 weeks, 40 workers, absences": _solving([_WEEKLY]),
    "`contracts --example offers`, 400 offers": ["-m", "jaxwf", "contracts", "--example", "offers"],
    "`solve --example cannery --save`": ["-m", "jaxwf", "solve", "--example", "cannery", "--save", "plan.nc"],
    "`decide` from that file": ["-m", "jaxwf", "decide", "plan.nc", "--period", "3", "--stock", "20000"],
    "`paper`": ["-m", "jaxwf", "paper"],
}
