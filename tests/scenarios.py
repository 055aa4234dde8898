"""Seeded random small scenarios, all with a cycle of two periods so that they share compiled programs."""

import numpy as np

SUPPLIES = "deterministic none all-or-nothing uniform normal binomial decreasing moderate increasing high-low table"
DEMANDS = ["pmf", "poisson", "constant", "normal", "gamma", "negative-binomial"]


def random_tree(seed, extensions=False, bounded=False):
    random = np.random.default_rng(seed)

    def pair(low, high):
        return random.uniform(low, high, 2).round(2).tolist()

    def chances(count):
        return random.dirichlet(np.ones(count)).tolist()

    kind = DEMANDS[seed % 2 * 2 if bounded else seed % len(DEMANDS)]
    demand = {
        "pmf": {"pmf": [chances(4), chances(3)]},
        "poisson": {"mean": pair(0.2, 1.5)},
        "constant": {"mean": random.integers(0, 4, 2).tolist()},
        "negative-binomial": {"mean": pair(1, 1.2), "cov": pair(1.02, 1.06)},
    }.get(kind, {"mean": pair(1, 3), "cov": pair(0.1, 0.3)})
    law = SUPPLIES.split()[seed % 11]
    supply = {
        "all-or-nothing": {"p": pair(0.3, 1)},
        "binomial": {"p": pair(0.5, 1)},
        "normal": {"cov": pair(0.05, 0.4), "fill": pair(0.5, 0.9)},
        "table": {"table": [chances(n + 1) for n in range(5)]},
    }.get(law, {"pool": random.integers(2, 12, 2).tolist()} if 6 <= seed % 11 <= 9 else {})
    ranges = {"permanent": (0, 3), "reservation": (0, 1), "utilization": (0, 4), "temporary": (1, 5)}
    ranges |= {"holding": (0.2, 2), "backorder": (0.5, 12)}
    tree = {
        "discount": float(random.choice([0.8, 0.95, 1])),
        "horizon": int(random.integers(1, 5)),
        "initial_inventory": int(random.integers(-4, 6)),
        "permanent": int(random.integers(0, 4)),
        "contracted": int(random.integers(0, 4)),
        "demand": {"kind": kind} | demand,
        "supply": {"kind": law} | supply,
        "costs": {name: pair(*limits) for name, limits in ranges.items()},
        "productivity": {
            "contracted": float(random.choice([1, 0.8])),
            "temporary": float(random.choice([1, 0.6])),
            "count": "equivalents",
        },
    }
    if extensions:
        tree["costs"] |= {
            name: pair(0, top)
            for name, top in [("production", 2), ("setup", 8), ("request", 5)]
            if random.random() < 0.6
        }
        if random.random() < 0.6:
            tree["attendance"] = {"permanent": pair(0.5, 1)[0], "contracted": float(random.choice([0.7, 1]))}
        if random.random() < 0.5:
            tree |= {"shortage": "lost", "initial_inventory": abs(tree["initial_inventory"])}
    return tree


def with_levers(tree, seed):
    random, costs, limits = np.random.default_rng([seed, 1]), dict(tree["costs"]), {}
    if random.random() < 0.7:
        limits["overtime"], costs["overtime"] = random.choice([0, 0.4, 1, 1.5], 2).tolist(), random.uniform(0, 6)
    if random.random() < 0.6:
        limits["storage"], costs["overflow"] = random.choice([0, 1, 2.5, 4], 2).tolist(), random.uniform(0, 5)
    if random.random() < 0.6:
        limits["request"] = random.integers(0, 9, 2).tolist()
    tree = tree | {"costs": costs, "limits": limits}
    if tree["horizon"] and random.random() < 0.7:
        salvage = random.uniform(0, 9) if "request" in limits and "staffing" not in tree else 0.04
        tree["end"] = {"stock": float(random.choice([0, 3, 4.5])), "short": random.uniform(0, 12), "salvage": salvage}
    return tree


def with_stock_cost(tree, seed):
    """Any shape: with several valleys, with bends between whole stocks, and with ends that are flat or rise."""
    random = np.random.default_rng([seed, 3])
    stock = np.sort(random.choice(np.arange(-16, 20), random.integers(3, 7), replace=False)) / 2
    cost = random.uniform(0, random.choice([3, 25]), len(stock)).round(1) * (random.random(len(stock)) < 0.7)
    cost[[0, -1]] = cost[[1, -2]] + random.choice([0, 0, 2.5], 2)
    return tree | {"stock_cost": {"stock": stock.tolist(), "cost": cost.tolist()}}


CHAINS = [
    [[0.8, 0.2], [0.4, 0.6]],
    [[0.7, 0.3], [0, 1]],
    [[0, 1], [1, 0]],
    [[0.5, 0.3, 0.2], [0, 1, 0], [0, 0, 1]],
    [[0, 1, 0], [0, 0, 1], [1, 0, 0]],
]


def with_regimes(tree, seed):
    transition = CHAINS[seed % len(CHAINS)]
    names, others = (
        ["calm", "busy", "dry"][: len(transition)],
        [random_tree(7 * seed + k, bounded=True) for k in (1, 2)],
    )
    changes = {
        "busy": {
            "demand": others[0]["demand"],
            "costs": {name: others[0]["costs"][name] for name in ("temporary", "backorder")},
        },
        "dry": {"supply": others[1]["supply"], "costs": {"permanent": 1.5}},
    }
    changes["busy"] |= {"supply": others[0]["supply"]} if seed % 2 else {}
    regimes = {"names": names, "transition": transition, "start": names[seed % 3 == 0]}
    return tree | {"regimes": regimes | {"changes": {name: changes[name] for name in names[1:]}}}


def with_staffing(tree, seed):
    """Wages and attendance are such that the recursion's range of staff is ample."""
    random = np.random.default_rng([seed, 2])
    costs = {name: random.uniform(low, 4, 2).tolist() for name, low in [("permanent", 1), ("hire", 0), ("dismiss", 0)]}
    tree = tree | {"costs": tree["costs"] | costs, "staffing": {"attrition": [0, 0.1, [0.3, 0]][seed % 3]}}
    return tree | ({"attendance": tree["attendance"] | {"permanent": 0.9}} if "attendance" in tree else {})


def full_tree(seed, **changes):
    """Levers in all, and regimes, staffing, both or neither by the seed."""
    tree = random_tree(seed, extensions=seed % 5 > 0, bounded=True) | changes
    tree = with_regimes(tree, seed) if seed % 4 in (1, 3) else tree
    return with_levers(with_staffing(tree, seed) if seed % 4 > 1 else tree, seed)


TIMINGS = [{}, {"demand_known": True}, {"demand_known": True, "lead_time": 1}, {"lead_time": 1}]


def with_events(tree, seed):
    """Another order of events, a line's capacity or both. A request may be booked, within any limit."""
    random = np.random.default_rng([seed, 4])
    timing = dict(TIMINGS[random.integers(4)])
    if timing == {"lead_time": 1}:
        costs = {name: cost for name, cost in tree["costs"].items() if name not in ("hire", "dismiss")}
        tree = {name: own for name, own in tree.items() if name not in ("regimes", "staffing")} | {"costs": costs}
    limits = dict(tree.get("limits", {}))
    if not timing or random.random() < 0.4:
        limits["production"] = [int(random.choice([0, 2, 3, 5, 40])), int(random.integers(3, 8))]
    if "lead_time" in timing and random.random() < 0.4:
        timing["booked"] = int(min(random.integers(0, 7), limits.get("request", [9])[0]))
    return tree | {"timing": timing, "limits": limits}


def with_people(tree, seed):
    """Heads, working days or both. Half the plants have outputs with a fraction of a unit."""
    random = np.random.default_rng([seed, 5])
    if seed % 2:
        productivity = {"output": random.choice([0.5, 1, 1.5], 2).tolist(), "contracted": 0.5, "temporary": 0.8}
    else:
        productivity = {"output": random.choice([2, 4], 2).tolist(), "contracted": 0.5, "temporary": 1.5}
    if random.random() < 0.2:
        productivity["output"][1] = 0
    return tree | {"productivity": productivity | {"count": "heads" if random.random() < 0.8 else "equivalents"}}
