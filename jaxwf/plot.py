"""Pictures. Each function draws on the Matplotlib axes that it is given, or on new ones, and returns them."""

from jaxwf.views.backtest import backtest
from jaxwf.views.fit_plots import demand_fit, supply_fit
from jaxwf.views.offers import contract_map
from jaxwf.views.period_plots import production, staff_fan, stock_fan
from jaxwf.views.plots import (
    capacity_map,
    cost_against_fill_rate,
    cost_surface,
    decision_cost,
    policy,
    policy_by_regime,
    tornado,
)
from jaxwf.views.regret_map import regret_map

__all__ = [
    "backtest",
    "capacity_map",
    "contract_map",
    "cost_against_fill_rate",
    "cost_surface",
    "decision_cost",
    "demand_fit",
    "policy",
    "policy_by_regime",
    "production",
    "regret_map",
    "staff_fan",
    "stock_fan",
    "supply_fit",
    "tornado",
]
