"""Arrays in and arrays out. `step` and `scan` work under your own `jit`, `vmap` and `grad`.

`jaxwf.to_arrays` lays a scenario out for them. They solve the model on the grid that they are given and check
nothing; `jaxwf.solve` is what sizes the grid and bounds the error. Call them inside `jax.enable_x64(True)`.
"""

from jaxwf.engine.public import Market, Plant, Step, scan, step

__all__ = ["Market", "Plant", "Step", "scan", "step"]
