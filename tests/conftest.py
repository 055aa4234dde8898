import os

import pytest

os.environ["JAX_NUMPY_RANK_PROMOTION"] = "raise"
os.environ["MPLBACKEND"] = "Agg"

import jaxwf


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
