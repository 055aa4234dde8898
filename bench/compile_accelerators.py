"""Compiles the methods for an A100 or a TPU v5e without having one, and reports their memory. Nothing is run.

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
from unittest import mock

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
PLANTS = {
    "seasonal": {},
    "horizon": {"horizon": 12, "supply": {"kind": "high-low", "pool": 20}},
    "table": {"costs.setup": 20, "attendance.permanent": 0.9},
    "events": {"timing": {"demand_known": True, "lead_time": 1}, "limits.production": 30},
    "everything": LEVERS["staffing and two regimes"] | LEVERS["overtime"] | {"attendance.contracted": 0.8},
}
PRECISIONS = {"gpu": ("float32", "float64"), "tpu": ("float32",)}  # a TPU is never sent float64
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


def methods(name, precision):
    """Each method that a sweep with statistics and arrays calls, with its tasks, noted from small sweeps in NumPy."""
    import jaxwf
    from jaxwf.runtime.launch import Launcher

    scenario = jaxwf.Scenario.from_dict(WORKLOADS["normal"].tree() | {"permanent": 8}).replace(PLANTS[name])
    keep = "best_position" if precision == "float64" and not scenario.timing else None  # the others have no arrays
    calls = {}
    launch = Launcher.__call__

    def noted(self, method, tasks, *rest):
        stages = getattr(getattr(tasks, "model", None), "stages", None)
        is_on_host = type(method).__name__ == "ForwardPass" and stages.table_width
        if tasks.value.shape[1] > 1 and not is_on_host:
            is_lower = stages is not None and stages.relaxed.ceiling is not None
            calls[method, is_lower] = method, tasks if stages else tasks._replace(probes=1)
        return launch(self, method, tasks, *rest)

    with mock.patch.object(Launcher, "__call__", noted):
        for contracted in 3, None:
            own = scenario.replace({"contracted": contracted})
            jaxwf.sweep(own, {"costs.backorder": [49, 50]}, statistics=True, keep=keep, progress=False)
    return calls.values()


def compile_all(platform, names):
    import jax

    from jaxwf.runtime.compiled import Flat
    from jaxwf.runtime.devices import widths
    from jaxwf.runtime.program import Signature, compile_program

    absent = absent_device(platform)
    device = SimpleNamespace(platform=platform, memory_stats=lambda: {"bytes_limit": MEMORY[platform]})
    print("| Plant | Precision | Programs | Lanes | Most MB in a launch |\n" + "| --- " * 5 + "|")
    for name, precision in itertools.product(names, PRECISIONS[platform]):
        sizes = []
        for method, tasks in methods(name, precision):
            lanes, capacity = widths(device, tasks.numbers, SCENARIOS, most=np.inf, sharing=np.inf)
            signature = Signature(method, Flat.of(tasks, precision).task, lanes, capacity, precision)
            used = compile_program(signature, (absent,))
            used = used.memory_analysis()
            sizes.append(used.temp_size_in_bytes + used.argument_size_in_bytes + used.output_size_in_bytes)
        print(f"| {name} | {precision} | {len(sizes)} | {lanes:,} | {max(sizes) / 1e6:,.0f} |", flush=True)
        assert max(sizes) < MEMORY[platform] / 2, "two launches must fit the device at once"
        jax.clear_caches()


if __name__ == "__main__":
    if sys.argv[1:2] not in (["gpu"], ["tpu"]) or set(sys.argv[2:]) - set(PLANTS):
        sys.exit(f"{__doc__}\nAfter gpu or tpu you may name some of: {list(PLANTS)}")
    network = os.readlink("/proc/self/ns/net")
    if "OUTER_NETWORK" not in os.environ:
        unshare = ["unshare", "-n"] if os.geteuid() == 0 else ["unshare", "-rn"]
        environment = os.environ | SAFE | {"OUTER_NETWORK": network}
        sys.exit(subprocess.run([*unshare, sys.executable, *sys.argv], env=environment, check=False).returncode)
    if os.environ["OUTER_NETWORK"] == network or not SAFE.items() <= os.environ.items():
        sys.exit("this process is not isolated; unset OUTER_NETWORK")
    compile_all(sys.argv[1], sys.argv[2:] or list(PLANTS))
