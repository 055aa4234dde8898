"""Exact workforce and inventory planning under uncertain demand and labour supply.

Names are imported on first use, so that a command loads only the libraries that it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxwf.model.display import display_with
from jaxwf.runtime import process as _process  # noqa: F401 (it notes forks and upgrades from now on)
from jaxwf.version import __version__ as __version__

if TYPE_CHECKING:
    from jaxwf import engine, paper, plot
    from jaxwf.analysis.backtest import backtest
    from jaxwf.analysis.compare import compare
    from jaxwf.analysis.contracts import contracts
    from jaxwf.analysis.cost_function import cost_function
    from jaxwf.analysis.own_policy import evaluate
    from jaxwf.analysis.regret import regret
    from jaxwf.analysis.sensitivity import sensitivity, worker_values
    from jaxwf.analysis.simulate import simulate
    from jaxwf.analysis.stability import stable_ranges
    from jaxwf.analysis.sweep import sweep
    from jaxwf.fitting.fit_demand import fit_demand
    from jaxwf.fitting.fit_supply import fit_supply
    from jaxwf.loading import example, load
    from jaxwf.model.errors import ScenarioError, ScenarioWarning
    from jaxwf.model.own_laws import demand_law, supply_law
    from jaxwf.model.scenario import Scenario
    from jaxwf.plan.plan import Plan, load_plan
    from jaxwf.plan.solve import solve
    from jaxwf.solver import to_arrays
    from jaxwf.views.explore import explore
    from jaxwf.views.report import report

_HOMES = {
    "Plan": "plan.plan",
    "Scenario": "model.scenario",
    "ScenarioError": "model.errors",
    "ScenarioWarning": "model.errors",
    "backtest": "analysis.backtest",
    "compare": "analysis.compare",
    "contracts": "analysis.contracts",
    "cost_function": "analysis.cost_function",
    "demand_law": "model.own_laws",
    "evaluate": "analysis.own_policy",
    "example": "loading",
    "explore": "views.explore",
    "fit_demand": "fitting.fit_demand",
    "fit_supply": "fitting.fit_supply",
    "load": "loading",
    "load_plan": "plan.plan",
    "regret": "analysis.regret",
    "report": "views.report",
    "sensitivity": "analysis.sensitivity",
    "simulate": "analysis.simulate",
    "solve": "plan.solve",
    "stable_ranges": "analysis.stability",
    "supply_law": "model.own_laws",
    "sweep": "analysis.sweep",
    "to_arrays": "solver",
    "worker_values": "analysis.sensitivity",
}

__all__ = [
    "Plan",
    "Scenario",
    "ScenarioError",
    "ScenarioWarning",
    "backtest",
    "compare",
    "contracts",
    "cost_function",
    "demand_law",
    "engine",
    "evaluate",
    "example",
    "explore",
    "fit_demand",
    "fit_supply",
    "load",
    "load_plan",
    "paper",
    "plot",
    "regret",
    "report",
    "sensitivity",
    "simulate",
    "solve",
    "stable_ranges",
    "supply_law",
    "sweep",
    "to_arrays",
    "worker_values",
]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"jaxwf.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"jaxwf.{name}")
    raise AttributeError(f"module 'jaxwf' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


def _html(subject: Any) -> str:
    from jaxwf.views.notebook import html

    return html(subject)


display_with(_html)
