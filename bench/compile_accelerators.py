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

import numpy as np
from workloads import LEVERS, WORKLOADS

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
# Changes to the seasonal plant.
KERNELS = {
    "curve": {},
    "horizon": {"horizon": 12, "supply": {"kind": "high-low", "pool": 20}},
    "absences": {"attendance": {"permanent": 0.9, "contracted": 0.8}},
    "tenfold": {"demand.mean": [100, 150, 100, 50]},
    "table": {"costs.setup": 20},
    "levers": LEVERS["overtime"] | {"limits.storage": 9, "costs.overflow": 2},
    "memory": LEVERS["staffing and two regimes"],
}
PRECISIONS = {"gpu": ("float32", "float64"), "tpu": ("float32",)}  # a TPU's float64 takes half an hour to compile
SCENARIOS = 16_384  # in a batch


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


def launch(name, device):
    """The lower bound's kernel, which holds all that the finder's does, and its arguments."""
    import jaxwf
    from jaxwf.runtime.compiled import launch_width
    from jaxwf.solver import Problem
    from jaxwf.solver.find.edges import edge_wages
    from jaxwf.solver.find.growth import first_grid
    from jaxwf.solver.problem.layout import shape_of
    from jaxwf.solver.prove import bracket
    from jaxwf.solver.prove.models import lower_model

    scenario = jaxwf.Scenario.from_dict(WORKLOADS["normal"].tree() | {"permanent": 8, "contracted": 3})
    scenario = scenario.replace(KERNELS[name])
    grid = first_grid(Problem.of(scenario), crew=1, tolerance=1e-6, fineness=0, tabulated=name == "table")
    width = launch_width((grid.staff + 1) * grid.size ** (1 + grid.tabulated), SCENARIOS, device, None)
    problem = Problem.of(scenario, count=width)
    arguments = lower_model(problem, grid, edge_wages(problem))[0], np.zeros(shape_of(problem, grid))
    if scenario.horizon:
        return width, bracket.over_horizon, (*arguments, np.int32(bracket.LOWER))
    claim = bracket.Claim(np.zeros((1, width)), np.zeros((problem.regimes, width)))
    return width, bracket.for_ever, (*arguments, claim, np.int32(bracket.LOWER), np.int32(5))


def compile_all(platform, names):
    import jax

    from jaxwf.runtime.compiled import Signature

    place = jax.sharding.SingleDeviceSharding(absent_device(platform))
    device = SimpleNamespace(platform=platform, memory_stats=lambda: {"bytes_limit": MEMORY[platform]})
    print("| Kernel | Precision | Scenarios per launch | kB per scenario |\n| --- | --- | --- | --- |")
    for name, precision in itertools.product(names, PRECISIONS[platform]):
        width, kernel, arguments = launch(name, device)
        signature, arrays = Signature.of(arguments, precision)
        with jax.enable_x64(precision == "float64"):
            shapes = [jax.ShapeDtypeStruct(array.shape, array.dtype, sharding=place) for array in arrays]
            used = jax.jit(signature.program(kernel)).lower(*shapes).compile().memory_analysis()
        total = used.temp_size_in_bytes + used.argument_size_in_bytes + used.output_size_in_bytes
        print(f"| {name} | {precision} | {width:,} | {total / width / 1000:,.0f} |", flush=True)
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
