"""One measurement in a process of its own, so that its start and its memory are its own. Prints JSON."""

import time

START = time.perf_counter()

import json  # noqa: E402
import resource  # noqa: E402
import statistics  # noqa: E402
import sys  # noqa: E402
from dataclasses import replace  # noqa: E402
from functools import partial  # noqa: E402

import numpy as np  # noqa: E402
from workloads import AXES, LEVERS, STUDIES, WORKLOADS  # noqa: E402


def timed(run):
    start = time.perf_counter()
    return run(), time.perf_counter() - start


def prepare_jaxwf(workload, **options):
    import jaxwf

    scenario, axes = jaxwf.Scenario.from_dict(workload.tree()), dict(zip(AXES, workload.axes, strict=True))
    return lambda: jaxwf.sweep(scenario, axes, progress=False, **options)["cost"].values.ravel()


def prepare(solver, workload):
    if solver.startswith("jaxwf"):
        return prepare_jaxwf(workload, precision="float32" if solver.endswith("32") else "float64")
    if solver == "numba":
        import by_hand

        return by_hand.prepare(workload)
    import peers

    return getattr(peers, f"prepare_{solver}")(workload)


def throughput(solver, name):
    run = prepare(solver, WORKLOADS[name])
    costs = run()
    cold = time.perf_counter() - START
    times = [timed(run)[1]]
    seconds = statistics.median(times + [timed(run)[1] for _ in range(2 if times[0] < 5 else 0)])
    return {"costs": costs.tolist(), "cold": cold, "rate": len(costs) / seconds, "memory": memory()}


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
        return grid["cost"].size

    count = run()
    cold = time.perf_counter() - START
    return {"count": count, "cold": cold, "rate": count / min(timed(run)[1] for _ in range(2)), "memory": memory()}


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
    """Cold, with the policy and its statistics; then the solve alone."""
    import jaxwf

    solve = partial(jaxwf.solve, jaxwf.example("seasonal").replace(LEVERS[name]), progress=False)
    plan, first = timed(solve)
    plan.to_dict()
    cold = time.perf_counter() - START
    seconds = min(timed(solve)[1] for _ in range(5)) if first < 10 else first
    return {"cold": cold, "solve": seconds, "proved": plan.proved, "memory": memory()}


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
    jobs = {job.__name__: job for job in (throughput, study, batch_growth, plant, lever, regret)}
    print("\n" + json.dumps(jobs[sys.argv[1]](*sys.argv[2:])))
