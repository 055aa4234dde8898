"""Compiles the kernels for an A100 or a TPU v5e without having one, and reports memory per scenario. Nothing is run.

    pip install "jax-cuda12-plugin==0.10.2" nvidia-cuda-nvcc-cu12 && python bench/compile_accelerators.py gpu
    pip install "libtpu==0.0.42.*" && python bench/compile_accelerators.py tpu

The TPU library looks for a cloud metadata server when it loads. So the work happens in a child process that has no
network (Linux's `unshare -n`) and is told not to look; if that cannot be arranged, nothing is loaded.
"""

import itertools
import os
import subprocess
import sys
from types import SimpleNamespace

SAFE = {
    "JAX_PLATFORMS": "cpu",
    "TPU_SKIP_MDS_QUERY": "1",
    "TPU_ACCELERATOR_TYPE": "v5litepod-4",
    "TPU_WORKER_HOSTNAMES": "localhost",
    "TPU_WORKER_ID": "0",
    "JAX_ENABLE_COMPILATION_CACHE": "false",
}
MEMORY = {"gpu": 79_050_250_240, "tpu": 16e9}
A100 = {
    "threads_per_block_limit": 1024,
    "threads_per_warp": 32,
    "shared_memory_per_block": 49152,
    "shared_memory_per_block_optin": 166912,
    "shared_memory_per_core": 167936,
    "threads_per_core_limit": 2048,
    "core_count": 108,
    "fpus_per_core": 64,
    "block_dim_limit_x": 2147483647,
    "block_dim_limit_y": 65535,
    "block_dim_limit_z": 65535,
    "memory_bandwidth": 2039000000000,
    "l2_cache_size": 41943040,
    "clock_rate_ghz": 1.1105,
    "device_memory_size": MEMORY["gpu"],
    "registers_per_core_limit": 65536,
    "registers_per_block_limit": 65536,
    "cuda_compute_capability": "{ major: 8 }",
}
KERNELS = {
    "fast": (True, {}),
    "fast, horizon": (True, {"horizon": 12, "supply": {"kind": "high-low", "pool": 20}}),
    "fast, tenfold": (True, {"demand.mean": [100, 150, 100, 50]}),
    "general, absences": (False, {"attendance.permanent": 0.9}),
    "general, horizon": (False, {"horizon": 12}),
    "forward pass": (False, {"attendance.permanent": 0.9}),
}


def absent_device(platform):
    from jax.experimental.topologies import get_topology_desc

    if platform == "tpu":
        return get_topology_desc("v5e:2x2", "tpu").devices[0]
    figures = " ".join(f"{name}: {value}" for name, value in A100.items())
    config = (
        f"gpu_device_info {{ {figures} }} platform_name: "
        f'"CUDA" dnn_version_info {{ major: 9 minor: 8 }} device_description_str: "A100 80GB"'
    )
    return get_topology_desc("a100", platform="cuda", topology="1x1x1", target_config=config).devices[0]


def compile_all(platform, names):
    import jax
    import numpy as np
    from workloads import WORKLOADS

    import jaxwf
    from jaxwf.engine import forward, iterate
    from jaxwf.engine.stock import Future
    from jaxwf.solver import batch, evaluate, layout, programs
    from jaxwf.solver.cases import Cases, Problem
    from jaxwf.solver.grid import first_grid

    place = jax.sharding.SingleDeviceSharding(absent_device(platform))
    device = SimpleNamespace(platform=platform, memory_stats=lambda: {"bytes_limit": MEMORY[platform]})
    base = jaxwf.Scenario.from_dict(WORKLOADS["normal"].tree() | {"permanent": 8, "contracted": 3})
    print("| Kernel | Precision | Scenarios per launch | kB per scenario |\n| --- | --- | --- | --- |")
    for name, precision in itertools.product(names, ("float32", "float64")):
        fast, changes = KERNELS[name]
        if name == "forward pass" and precision == "float32":
            continue  # it always runs in float64
        scenario = base.replace(changes)
        problem, case = Problem.of(scenario), Cases.of(scenario)
        grid = first_grid(problem, 1e-6)
        positions = None if fast else int(layout.position_counts(case, grid)[0])
        size = batch.chunk_size(layout.footprint(problem, grid, positions), 4096, device)
        plant, goal = (
            layout.plants(problem, case, positions or 1),
            evaluate.goals(problem, case, grid, evaluate.Aim(1e-6)),
        )
        program, own = (
            programs.batched(iterate.solve, (("fast", fast), ("finite", bool(scenario.horizon)))),
            (plant, goal),
        )
        if name == "forward pass":
            program, rule = (
                programs.batched(forward.flow, (("horizon", 0),)),
                forward.Optimal(Future(goal.value, goal.cap), goal.leak),
            )
            own = plant, rule, goal.start, goal.leak, np.zeros((1, 2, grid.size))
        market, own = batch.cast((layout.market(problem, grid, fast), own), precision)
        with jax.enable_x64(True):
            market = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=place), market)
            own = jax.tree.map(
                lambda a, size=size: jax.ShapeDtypeStruct((size, *a.shape[1:]), a.dtype, sharding=place), own
            )
            used = jax.jit(program).lower(market, own).compile().memory_analysis()
        total = used.temp_size_in_bytes + used.argument_size_in_bytes + used.output_size_in_bytes
        print(f"| {name} | {precision} | {size:,} | {total / size / 1000:,.0f} |", flush=True)
        assert total < MEMORY[platform] / 2, "two launches must fit the device at once"


if __name__ == "__main__":
    if sys.argv[1:2] not in (["gpu"], ["tpu"]) or set(sys.argv[2:]) - set(KERNELS):
        sys.exit(f"{__doc__}\nAfter gpu or tpu you may name some of: {list(KERNELS)}")
    network = os.readlink("/proc/self/ns/net")
    if "OUTER_NETWORK" not in os.environ:
        unshare = ["unshare", "-n"] if os.geteuid() == 0 else ["unshare", "-rn"]
        environment = os.environ | SAFE | {"OUTER_NETWORK": network}
        sys.exit(subprocess.run([*unshare, sys.executable, *sys.argv], env=environment, check=False).returncode)
    if os.environ["OUTER_NETWORK"] == network or not SAFE.items() <= os.environ.items():
        sys.exit("this process is not isolated; unset OUTER_NETWORK")
    compile_all(sys.argv[1], sys.argv[2:] or list(KERNELS))
