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
    "fast": {},
    "fast, horizon": {"horizon": 12, "supply": {"kind": "high-low", "pool": 20}},
    "fast, absences": {"attendance": {"permanent": 0.9, "contracted": 0.8}},
    "fast, tenfold": {"demand.mean": [100, 150, 100, 50]},
    "fast, several laws": {},
    "general": {"costs.setup": 20},
    "levers": LEVERS["overtime"] | {"limits.storage": 9, "costs.overflow": 2},
    "memory": LEVERS["staffing and two regimes"],
    "statistics": {},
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


def kernel_and_inputs(name):
    """For two scenarios."""
    import jaxwf
    from jaxwf.engine import bellman, means
    from jaxwf.plan import trace
    from jaxwf.solver.batch import LOWER, UPPER, Batch
    from jaxwf.solver.cases import Cases
    from jaxwf.solver.first_grid import first_grids
    from jaxwf.solver.options import Options

    scenario = jaxwf.Scenario.from_dict(WORKLOADS["normal"].tree() | {"permanent": 8, "contracted": 3})
    scenario = scenario.replace(KERNELS[name])
    other = scenario.replace({"supply.cov": 0.2, "demand.mean": [9] * 4}) if "laws" in name else scenario
    cases = Cases.join([Cases.of(scenario), Cases.of(other)])
    grid = first_grids(cases, 1e-6, alike=True).shared()
    if name == "statistics":
        batch = trace.policy_batch(cases, grid, Options(), SCENARIOS)
        guesses = np.repeat(1.0 * batch.first_states[None], 3, axis=0)
        inputs = *batch.inputs(UPPER, batch.first_guess()), trace.ties(cases, cases.discount), cases.leak, guesses
        return batch, means.best_outcome, inputs, (0,)
    batch = Batch.of(cases, grid, Options(), SCENARIOS)
    inputs = batch.inputs(LOWER, batch.first_guess())
    if scenario.horizon:
        return batch, bellman.cycle, (*inputs, cases.horizon), (grid.fast,)
    return batch, bellman.bracket, (*inputs, batch.start, batch.start, cases.leak), (grid.fast,)


def compile_all(platform, names):
    import jax

    from jaxwf.runtime import compiled
    from jaxwf.runtime.chunks import cast, scenarios_of
    from jaxwf.runtime.launch_plan import launch_shape

    place = jax.sharding.SingleDeviceSharding(absent_device(platform))
    device = SimpleNamespace(platform=platform, memory_stats=lambda: {"bytes_limit": MEMORY[platform]})
    print("| Kernel | Precision | Scenarios per launch | kB per scenario |\n| --- | --- | --- | --- |")
    for name, precision in itertools.product(names, PRECISIONS[platform]):
        if name == "statistics" and precision == "float32":
            continue  # they are always worked out in float64
        batch, kernel, inputs, settings = kernel_and_inputs(name)
        shape = launch_shape(batch.launch.size.numbers, SCENARIOS, device)
        inputs = scenarios_of(inputs, np.zeros(shape.scenarios, int))
        arguments = cast((batch.market, inputs, np.int32(shape.scenarios)), precision)
        with jax.enable_x64(precision == "float64"):
            shapes = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=place), arguments)
            program = jax.jit(compiled.program(kernel, settings, shape, in_turn=False))
            used = program.lower(*shapes).compile().memory_analysis()
        total = used.temp_size_in_bytes + used.argument_size_in_bytes + used.output_size_in_bytes
        print(f"| {name} | {precision} | {shape.scenarios:,} | {total / shape.scenarios / 1000:,.0f} |", flush=True)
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
