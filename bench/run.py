"""Checks that the solvers agree, then times them, on whatever device JAX finds. Prints Markdown and draws a plot.

python bench/run.py [--parts desk gradients speed ...] [--float32] [--plot FILE.png]
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from workloads import DESK, LEVERS, PLANTS, STUDIES

PATIENCE = 600  # seconds for one peer
RACE = ("normal", "uniform", "high-low", "tenfold")
FIGURES = ("Scenarios/s", "Host µs each", "Cold start, s", "Peak GB")
SOLVERS = {"jaxwf": "#0072B2", "numba": "#E69F00"}


def measure(*job, timeout=None, cache="off"):
    print("measuring", *job, file=sys.stderr, flush=True)
    command = [sys.executable, Path(__file__).with_name("measure.py"), *map(str, job)]
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false", "JAXWF_CACHE": cache}
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True, timeout=timeout)
    return json.loads(done.stdout.splitlines()[-1])


def table(header, rows):
    for row in header, ["---"] * len(header), *rows:
        print("|", " | ".join(map(str, row)), "|")
    print(flush=True)


def compared(workload, solvers):
    """Each solver's figures, once its costs are known to match."""
    results = {solver: measure("throughput", solver, workload) for solver in solvers}
    for solver, result in results.items():
        tolerance = 1e-3 if solver.endswith("32") else 3e-6
        np.testing.assert_allclose(result["costs"], results["jaxwf"]["costs"], rtol=tolerance, err_msg=solver)
    return results


def rate(result):
    return f"{result['rate']:,.{2 if result['rate'] < 10 else 0}f}"


def figures(result):
    return [rate(result), f"{result['host'] * 1e6:,.0f}", f"{result['cold']:.0f}", f"{result['memory']:.1f}"]


def speed(ax):
    results, rows = {name: compared(name, SOLVERS) for name in RACE}, []
    for name, solvers in results.items():
        for solver, result in solvers.items():
            rows.append([name, solver, f"{result['rate'] / solvers['numba']['rate']:.2f}", *figures(result)])
    table(["Workload", "Solver", "Times Numba", *FIGURES], rows)
    for place, (solver, colour) in enumerate(SOLVERS.items()):
        ax.bar(
            np.arange(len(RACE)) + (place - (len(SOLVERS) - 1) / 2) * 0.27,
            [results[name][solver]["rate"] for name in RACE],
            0.27,
            color=colour,
            label=solver,
        )
    ax.set(xticks=range(len(RACE)), xticklabels=RACE, yscale="log", ylabel="Scenarios per second")
    ax.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=len(SOLVERS))


def cold(arguments, folder):
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, check=True)
    return time.perf_counter() - start


def desk(_):
    """A *start* is the time of the first job, which only imports JAX."""
    with tempfile.TemporaryDirectory() as folder:
        seconds = {name: cold(arguments, folder) for name, arguments in DESK.items()}
    start = next(iter(seconds.values()))
    table(
        ["Job", "Seconds, cold", "Starts"], [[job, f"{own:.1f}", f"{own / start:.1f}"] for job, own in seconds.items()]
    )


def ledgers(_):
    """Synthetic order lines of eight columns, with times of day."""
    import pandas as pd

    random = np.random.default_rng(0)
    rows = []
    for count in 50_000, 200_000:
        seconds = np.sort(random.integers(0, 4 * 365 * 86_400, count))
        lines = {
            "Order": [f"SO-{line // 3}" for line in range(count)],
            "Date": pd.Timestamp("2021-01-01") + pd.to_timedelta(seconds, "s"),
            "Customer": [f"Customer {own}" for own in random.integers(0, 3000, count)],
            "Product": [f"SKU-{own}" for own in random.integers(0, 180, count)],
            "Qty": random.integers(1, 50, count),
            "Price": random.uniform(1, 500, count).round(2),
            "Status": random.choice(["Shipped", "Cancelled"], count, p=[0.9, 0.1]),
            "UoM": "Each",
        }
        with tempfile.TemporaryDirectory() as folder:
            pd.DataFrame(lines).to_csv(Path(folder) / "lines.csv", index=False)
            command = ["-m", "jaxwf", "fit", "demand", "lines.csv", "--column", "Qty", "--duplicates", "sum"]
            own = cold([*command, "--where", "Status=Shipped"], folder)
            rows.append([f"{count:,}", f"{own:.1f}", f"{own / cold(next(iter(DESK.values())), folder):.1f}"])
    table(["Order lines, read and fitted", "Seconds, cold", "Starts"], rows)


def gradients(_):
    result = measure("gradients")
    rows = [[job, f"{own:.2f}", f"{own / result['a solve with statistics']:.1f}"] for job, own in result.items()]
    table(["The seasonal plant, with the search", "Seconds", "Solves with statistics"], rows)


def levers(_):
    results = {name: measure("lever", name) for name in LEVERS}
    assert all(result["proved"] for result in results.values())
    plain = results["none"]["solve"]
    rows = [
        [name, f"{r['solve']:.2f}", f"{r['solve'] / plain:.1f}", f"{r['memory']:.1f}"] for name, r in results.items()
    ]
    table(["Added to the seasonal plant", "Solve, s", "Times none", "Peak GB"], rows)


def studies(_):
    results = {name: measure("study", name) for name in STUDIES}
    rows = [[name, f"{len(result['costs']):,}", *figures(result)] for name, result in results.items()]
    table(["Study", "Scenarios", *FIGURES], rows)


def arrays(_):
    results = {way: measure("arrays", way) for way in ("plain", "kept", "engine")}
    for result in results.values():
        np.testing.assert_allclose(result["costs"], results["plain"]["costs"], rtol=1e-4)
    rows = [
        [way, f"{results['plain']['rate'] / result['rate']:.1f}", *figures(result)] for way, result in results.items()
    ]
    table(["The normal workload", "Times the plain sweep", *FIGURES], rows)


def real(_):
    results = {name: measure("real_plant", name) for name in PLANTS}
    rows = [[name, "yes" if r["proved"] else "no", r["crew"], f"{r['cold']:.1f}"] for name, r in results.items()]
    table(["Plant", "Proved", "Crew", "Seconds, cold"], rows)


def starts(_):
    """In a new process each time: with no programs on disk, and then with those that the first left."""
    rows = []
    for count in 600, 3000, 10_000, 100_000:
        with tempfile.TemporaryDirectory() as folder:
            seconds = [measure("first_sweep", count, cache=folder)["cold"] for _ in range(2)]
        rows.append([f"{count:,}", *(f"{own:.1f}" for own in seconds)])
    table(["Scenarios", "First time, s", "Second time, s"], rows)


def peers(_):
    rows, costs = [], None
    for name in "jaxwf", "numba", "quantecon", "mdpsolver", "mdpax":
        try:
            result = measure("throughput", name, "single", timeout=PATIENCE) if find_spec(name) else "not installed"
        except subprocess.TimeoutExpired:
            result = f"no answer in {PATIENCE} s"
        if isinstance(result, dict):
            costs = costs or result["costs"]
            np.testing.assert_allclose(result["costs"], costs, rtol=1e-5, err_msg=name)
        label = f"{name} {version(name)}" if find_spec(name) else name
        rows.append([label, rate(result) if isinstance(result, dict) else result])
    table(["Solver", "Scenarios/s"], rows)


def batches(ax):
    counts = [2000, 10_000, 100_000]
    result = measure("batch_growth", *counts)
    seconds = list(result["seconds"].values())
    table(
        ["Scenarios", "Seconds", "Scenarios/s"],
        [[f"{n:,}", f"{s:.1f}", f"{n / s:,.0f}"] for n, s in zip(counts, seconds, strict=True)],
    )
    print(f"Peak memory: {result['memory']:.1f} GB\n")
    ax.loglog(counts, seconds, marker="o", color=SOLVERS["jaxwf"])
    ax.set(xlabel="Scenarios, each with a search for U and V", ylabel="Seconds")


def plants(ax):
    results = {10 * scale: measure("plant", scale) for scale in (10, 100, 10_000)}
    rows = [
        [f"{size:,}", r["crew"], f"{r['permanent']:,}, {r['contracted']:,}", f"{r['cold']:.0f}", f"{r['memory']:.1f}"]
        for size, r in results.items()
    ]
    table(["Mean demand", "Crew", "U, V", "Cold start, s", "Peak GB"], rows)
    rows = [[crew, f"{regret:.3%}", f"{error:+.2%}"] for crew, (regret, error) in measure("regret", 10, 2, 5).items()]
    table(["Crew, at a mean demand of 100", "Regret", "Error of the reported cost"], rows)
    ax.semilogx(list(results), [result["cold"] for result in results.values()], marker="o", color=SOLVERS["jaxwf"])
    ax.set(xlabel="Mean demand, in workers", ylabel="Seconds to the best U and V, cold", ylim=(0, None))


JOBS = desk, ledgers, gradients, real, levers, speed, studies, arrays, starts, plants, batches, peers
PARTS = [job.__name__ for job in JOBS]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--plot", default="speed.png")
    parser.add_argument("--float32", action="store_true", help="also time jaxwf in float32")
    arguments = parser.parse_args()
    SOLVERS |= {"jaxwf-float32": "#56B4E9"} if arguments.float32 else {}
    drawn = [part for part in arguments.parts if part in ("speed", "plants", "batches")]
    figure = Figure((4 * max(len(drawn), 1), 3.3), layout="constrained")
    axes = {part: figure.add_subplot(1, len(drawn), place) for place, part in enumerate(drawn, 1)}
    for part in arguments.parts:
        {job.__name__: job for job in JOBS}[part](axes.get(part))
    if drawn:
        figure.savefig(arguments.plot, dpi=110)
