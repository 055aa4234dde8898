import os
from contextlib import contextmanager

import pytest

os.environ["JAX_NUMPY_RANK_PROMOTION"] = "raise"
os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"  # the tests' programs are small, so compiling is most of their time
os.environ["MPLBACKEND"] = "Agg"
os.environ["JAXWF_CACHE"] = "off"

import jaxwf
from jaxwf.runtime import worth

worth.WORTH_COMPILING_AGAIN = worth.WORTH_COMPILING  # so that no test depends on those before it


@pytest.fixture
def compiling(monkeypatch):
    """A context in which every method of a sweep is compiled. It lists their launches.

    Their machine code is not optimised, which halves the time. Tests that compile without this check the real settings.
    """
    from jaxwf.runtime import program
    from jaxwf.runtime.compiled import Launches

    def unoptimised(precision, usual=program._cpu_options):
        return usual(precision) | {"xla_backend_optimization_level": 0}

    @contextmanager
    def context():
        launches, run = [], Launches.run
        with monkeypatch.context() as patch:
            for name in "WORTH_COMPILING", "WORTH_COMPILING_AGAIN", "FEWEST_SCENARIOS", "FEWEST_NUMBERS":
                patch.setattr(worth, name, 0)
            patch.setattr(program, "_cpu_options", unoptimised)
            patch.setattr(Launches, "run", lambda self: launches.append(self) or run(self))
            yield launches
        assert launches

    return context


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
def levers(staffed):
    limits = {"overtime": 0.25, "storage": 9, "request": 6}
    return staffed.replace({"limits": limits, "costs.overtime": 3.75, "costs.overflow": 2})


@pytest.fixture(scope="session")
def small_boom():
    """Regimes, staffing and overtime in a plant that is quick to solve."""
    changes = {"demand.mean": [3, 5], "regimes.changes.boom.demand.mean": [5, 7], "permanent": 3, "contracted": 2}
    changes |= {"limits.overtime": 0.25, "costs.overtime": 4, "staffing.attrition": 0.05, "costs.backorder": 12}
    return jaxwf.solve(jaxwf.example("boom").replace(changes | {"discount": 0.95, "costs.hire": 2}), progress=False)


@pytest.fixture(scope="session")
def shop_floor(staffed):
    """Every extension at once."""
    changes = {"attendance": {"permanent": 0.9, "contracted": 0.8}, "shortage": "lost", "costs.backorder": 9}
    return jaxwf.solve(staffed.replace(changes | {"costs.setup": 6, "costs.request": 2, "costs.production": 0.5}))
