"""One measurement in a process of its own, so that its start and its memory are its own. Prints JSON."""

import time

START = time.perf_counter()

import json  # noqa: E402
import resource  # noqa: E402
import statistics  # noqa: E402
import sys  # noqa: E402
from dataclasses import replace  # noqa: E402

import numpy as np  # noqa: E402
from workloads import AXES, WORKLOADS  # noqa: E402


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


def product_rate():
    """Multiply-adds per second of a large float32 matrix product, the precision of most of the solver's."""
    import jax

    matrix, product = (
        jax.numpy.ones((2048, 2048), "float32"),
        jax.jit(lambda a: jax.numpy.matmul(a, a, precision="highest")),
    )
    return 2048**3 / min(timed(lambda: product(matrix).block_until_ready())[1] for _ in range(6))


def products_needed(run):
    """The multiply-adds of the demand and supply products that the scenarios need, leaving out idle lanes."""
    from jaxwf.engine.bands import band_edges

    from jaxwf.solver import batch

    launch, total = batch.run, 0

    def counting(kernel, market, *arguments, **settings):
        nonlocal total
        result, edges = launch(kernel, market, *arguments, **settings), band_edges(len(market.core))
        step = np.full(
            len(result.rate), market.demand.blocks[0].size * len(market.stock) / market.demand.blocks.shape[-1]
        )
        for band, low, high in zip(market.supply if settings["fast"] else (), edges, edges[1:], strict=False):
            step += (result.work.depth > low) * band.matrix.shape[1] * band.matrix.shape[-1] * (high - low)
        total += step @ result.work.cycles[:, :2].sum(1) * int(market.periods)
        return result

    batch.run = counting
    run()
    batch.run = launch
    return total


def throughput(solver, name):
    run = prepare(solver, WORKLOADS[name])
    costs = run()
    cold = time.perf_counter() - START
    times = [timed(run)[1]]
    seconds = statistics.median(times + [timed(run)[1] for _ in range(2 if times[0] < 5 else 0)])
    result = {"costs": costs.tolist(), "cold": cold, "rate": len(costs) / seconds, "memory": memory()}
    return result | ({"share": products_needed(run) / seconds / product_rate()} if solver == "jaxwf" else {})


def batch_growth(*counts):
    normal, seconds = replace(WORKLOADS["normal"], supply={"kind": "all-or-nothing", "p": 0.8}), {}
    for count in (8192, *map(int, counts)):  # the first compiles
        axes = np.linspace(2.5, 50, count // 1024), *normal.axes[1:]
        seconds[count] = timed(prepare_jaxwf(replace(normal, axes=axes)))[1]
    return {"seconds": {count: seconds[int(count)] for count in counts}, "memory": memory()}


def plant(scale):
    import jaxwf

    plan = jaxwf.solve(jaxwf.Scenario.from_dict(replace(WORKLOADS["normal"], scale=int(scale)).tree()))
    plan.to_dict()
    answer = {name: getattr(plan, name) for name in ("permanent", "contracted", "crew")}
    return answer | {"cold": time.perf_counter() - START, "memory": memory()}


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
    jobs = {job.__name__: job for job in (throughput, batch_growth, plant, regret)}
    print("\n" + json.dumps(jobs[sys.argv[1]](*sys.argv[2:])))
