"""One measurement in a process of its own, so that its start and its memory are its own. Prints JSON."""

import time

START = time.perf_counter()

import json  # noqa: E402
import math  # noqa: E402
import resource  # noqa: E402
import statistics  # noqa: E402
import sys  # noqa: E402
from dataclasses import replace  # noqa: E402
from functools import partial  # noqa: E402
from pathlib import Path  # noqa: E402

import numpy as np  # noqa: E402
from workloads import AXES, LEVERS, PLANTS, STAFF, STUDIES, WORKLOADS  # noqa: E402

KEPT = range(-20, 40)
ENGINE_BATCH = 32
ENGINE_REACH = 1.5  # about what the sweep chooses for itself


def timed(run):
    start = time.perf_counter()
    return run(), time.perf_counter() - start


def prepare_jaxwf(workload, **options):
    import jaxwf

    scenario, axes = jaxwf.Scenario.from_dict(workload.tree()), dict(zip(AXES, workload.axes, strict=True))
    return lambda: jaxwf.sweep(scenario, axes, progress=False, **options)["cost"].values.ravel()


def prepare_engine(workload):
    import jax

    import jaxwf

    jax.config.update("jax_enable_x64", True)
    scenario = jaxwf.Scenario.from_dict(workload.tree() | STAFF)
    market, plant = jaxwf.to_arrays(scenario, workload.low, workload.high, reach=ENGINE_REACH)

    def solved(row):
        backorder, temporary, permanent, contracted = row
        costs = plant.costs._replace(backorder=backorder[None], temporary=temporary[None])
        return jaxwf.engine.solve(market, plant._replace(permanent=permanent, contracted=contracted, costs=costs))

    # All the scenarios of one `vmap` wait for the slowest, and small batches stay in a core's cache.
    program = jax.jit(partial(jax.lax.map, solved, batch_size=ENGINE_BATCH))
    return lambda: np.asarray(program(workload.rows).cost)


def prepare(solver, workload):
    if solver.startswith("jaxwf"):
        return prepare_jaxwf(workload, precision="float32" if solver.endswith("32") else "float64")
    if solver == "numba":
        import by_hand

        return by_hand.prepare(workload)
    import peers

    return getattr(peers, f"prepare_{solver}")(workload)


def host_seconds():
    """Of processor time so far, outside XLA's own threads. No accelerator shortens those. It is NaN except on Linux."""
    if not (tasks := list(Path("/proc/self/task").glob("*"))):
        return math.nan
    in_xla = (task for task in tasks if (task / "comm").read_text().startswith("tf_XLA"))
    return time.process_time() - sum(int((task / "schedstat").read_text().split()[0]) for task in in_xla) / 1e9


def rates(run):
    """The first run may be in NumPy and the second may compile, so the rate is that of the later ones."""
    costs = run()
    cold = time.perf_counter() - START
    run()
    before = host_seconds()
    times = [timed(run)[1]]
    times += [timed(run)[1] for _ in range(2 if times[0] < 3 else 0)]
    host = (host_seconds() - before) / len(times) / len(costs)
    rate = len(costs) / statistics.median(times)
    return {"costs": costs.tolist(), "cold": cold, "rate": rate, "host": host, "memory": memory()}


def throughput(solver, name):
    return rates(prepare(solver, WORKLOADS[name]))


def study(name):
    import jaxwf

    changes, axes, options = STUDIES[name]
    scenario = jaxwf.example("seasonal").replace(changes)
    if name == "list":
        import pandas as pd

        axes = pd.DataFrame(axes)

    def run():
        grid = jaxwf.sweep(scenario, axes, progress=False, **options)
        assert (grid["status"] == "ok").all()
        return grid["cost"].values.ravel()

    return rates(run)


def arrays(way):
    """The race's normal workload as a plain sweep, with f and w* kept, or through `engine.solve` under `vmap`."""
    workload = WORKLOADS["normal"]
    if way == "engine":
        return rates(prepare_engine(workload))
    return rates(
        prepare_jaxwf(workload, **({"keep": ["value", "best_position"], "stock": KEPT} if way == "kept" else {}))
    )


def first_sweep(count):
    """At a given U and V."""
    import jaxwf

    axes = {"costs.backorder": np.linspace(5, 50, int(count) // 100), "costs.temporary": np.linspace(2.6, 6, 100)}
    jaxwf.sweep(jaxwf.example("seasonal").replace(STAFF), axes, progress=False)
    return {"cold": time.perf_counter() - START}


def real_plant(name):
    import jaxwf

    scale, changes = PLANTS[name]
    plant = jaxwf.example("cannery").replace({"productivity.count": "equivalents", "demand.mean.scale": scale})
    plan = jaxwf.solve(plant.replace(changes))
    plan.to_dict()
    return {"cold": time.perf_counter() - START, "proved": plan.proved, "crew": plan.crew, "memory": memory()}


def batch_growth(*counts):
    """With U and V left to the search."""
    import jaxwf

    seconds = {}
    for count in (2000, *map(int, counts)):  # the first compiles
        axes = {"costs.backorder": np.linspace(5, 50, count // 100), "costs.temporary": np.linspace(2.6, 6, 100)}
        seconds[count] = timed(partial(jaxwf.sweep, jaxwf.example("seasonal"), axes, progress=False))[1]
    return {"seconds": {count: seconds[int(count)] for count in counts}, "memory": memory()}


def plant(scale):
    import jaxwf

    plan = jaxwf.solve(jaxwf.Scenario.from_dict(replace(WORKLOADS["normal"], scale=int(scale)).tree()))
    plan.to_dict()
    answer = {name: getattr(plan, name) for name in ("permanent", "contracted", "crew")}
    return answer | {"cold": time.perf_counter() - START, "memory": memory()}


def lever(name):
    """The solve alone, without the policy's tables."""
    import jaxwf

    solve = partial(jaxwf.solve, jaxwf.example("seasonal").replace(LEVERS[name]), progress=False)
    plan, first = timed(solve)
    seconds = min(timed(solve)[1] for _ in range(5)) if first < 10 else first
    return {"solve": seconds, "proved": plan.proved, "memory": memory()}


def gradients():
    import jax

    import jaxwf

    scenario = jaxwf.example("seasonal")
    prices = [
        f"costs.{name}" for name in ("permanent", "reservation", "utilization", "temporary", "holding", "backorder")
    ]
    values = np.array([scenario.get(path) for path in prices])
    cost = jaxwf.cost_function(scenario, prices)
    gradient = jax.jit(jax.grad(cost))
    batch = jax.jit(jax.vmap(jax.grad(cost)))
    in_laws = jax.jit(jax.grad(jaxwf.cost_function(scenario, ["supply.cov", "demand.mean.scale"])))
    points = values * np.random.default_rng(0).uniform(0.9, 1.1, (64, len(prices)))
    jobs = {
        "a solve with statistics": lambda: jaxwf.solve(scenario).statistics,
        "a gradient in six prices": lambda: gradient(values).block_until_ready(),
        "a gradient in two parameters of the laws": lambda: in_laws(np.array([0.15, 1])).block_until_ready(),
        "64 gradients in six prices, under vmap": lambda: batch(points).block_until_ready(),
    }
    return {name: min(timed(job)[1] for _ in range(3)) for name, job in jobs.items()}


def regret(scale, *crews):
    """How much more the capacities chosen in crews cost than the best, both priced exactly."""
    import jaxwf

    scenario = jaxwf.Scenario.from_dict(replace(WORKLOADS["normal"], scale=int(scale)).tree())
    best, losses = jaxwf.solve(scenario, crew=1).cost, {}
    for crew in crews:
        rough = jaxwf.solve(scenario, crew=int(crew))
        losses[crew] = jaxwf.solve(rough.staffed, crew=1).cost / best - 1, rough.cost / best - 1
    return losses


def memory():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


if __name__ == "__main__":
    jobs = {
        job.__name__: job
        for job in (throughput, study, arrays, first_sweep, real_plant, batch_growth, plant, lever, gradients, regret)
    }
    print("\n" + json.dumps(jobs[sys.argv[1]](*sys.argv[2:])))
