"""What a trace amounts to, in units of product, workers and money."""

import numpy as np

from jaxwf.solver.trace import Trace

STOCK = ("net_inventory", "on_hand", "backlog")
NAMES = (
    *STOCK,
    *("lost_sales", "demand", "fill_rate", "stockout_probability"),
    *("production", "production_permanent", "production_contracted", "production_temporary", "temporary_share"),
    *("contracted_called", "temporary_requested", "temporary_received", "temporary_idle", "temporary_surplus"),
    *("request_probability", "production_probability"),
)


def _means(trace: Trace, weighting: int) -> dict[str, np.ndarray]:
    """Expected amounts in each period. Workers are counted as permanent-worker equivalents."""
    problem, flow, demand, stock = trace.problem, trace.flow, trace.market.demand, trace.grid.stock
    unit, crew = problem.unit, problem.crew

    def at_start(table: np.ndarray) -> np.ndarray:
        return (np.asarray(flow.before)[weighting] * table).sum(-1)

    def at_end(table: object) -> np.ndarray:
        return (np.asarray(flow.after)[weighting] * trace.by_period(table)).sum(-1)

    on_hand, short, wanted = at_end(demand.on_hand), at_end(demand.short), trace.by_period(problem.mean_demand)
    backlog = short * (not problem.lost_sales)
    runs_out = np.where(stock < 0, 1, np.asarray(demand.spill)[:, np.maximum(stock, 0)])
    permanent, ensured, made = at_start(np.moveaxis(flow.conduct.made, 1, 0))
    received = at_start(trace.of_request(trace.market.supply.expected)) if trace.market.supply else 0 * made
    return {
        "net_inventory": unit * (on_hand - backlog),
        "on_hand": unit * on_hand,
        "backlog": unit * backlog,
        "lost_sales": unit * (short - backlog),
        "demand": unit * wanted,
        "served": unit * np.clip(at_end(np.maximum(stock, 0)[None]) - on_hand, 0, wanted),
        "stockout_probability": at_end(runs_out),
        "production": unit * made,
        "production_permanent": unit * permanent,
        "production_contracted": unit * np.maximum(ensured - permanent, 0),
        "production_temporary": unit * np.maximum(made - ensured, 0),
        "contracted_called": crew * at_start(trace.called),
        "temporary_requested": crew * at_start(trace.request),
        "temporary_received": crew * received,
        "temporary_idle": crew * np.clip(received - (made - ensured), 0, received),
        "request_probability": at_start(trace.request > 0),
        "production_probability": at_start(np.asarray(flow.conduct.starts)),
    }


def _with_shares(means: dict[str, np.ndarray], grows: bool) -> dict[str, np.ndarray]:
    def share(part: str, whole: str, empty: float) -> np.ndarray:
        return np.divide(
            means[part], means[whole], out=np.full(np.shape(means[part]), empty), where=means[whole] > 1e-14
        )

    result = means | {
        "fill_rate": share("served", "demand", 1.0),
        "temporary_share": share("production_temporary", "production", 0.0),
        "temporary_surplus": share("temporary_idle", "temporary_received", 0.0),
    }
    if grows:
        limits = {"net_inventory": -np.inf, "backlog": np.inf, "on_hand": 0, "fill_rate": 0, "stockout_probability": 1}
        result |= {name: np.full(np.shape(result[name]), float(limit)) for name, limit in limits.items()}
    return {name: result[name] for name in NAMES}


def by_period(trace: Trace) -> dict[str, np.ndarray]:
    """Over a horizon, each period's expectation; without one, the long-run mean of each period of the cycle."""
    return _with_shares(_means(trace, -1), trace.grows)


def rows(trace: Trace) -> list[dict[str, float]]:
    columns = by_period(trace)
    return [{"period": t + 1} | {name: float(columns[name][t]) for name in columns} for t in trace.periods.tolist()]


def overall(trace: Trace) -> dict[str, float]:
    """Means per period. A share is a ratio of those means."""
    means = {name: np.asarray(values.mean()) for name, values in _means(trace, -1).items()}
    return {name: float(value) for name, value in _with_shares(means, trace.grows).items()}


def cost_split(trace: Trace, slope: np.ndarray | None = None) -> dict[str, float]:
    """The cost by kind, weighted as the cost itself is. `slope` prices backlog that falls below the grid."""
    case, means, crew, unit = trace.case, _means(trace, 0), trace.problem.crew, trace.problem.unit
    discount = case.discount[0]
    weights = discount**trace.periods * case.cost_per_rate[0]
    amounts = {
        "permanent": case.permanent[0],
        "reservation": case.contracted[0],
        "utilization": means["contracted_called"] / crew * trace.by_period(case.attendance[0, 1]),
        "temporary": means["temporary_received"] / crew,
        "holding": means["on_hand"] / unit,
        "backorder": (means["backlog"] + means["lost_sales"]) / unit,
        "production": means["production"] / unit,
        "setup": means["production_probability"],
        "request": means["request_probability"],
    }
    split = {name: float(weights @ (trace.by_period(case.cost(name)[0]) * amounts[name])) for name in amounts}
    below = trace.overshoot[0] * (trace.flow.conduct.slope if slope is None else slope)
    split["backorder"] += float(discount * weights @ below)
    return split
