import os
from pathlib import Path

import pytest

# Compiling is most of the suite's time, so workers, subprocesses and notebooks share what is compiled.
CACHE = Path(__file__).parent.parent / ".cache" / "jax"
CACHE.mkdir(parents=True, exist_ok=True)
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(CACHE))
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=1")
os.environ["JAX_NUMPY_RANK_PROMOTION"] = "raise"
os.environ["MPLBACKEND"] = "Agg"

import jaxwf  # noqa: E402


@pytest.fixture(scope="session")
def seasonal():
    return jaxwf.example("seasonal")


@pytest.fixture(scope="session")
def plan(seasonal):
    return jaxwf.solve(seasonal)


@pytest.fixture(scope="session")
def staffed(seasonal):
    return seasonal.replace({"permanent": 8, "contracted": 3})


@pytest.fixture(scope="session")
def shop_floor(staffed):
    """Every extension at once."""
    changes = {"attendance": {"permanent": 0.9, "contracted": 0.8}, "shortage": "lost", "costs.backorder": 9}
    return jaxwf.solve(staffed.replace(changes | {"costs.setup": 6, "costs.request": 2, "costs.production": 0.5}))
