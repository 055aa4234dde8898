"""Which devices a sweep runs on, and how many scenarios each takes at once."""

import warnings
from typing import Any, NamedTuple

import jax

from jaxwf.model.errors import ScenarioError, ScenarioWarning
from jaxwf.runtime.threads import cores

CPU_NUMBERS = 4096  # in one array of a block: a step's arrays then stay in a core's cache
FEWEST_ON_CPU = 16  # scenarios in a block, if they share tables that are larger than the cache
CPU_BLOCKS = 32  # in a launch: each launch ends with some that are partly empty
LIVE_ARRAYS = 200  # as large as f, that a block may hold at once; most are the requests of a band
ACCELERATOR_SHARE = 1 / 4  # of a device's memory, for each of its two launches
ACCELERATOR_NUMBERS = 2**20  # in one array: several for each thread of a large GPU, and a piece seldom has more
ACCELERATOR_BLOCKS = 2
TPU_BLOCK = 128  # scenarios: wider blocks take minutes to compile there
USUAL_MEMORY = 8e9  # bytes, for a device that does not say


def chosen_devices() -> tuple[Any, ...]:
    """The device that `jax.default_device` names, or else all local ones."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    if chosen is not None and not isinstance(chosen, str):
        return (chosen,)
    try:
        return tuple(jax.local_devices(backend=chosen))
    except (RuntimeError, AssertionError) as error:  # the second if no platform that was named is installed
        platforms = chosen or jax.config.jax_platforms  # type: ignore[attr-defined]
        cause = str(error) or f"this machine has none for JAX_PLATFORMS={platforms}"
        raise ScenarioError(
            f"JAX cannot start its devices: {cause}. Install jaxwf with its `cuda` or `tpu` extra on a machine that "
            "has one, or run on the CPU (JAX_PLATFORMS=cpu)"
        ) from None


def has_float64(device: Any) -> bool:
    """Apple's Metal has none. A TPU emulates it slowly, and with only float32's range."""
    return device.platform in ("cpu", "gpu")


def devices_for(precision: str) -> tuple[Any, ...]:
    """Float64 is never lowered to float32 in silence: without it, the CPU takes the devices' place."""
    chosen = chosen_devices()
    if precision == "float32" or has_float64(chosen[0]):
        return chosen
    lack = f"the {chosen[0].device_kind} has no native float64"
    advice = 'to use it, ask for precision="float32" (--precision float32)'
    try:
        cpu = jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        raise ScenarioError(f"precision: {lack}, and JAX_PLATFORMS leaves out the CPU; {advice}") from None
    warnings.warn(f"{lack}, so this sweep runs on the CPU; {advice}", ScenarioWarning, stacklevel=1)
    return (cpu,)


def threads_for(devices: tuple[Any, ...]) -> int:
    """While one of an accelerator's threads waits for its launch, the other gets the next one ready.

    Launches that span several devices exchange f, and must reach them all in one order.
    """
    if len(devices) > 1:
        return 1
    return cores() if devices[0].platform == "cpu" else 2


class Widths(NamedTuple):
    """In scenarios, on one device. They are powers of two, so that few shapes come up."""

    block: int  # that take a cycle together
    launch: int


def _power_of_two(most: float) -> int:
    return 1 << max(int(most), 1).bit_length() - 1


def widths(device: Any, numbers: int, job: int, most: float, sharing: float) -> Widths:
    """For scenarios whose f holds so many numbers, in a job of so many for this device.

    A launch holds at `most` so many, and a block no more than usually are `sharing` their tables.
    """
    if device.platform == "cpu":
        block = max(CPU_NUMBERS / numbers, FEWEST_ON_CPU if numbers < CPU_NUMBERS / 4 else 1)
        blocks = CPU_BLOCKS
    else:
        memory = (device.memory_stats() or {}).get("bytes_limit", USUAL_MEMORY)
        in_memory = memory * ACCELERATOR_SHARE / (8 * LIVE_ARRAYS)
        block = min(min(in_memory, ACCELERATOR_NUMBERS) / numbers, 2 * job - 1)
        block = min(block, TPU_BLOCK) if device.platform == "tpu" else block
        blocks = CPU_BLOCKS if device.platform == "tpu" else ACCELERATOR_BLOCKS
    block = _power_of_two(min(block, most, sharing))
    return Widths(block=block, launch=_power_of_two(min(blocks * block, most)))
