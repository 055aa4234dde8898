"""Seeded plants that are made to break a bound, and a check of them against the wide solver.

python tests/sceptic.py FIRST LAST     checks those seeds at full size, and prints a line for each
"""

import sys
import time

import numpy as np
from wide import Wide

import jaxwf

TRAPS = ("fixed costs", "never producing", "cheap stock", "large pool", "long horizon", "tight capacity")
LAWS = "deterministic all-or-nothing binomial normal uniform increasing high-low decreasing moderate none"
GRIDS = {"quick": (260, 220, 300), "full": (900, 700, 1000)}  # below, above, requests


def harsh_tree(seed, size="quick"):
    random, trap, full = np.random.default_rng(seed), TRAPS[seed % len(TRAPS)], size == "full"

    def spread(low, high):
        return float(f"{np.exp(random.uniform(np.log(low), np.log(high))):.3g}")

    def seasonal(level):
        return [level, round(level * random.uniform(0.5, 1.5), 4)] if random.random() < 0.5 else level

    means = random.integers(1, 7 if full else 4, 2).tolist()
    demand = [
        {"kind": "poisson", "mean": means},
        {"kind": "constant", "mean": means},
        {"kind": "gamma", "mean": means, "cov": 0.7},
        {"kind": "pmf", "pmf": [[0.8] + [0] * (4 * mean) + [0.2] for mean in means]},
    ][random.choice(4, p=[0.5, 0.15, 0.2, 0.15])]
    law = random.choice(LAWS.split()[5:9] if trap == "large pool" else LAWS.split())
    pool = int(spread(60, 600 if full else 150) if trap == "large pool" else spread(8, 60))
    supply = {"all-or-nothing": {"p": seasonal(0.6)}, "binomial": {"p": 0.7}, "normal": {"cov": 0.2, "fill": 0.7}}
    supply = {"kind": str(law)} | supply.get(law, {"pool": pool} if law in LAWS.split()[5:9] else {})
    tree = {"discount": float(random.choice([0.9, 0.95, 0.99, 1] if full else [0.8, 0.9, 1]))}
    tree |= {"permanent": int(random.choice([0, 0, 1, 3, 8])), "contracted": int(random.choice([0, 0, 2, 30]))}
    costs = {"permanent": 2.5, "reservation": 0.3, "utilization": spread(1, 5), "temporary": seasonal(spread(1, 6))}
    costs |= {"holding": spread(0.2, 2), "backorder": seasonal(spread(0.3, 30))}
    if random.random() < 0.3:
        costs["production"] = seasonal(spread(0.3, 10))
    if trap == "fixed costs" or random.random() < 0.5:
        costs[random.choice(["setup", "request"])] = seasonal(spread(30, 5000) if full else spread(20, 600))
    if trap == "never producing":
        tree["discount"] = min(tree["discount"], 0.95 if full else 0.9)
        wage = np.mean(costs["temporary"]) + np.mean(costs.get("production", 0))
        costs["backorder"] = round(wage * (1 - tree["discount"]) * spread(0.8, 4), 5)
    if trap == "cheap stock":
        costs["holding"] = spread(0.01 if full else 0.05, 0.1) * (tree["discount"] == 1 or random.random() < 0.8)
    if trap == "long horizon":
        tree["horizon"] = int(spread(30, 120 if full else 50))
    if trap == "tight capacity":
        tree |= {"permanent": int(np.mean(means)), "contracted": int(random.integers(0, 3))}
        supply = {"kind": "decreasing", "pool": int(random.integers(1, 6))}
    if random.random() < 0.25:
        tree["attendance"] = {"permanent": seasonal(0.65), "contracted": float(random.choice([0.7, 1]))}
    lost, start = random.random() < 0.15, int(random.choice([0, 0, -25, 40]))
    tree |= {"shortage": "lost", "initial_inventory": abs(start)} if lost else {"initial_inventory": start}
    return tree | {"demand": demand, "supply": supply, "costs": {str(name): costs[name] for name in costs}}


def check(seed, size="quick"):
    """The plan and the wide solver's interval, or None if the plant cannot keep up and so has no cost per period."""
    tree = harsh_tree(seed, size)
    try:
        plan = jaxwf.solve(jaxwf.Scenario.from_dict(tree), progress=False)
    except jaxwf.ScenarioError as error:
        if str(error).startswith("infinite cost per period"):
            return None
        raise
    return plan, *Wide(tree, *GRIDS[size]).interval()


def holds(plan, low, high):
    return low * (1 - 1e-9) <= plan.cost + plan.error_bound and plan.cost - plan.error_bound <= high * (1 + 1e-9)


if __name__ == "__main__":
    for seed in range(*map(int, sys.argv[1:3])):
        begun = time.perf_counter()
        try:
            found = check(seed, "full")
        except jaxwf.ScenarioError as error:
            print(seed, "refused:", str(error)[:40], flush=True)
            continue
        if found:
            plan, low, high = found
            verdict = "BROKEN" if not holds(*found) else "holds" if high - low <= 1e-6 * high else "holds, loosely"
            print(seed, verdict, f"{plan.cost} ± {plan.error_bound:.2g} in [{low}, {high}]", flush=True)
        print(f"{time.perf_counter() - begun:.1f} s", file=sys.stderr)
