"""doctor."""

from collections import Counter
from typing import Annotated

import typer

from jaxwf import __version__
from jaxwf.cli.common import show

DISTRUST = (
    "Do not trust large sweeps on these devices. Run them on the CPU (JAX_PLATFORMS=cpu), and please report this."
)


def doctor(
    precision: Annotated[
        str | None, typer.Option(help="float64 or float32. By default, float64 if it can be had.")
    ] = None,
) -> None:
    """Name the devices, run a small sweep on them, and compare it with NumPy. Exit with 1 if the two disagree."""
    import jax

    from jaxwf.analysis.doctor import check_up
    from jaxwf.runtime.devices import chosen_devices, has_float64
    from jaxwf.runtime.program_cache import cache_folder

    devices = chosen_devices()
    kinds = Counter(device.device_kind for device in devices)
    named = ", ".join(f"{count} × {kind}" for kind, count in kinds.items())
    lines = [f"jaxwf {__version__}, with JAX {jax.__version__}.", f"Devices: {named} ({devices[0].platform})."]
    if devices[0].platform == "cpu":
        lines.append("No GPU or TPU is in use. For one, install jaxwf with its `cuda` or `tpu` extra.")
    if not has_float64(devices[0]):
        lines.append("They have no native float64, so a sweep uses them only with --precision float32.")
    folder = cache_folder()
    lines.append(f"Compiled programs are kept in {folder}." if folder else "Compiled programs are not kept on disk.")
    show(lines)
    try:
        found = check_up(precision)
    except (ArithmeticError, jax.errors.JaxRuntimeError) as error:
        show([f"The sweep failed: {error}", DISTRUST])
        raise typer.Exit(1) from None
    show(
        [
            f"The first sweep had {found.scenarios:,} scenarios in {found.precision}, with their statistics. It took "
            f"{found.first_seconds:.1f} s, with any compiling. Scenarios without a proved cost: {found.unanswered:,}.",
            f"NumPy solved {found.compared} of them again. The costs agree to {found.cost_gap:.1e} of their size, and "
            f"the statistics to {found.statistics_gap:.1e}. Costs outside their error bounds: {found.past_bounds}.",
            f"Without statistics, the devices prove {found.rate:,.0f} scenarios a second, and NumPy "
            f"{found.numpy_rate:,.0f}.",
            "The devices agree with NumPy." if found.passed else DISTRUST,
        ]
    )
    if not found.passed:
        raise typer.Exit(1)
