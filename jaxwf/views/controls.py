"""Which of a scenario's fields `explore` offers, over what range, and what a new value changes."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxwf.analysis.knobs import Knob, is_share, knobs
from jaxwf.model.demand import DEMAND_LAWS
from jaxwf.model.scenario import Scenario
from jaxwf.model.supply import SUPPLY_LAWS
from jaxwf.plan.plan import Plan

REACH, STEPS = 3, 100  # a slider runs to so many times its value, in about so many steps
NEEDS_A_TABLE = ("pmf", "table")
NOT_BELOW = {"discount": 0.8, "service.fill_rate": 0.8, "attendance.permanent": 0.5, "attendance.contracted": 0.5}


class Field(NamedTuple):
    path: str
    value: Any  # or the one to start from, if it is left out
    given: bool = True
    left_out: str = ""  # what that means, if it may be
    choices: tuple[str, ...] = ()
    low: float = 0
    high: float = 1
    step: float = 0.01


def _number(scenario: Scenario, path: str, otherwise: float = 0, left_out: str = "") -> Field:
    given = scenario.get(path) is not None
    value = float(f"{np.mean(scenario.get(path)) if given else otherwise:.10g}")
    field = Field(path, value, given, left_out)
    if is_share(path) or path in ("discount", "limits.overtime"):
        low = NOT_BELOW.get(path, 0)
        return field._replace(low=low, step=0.001 if low > 0.5 else 0.01)
    knob = Knob(scenario if given else _with(scenario, path, value), path)
    high = REACH * (
        knob.scale if value or path.startswith(("costs", "end")) else np.mean(scenario.demand.at(0).level()) + 1
    )
    step = knob.grain or 10 ** math.floor(math.log10(high / STEPS))
    low = -high if path == "initial_inventory" and scenario.shortage != "lost" else 1.0 * (path == "horizon")
    return field._replace(low=step * round(low / step), high=step * math.ceil(high / step), step=step)


def fields(plan: Plan) -> list[Field]:
    scenario, means = plan.scenario, plan.statistics
    unit, demand = scenario.productivity.output, plan.by_period["demand"].max()
    optional = {
        "permanent": (plan.permanent, "the best is found"),
        "contracted": (plan.contracted, "the best is found"),
        "horizon": (scenario.periods, "for ever"),
        "service.fill_rate": (min(max(round(np.nan_to_num(means["fill_rate"]), 3), 0.8), 0.999), "a cost of shortage"),
        "limits.overtime": (0.2, "no overtime"),
        "limits.storage": (unit * math.ceil(demand / unit), "no limit"),
        "limits.request": (math.ceil(demand / unit), "no limit"),
        "staffing.attrition": (0, "the staff is fixed"),
    }
    laws: dict[str, dict] = {"demand": DEMAND_LAWS, "supply": SUPPLY_LAWS}
    menus = {f"{name}.kind": [kind for kind in kinds if kind not in NEEDS_A_TABLE] for name, kinds in laws.items()}
    menus |= {"shortage": ["backorder", "lost"]} | (
        {"regimes.start": list(scenario.regimes.names)} if scenario.regimes else {}
    )
    numbers = [knob.path for knob in knobs(scenario)] + [
        f"costs.{name}" for name, cost in scenario.costs if cost is not None
    ]
    numbers += ["discount", "initial_inventory", "attendance.permanent", "attendance.contracted"]
    numbers += [f"end.{name}" for name in ("stock", "short", "salvage") if scenario.horizon]
    found = [_number(scenario, path, *own) for path, own in optional.items()]
    found += [_number(scenario, path) for path in dict.fromkeys(numbers) if path not in optional]
    for path, choices in menus.items():
        value = scenario.get(path)
        value = (
            scenario.regimes.names[scenario.regimes.first] if scenario.regimes and path == "regimes.start" else value
        )
        found.append(Field(path, value, choices=tuple(dict.fromkeys([*choices, value]))))
    order = ["permanent", "contracted", "demand", "supply", "service", "costs", "limits", "staffing", "regimes"]
    return sorted(
        found, key=lambda field: ([*order, table := field.path.partition(".")[0]].index(table), not field.choices)
    )


def _other_law(scenario: Scenario, name: str, kind: str) -> dict[str, Any]:
    """It keeps the parameters that the two laws share."""
    means = [scenario.demand.at(period).level() for period in range(scenario.periods)]
    pool = math.ceil(2 * max(means) / scenario.productivity.output) + 1
    usual: dict[str, Any] = {"mean": means, "cov": 0.2, "p": 0.8, "pool": pool} | dict(scenario.get(name))
    if kind == "negative-binomial":
        usual["cov"] = np.maximum(usual["cov"], (2 / np.maximum(usual["mean"], 1)) ** 0.5).round(3).tolist()
    law = (DEMAND_LAWS if name == "demand" else SUPPLY_LAWS)[kind]
    return {key: value for key, value in usual.items() if key in law.model_fields} | {"kind": kind}


def _with(scenario: Scenario, path: str, value: Any, backorder: float | None = None) -> Scenario:
    """With whatever must come or go along with that field."""
    wage, holding = (float(np.mean(scenario.get(f"costs.{name}"))) for name in ("permanent", "holding"))
    partners: dict[str, Any] = {
        "limits.overtime": {"costs.overtime": 1.5 * wage},
        "limits.storage": {"costs.overflow": holding},
        "staffing.attrition": {"costs.hire": wage, "costs.dismiss": wage},
    }.get(path, {})
    changes = {path: value} | {
        own: None if value is None else scenario.get(own) or cost for own, cost in partners.items()
    }
    if path == "service.fill_rate":
        changes["costs.backorder"] = backorder if value is None else None
    if value is None and path in ("staffing.attrition", "horizon"):
        changes = {"horizon": None, "end": None} if path == "horizon" else dict.fromkeys([*partners, "staffing"])
    return scenario.replace(changes)


def changed(plan: Plan, start: Scenario, path: str, value: Any) -> Scenario:
    """A field that is given by period keeps its shape, and `value` is its mean."""
    scenario = plan.scenario
    if path in ("demand.kind", "supply.kind"):
        return scenario.replace({path[:-5]: _other_law(scenario, path[:-5], value)})
    if isinstance(entries := scenario.get(path), tuple) and value is not None:
        shape = np.array(entries if any(entries) or path not in start.paths() else start.get(path) or entries, float)
        entries = shape / shape.mean() * value if shape.any() else shape + value
        value = (entries.round() if Knob(scenario, path).grain == 1 else entries.round(10)).tolist()
    return _with(scenario, path, value, plan.implied_backorder)
