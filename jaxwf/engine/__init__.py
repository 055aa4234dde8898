"""Arrays in and arrays out. `solve`, `step` and `scan` are pure, and work under your own `jit` and `vmap`.

`jaxwf.to_arrays` lays scenarios out for them, on a grid that you choose. `solve` gives bounds that show whether that
grid is wide enough. `step` and `scan` trust it, and also work under `grad`. Call them inside `jax.enable_x64(True)`.
"""

from jaxwf.engine.public import Market, Plant, Step, scan, step
from jaxwf.engine.whole import Answer, solve

__all__ = ["Answer", "Market", "Plant", "Step", "scan", "solve", "step"]
