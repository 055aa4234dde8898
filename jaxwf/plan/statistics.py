"""What a forward pass amounts to, in units of product, workers and money. Each result is by case."""

import numpy as np

from jaxwf.engine.backend import map_arrays
from jaxwf.engine.means import Means
from jaxwf.solver.cases import Cases
from jaxwf.solver.columns import BROUGHT_IN_BY, PRICES

NAMES = (
    *("net_inventory", "on_hand", "backlog", "lost_sales", "demand", "fill_rate", "stockout_probability"),
    *("production", "production_permanent", "production_contracted", "production_temporary", "temporary_share"),
    *("contracted_called", "temporary_requested", "temporary_received", "temporary_idle", "temporary_surplus"),
    *("request_probability", "production_probability"),
)
COSTS = tuple(name for path, name in PRICES.items() if path not in BROUGHT_IN_BY)
# The statistics and the kinds of cost that a scenario has only with the field at that path.
OPTIONAL = {
    "limits.overtime": (("production_overtime",), ("overtime",)),
    "limits.storage": (("overflow",), ("overflow",)),
    "end": ((), ("end",)),
    "staffing": (("staff", "hired", "dismissed"), ("hire", "dismiss")),
}
NOTHING = 1e-14  # a mean this small is rounding, and has no shares
WHEN_BACKLOG_GROWS = {
    "net_inventory": -np.inf,
    "backlog": np.inf,
    "on_hand": 0,
    "fill_rate": 0,
    "stockout_probability": 1,
}

Table = dict[str, np.ndarray]


def _repeated(table: np.ndarray, periods: int) -> np.ndarray:
    """A table over the cycle, for so many periods."""
    return table[np.arange(periods) % len(table)]


def _amounts(cases: Cases, means: Means) -> Table:
    """Undiscounted, by period. Workers are counted as permanent-worker equivalents."""
    means = map_arrays(lambda mean: mean[-1], means)
    unit, crew, lost = cases.by_law(lambda laws: (laws.unit, laws.crew, laws.lost_sales))
    wanted = _repeated(cases.mean_demand, len(means.made)) * (1 if means.chance is None else means.chance)
    by_temps = np.maximum(means.made - means.by_own - (0 if means.overtime is None else means.overtime), 0)
    optional = {"production_overtime": (unit, means.overtime), "overflow": (unit, means.overflow)}
    optional |= {name: (crew, getattr(means, name)) for name in ("staff", "hired", "dismissed")}
    amounts = {
        "net_inventory": unit * (means.on_hand - means.short * (1 - lost)),
        "on_hand": unit * means.on_hand,
        "backlog": unit * means.short * (1 - lost),
        "lost_sales": unit * means.short * lost,
        "demand": unit * wanted,
        "served": unit * np.clip(means.served, 0, wanted),
        "stockout_probability": means.stockout,
        "production": unit * means.made,
        "production_permanent": unit * means.by_permanent,
        "production_contracted": unit * np.maximum(means.by_own - means.by_permanent, 0),
        "production_temporary": unit * by_temps,
        "contracted_called": crew * means.called,
        "temporary_requested": crew * means.request,
        "temporary_received": crew * means.received,
        "temporary_idle": crew * np.clip(means.received - by_temps, 0, means.received),
        "request_probability": means.asks,
        "production_probability": means.starts,
    }
    amounts |= {name: size * mean for name, (size, mean) in optional.items() if mean is not None}
    return {name: amount.reshape(-1, cases.regimes, len(cases)).sum(1) for name, amount in amounts.items()}


def _with_shares(cases: Cases, amounts: Table, grows: np.ndarray | bool) -> Table:
    def share(part: str, whole: str, empty: float) -> np.ndarray:
        return np.divide(
            amounts[part], amounts[whole], out=np.full(amounts[part].shape, empty), where=amounts[whole] > NOTHING
        )

    result = amounts | {
        "fill_rate": share("served", "demand", 1.0),
        "temporary_share": share("production_temporary", "production", 0.0),
        "temporary_surplus": share("temporary_idle", "temporary_received", 0.0),
    }
    for name, limit in WHEN_BACKLOG_GROWS.items():
        if np.isinf(limit) or cases.regimes == 1:  # with regimes, it may grow after only some of them
            result[name] = np.where(grows, limit, result[name])
    return {name: result[name] for name in dict.fromkeys([*NAMES, *result]) if name != "served"}


def by_period(cases: Cases, means: Means, grows: np.ndarray | bool) -> Table:
    """Over a horizon, each period's expectation; without one, the long-run mean of each period of the cycle."""
    return _with_shares(cases, _amounts(cases, means), grows)


def overall(cases: Cases, means: Means, grows: np.ndarray | bool) -> Table:
    """Means per period. A share is a ratio of those means."""
    return _with_shares(cases, {name: amount.mean(0) for name, amount in _amounts(cases, means).items()}, grows)


def _end_cost(cases: Cases, means: Means) -> np.ndarray:
    """f after the last period, but for what `below_grid` holds of it."""
    last = map_arrays(lambda mean: mean[-cases.regimes :].sum(0), means)
    left = last.on_hand - last.short * ~cases.by_law(lambda laws: laws.lost_sales) + last.overshoot
    short = last.surplus - left + cases.limit("closing_stock")[0]
    return cases.discount**cases.horizon * (cases.costs.short[0] * short - cases.costs.salvage[0] * last.surplus)


def cost_split(cases: Cases, means: Means) -> Table:
    """The cost by kind, weighted as the cost itself is."""
    means = map_arrays(lambda mean: mean[0], means)
    stages, chance = len(means.made), 1 if means.chance is None else means.chance
    weights = cases.discount ** (np.arange(stages)[:, None] // cases.regimes) * cases.cost_per_rate
    amounts = {
        "permanent": cases.permanent * chance if means.staff is None else means.staff,
        "reservation": cases.contracted * chance,
        "utilization": means.called * _repeated(cases.turnout[1], stages),
        "temporary": means.received,
        "holding": means.on_hand,
        "backorder": means.short,
        "production": means.made,
        "setup": means.starts,
        "request": means.asks,
        "overtime": means.overtime,
        "overflow": means.overflow,
        "hire": means.hired,
        "dismiss": means.dismissed,
    }
    paid = {
        name: _repeated(getattr(cases.costs, name), stages) * own for name, own in amounts.items() if own is not None
    }
    paid["backorder"] += cases.discount * means.below_grid
    split = {name: (weights * part).sum(0) for name, part in paid.items()}
    return split if means.surplus is None else split | {"end": _end_cost(cases, means)}


def single(table: Table) -> dict[str, float]:
    return {name: float(column[0]) for name, column in table.items()}


def rows(table: Table) -> list[dict[str, float]]:
    """One case's `by_period`."""
    return [{"period": t + 1} | {name: float(table[name][t, 0]) for name in table} for t in range(len(table["demand"]))]
