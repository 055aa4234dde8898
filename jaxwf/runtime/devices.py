"""Which devices a sweep runs on, and how many scenarios each takes at once."""

import warnings
from typing import Any, NamedTuple

import jax

from jaxwf.model.errors import ScenarioError, ScenarioWarning
from jaxwf.runtime.threads import cores

CPU_NUMBERS = 4096  # in one array of all the lanes: a step's arrays then stay in a core's cache
FEWEST_ON_CPU = 16  # lanes, if they share tables that are larger than the cache
FEWEST_INHERITING = 4  # lanes: with fewer, starting each operation takes longer than doing it
CPU_RUN = 32  # scenarios for each lane in a launch: at its end some lanes are idle, and that should be rare
LIVE_ARRAYS = 200  # as large as f, that a lane may hold at once; most are the requests of a menu
ACCELERATOR_SHARE = 1 / 4  # of a device's memory, for each of its two launches
ACCELERATOR_NUMBERS = 2**20  # in one array: several for each thread of a large GPU, and a piece seldom has more
ACCELERATOR_RUN = 4
TPU_LANES = 128  # more take minutes to compile there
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

    Launches that span several devices must reach them all in one order.
    """
    if len(devices) > 1:
        return 1
    return cores() if devices[0].platform == "cpu" else 2


class Widths(NamedTuple):
    """In scenarios, on one device. They are powers of two, so that few shapes come up."""

    lanes: int  # that take a step together
    capacity: int  # of a launch


def _power_of_two(most: float) -> int:
    return 1 << max(int(most), 1).bit_length() - 1


def widths(device: Any, numbers: int, job: int, most: float, sharing: float, inherits: bool = False) -> Widths:
    """For scenarios whose f holds so many numbers, in a job of so many for this device.

    A launch holds at `most` so many, and has no more lanes than usually are `sharing` their tables.
    """
    if device.platform == "cpu":
        lanes = max(CPU_NUMBERS / numbers, FEWEST_ON_CPU if numbers < CPU_NUMBERS / 4 else 1)
        if inherits:  # a lane's first scenario has nothing to inherit, so a small job takes few lanes
            lanes = min(lanes, max(min(job / cores(), sharing) / CPU_RUN, FEWEST_INHERITING))
        run = CPU_RUN
    else:
        memory = (device.memory_stats() or {}).get("bytes_limit", USUAL_MEMORY)
        in_memory = memory * ACCELERATOR_SHARE / (8 * LIVE_ARRAYS)
        lanes = min(min(in_memory, ACCELERATOR_NUMBERS) / numbers, 2 * job - 1)
        lanes = min(lanes, TPU_LANES) if device.platform == "tpu" else lanes
        run = CPU_RUN if device.platform == "tpu" else ACCELERATOR_RUN
    lanes = _power_of_two(min(lanes, most, sharing))
    return Widths(lanes=lanes, capacity=_power_of_two(min(run * lanes, most)))
